"""Public IMU and barometer files, each checked against gravity, rotation and the air."""

import numpy as np
import pytest
from lab_files import blocks, only, read
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT
from com_estimation.recordings.lab.table import read_table

PATTERNS = (
    "movella_dot/*.csv",
    "xio_xsens/*xsens*.txt",
    "xio_xsens/data_ngimu",
    "xio_xsens/data_xio3",
    "xio_xsens/data_xio3/HighGAccelerometer.csv",
    "xsens_apdm_opensense/MT*",
    "xsens_apdm_opensense/test1*",
    "xsens_apdm_opensense/imu*",
    "xsens_apdm_opensense/apdm*",
    "watch_stairs_lift/*.csv",
)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_file_obeys_physics(shared, pattern):
    paths = sorted((shared / "files").glob(pattern))
    assert paths
    for path in paths:
        stateless = path.name.startswith(("MT2022", "MT_01200312"))
        for block in read(path, rate=100.0 if stateless else None).recording.blocks:
            assert (np.diff(block.stamps) > 0).all(), path
            if block.stream.kind == "pressure":
                assert np.median(block.values) == pytest.approx(98e3, abs=4e3), path
            else:
                check_imu(block, path)


def check_imu(block, path):
    quat, gyro, acc = (block.values[:, part] for part in (QUAT, GYRO, ACC))
    period = np.diff(block.stamps) / 1e9
    assert 1 / 130 < np.percentile(period, 20) < 1 / 39, path
    felt = np.isfinite(acc[:, 0])
    if felt.any():
        assert np.median(np.linalg.norm(acc[felt], axis=1)) == pytest.approx(GRAVITY, rel=0.08), (
            path
        )
    if np.isnan(quat).all():
        assert felt.any() and not (np.abs(gyro) > 15).any(), path
        return
    turn = Rotation.from_quat(quat)
    steps = (turn[:-1].inv() * turn[1:]).as_rotvec() / period[:, None]
    assert np.median(np.linalg.norm(steps, axis=1)) < 5, path
    if felt.any():
        slack = 0.3 if len(quat) > 100 else 3.1  # a few samples of a moving limb do not average
        assert turn[felt].apply(acc[felt]).mean(0) == pytest.approx((0, 0, GRAVITY), abs=slack), (
            path
        )
    if len(quat) > 100 and np.nan_to_num(gyro).std() > 0.1:
        measured = (gyro[1:] + gyro[:-1])[1:] / 2
        assert np.linalg.norm(steps[1:] - measured) < 0.35 * np.linalg.norm(measured), path


def test_sit_to_stand_matrices_turn_about_a_level_axis(shared):
    (path,) = (shared / "files/xsens_apdm_opensense").glob("*sit_to_stand*")
    turn = Rotation.from_quat(only(read(path)).values[:, QUAT])
    up = turn.apply(turn[0].inv().apply((0, 0, 1)))
    assert np.degrees(np.arccos(up[:, 2].min())) > 15


def test_separators_and_orientation_forms_of_one_export_agree(shared):
    paths = (shared / "files/xsens_apdm_opensense").glob("MT2022_ACC_GYRO*4B.txt")
    first, *others = (only(read(path, rate=100.0)).values for path in paths)
    assert len(others) == 3
    for values in others:
        assert values[1:, 4:] == pytest.approx(first[1:, 4:])
        assert np.abs((values[:, QUAT] * first[:, QUAT]).sum(axis=1)) == pytest.approx(1)


def test_export_without_a_rate_names_the_option(shared):
    with pytest.raises(RecordingError, match="--rate"):
        read(shared / "files/xsens_apdm_opensense/MT2022_ACC_00B42D4B.txt")


def test_synchronised_dots_keep_their_offset_and_dropped_packets(shared):
    found = blocks(read(sorted((shared / "files/movella_dot").glob("*0820*"))))
    thigh, pelvis = found["/imu/left_thigh"], found["/imu/pelvis"]
    assert (pelvis.stamps[0], thigh.stamps[0]) == (0, 16_667_000)
    assert np.diff(thigh.stamps).max() > 30e6


def test_row_of_zeros_is_no_measurement(shared):
    (path,) = (shared / "files/movella_dot").glob("yao*")
    values = only(read(path)).values
    assert np.isnan(values[0, 4:]).all() and np.isfinite(values[1:]).all()


def test_labels_in_files_become_segments(shared):
    folder = shared / "files/xsens_apdm_opensense"
    legs = {f"/imu/{side}_{part}" for side in ("left", "right") for part in ("shank", "foot")}
    trunk = {"/imu/pelvis", "/imu/torso"}
    apdm = blocks(read(folder / "apdm_format7.csv"))
    assert {topic for topic in apdm if "imu" in topic} == legs | trunk
    assert apdm["/pressure"].frame == "pelvis"
    thighs = {"/imu/left_thigh", "/imu/right_thigh"}
    assert set(blocks(read(folder / "imuOrientations.sto"))) == legs | trunk | thighs


def test_pressure_falls_while_the_watch_goes_up(shared):
    path = shared / "files/watch_stairs_lift/labelled_444s.csv"
    labels = np.array(read_table(path).text("Label")[1:])
    change = np.diff(blocks(read(path))["/pressure"].values[:, 0])
    assert change[np.isin(labels, ["lu", "su"])].sum() < -50
    assert change[np.isin(labels, ["ld", "sd"])].sum() > 50
