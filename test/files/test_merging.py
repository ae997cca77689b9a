"""Several files as one recording, and the CoM of markers."""

import numpy as np
import pytest
from lab_files import blocks, named, read, upright_markers, write_table, write_trc
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.recordings.open import marker_reference

LATE_S = 1.237  # the IMU starts this long after the cameras
NOISE = np.random.default_rng(1)


def bend(time):
    return 0.7 * np.exp(-(((time - 4) / 0.7) ** 2))


def markers(path, angle=bend, without=(), scale=1.0, unit="m"):
    """A person whose trunk turns forward about the hips."""
    time, hip = np.arange(500) / 50, np.array([0.03, 0, 0.9])
    turn = Rotation.from_rotvec(np.outer(angle(time), (0, 1, 0)))
    points = {
        name: scale * (hip + turn.apply(p - hip) if p[2] > 1.2 else np.tile(p, (len(time), 1)))
        for name, p in upright_markers().items()
        if name not in without
    }
    return write_trc(path, time, points, unit)


def xsens(path, angle=bend, first=1000, vertical=lambda time: 0 * time):
    """A raw sensor, strapped on askew."""
    time = LATE_S + np.arange(800) / 100
    turn = Rotation.from_rotvec(np.outer(angle(time), (0, 1, 0))) * Rotation.from_rotvec((1, 2, 0))
    acc = turn.inv().apply(np.outer(GRAVITY + vertical(time), (0, 0, 1)))
    columns = {"PacketCounter": (first + np.arange(800)) % 2**16}
    columns |= named("Acc_{}", acc + NOISE.normal(0, 0.05, acc.shape), "XYZ")
    return write_table(path, columns, "\t", "// Update Rate: 100.0Hz\n")


def start_s(merged, topic):
    return blocks(merged)[topic].stamps[0] / 1e9


def test_trunk_bend_aligns_an_imu_with_markers(tmp_path, caplog):
    files = [markers(tmp_path / "a.trc"), xsens(tmp_path / "torso.txt")]
    assert start_s(read(files), "/imu/torso") == pytest.approx(LATE_S, abs=0.01)
    assert "match a bend" in caplog.text
    other_way = read(files[::-1])
    assert start_s(other_way, "/imu/torso") == pytest.approx(LATE_S, abs=0.01)
    assert other_way.markers.stamps[0] == 0


def test_squat_aligns_an_imu_with_a_plate(tmp_path):
    def squat(time):
        return 3 * (1 - 2 * ((time - 5) / 0.4) ** 2) * np.exp(-(((time - 5) / 0.4) ** 2))

    time = np.arange(2000) / 200
    plate = write_table(tmp_path / "plate.csv", {"t": time, "Fz": 70 * (GRAVITY + squat(time))})
    merged = read([plate, xsens(tmp_path / "pelvis.txt", vertical=squat)])
    assert start_s(merged, "/imu/pelvis") == pytest.approx(LATE_S, abs=0.005)


@pytest.mark.parametrize("angle", [lambda t: 0 * t, lambda t: 0.3 * (1 - np.cos(4 * t))])
def test_no_movement_or_a_repeated_one_asks_for_an_option(tmp_path, angle):
    files = [markers(tmp_path / "a.trc", angle), xsens(tmp_path / "torso.txt", angle)]
    with pytest.raises(RecordingError, match=r"--align start.*--offset torso\.txt="):
        read(files)
    assert start_s(read(files, align="start"), "/imu/torso") == 0
    assert start_s(read(files, offsets={"torso.txt": 2.5}), "/imu/torso") == 2.5


def test_one_set_of_sensors_shares_a_counter_across_its_wrap_and_moves_as_one(tmp_path):
    files = [xsens(tmp_path / "torso.txt", first=65530), xsens(tmp_path / "L_thigh.txt", first=4)]
    assert start_s(read(tmp_path), "/imu/left_thigh") == pytest.approx(0.1)
    merged = read([markers(tmp_path / "a.trc"), *files])
    assert start_s(merged, "/imu/left_thigh") == pytest.approx(LATE_S + 0.1, abs=0.01)


def test_bag_merges_with_a_lab_file_by_stamps(tmp_path):
    time = 1.7e9 + np.arange(100) / 50
    plate = write_table(tmp_path / "plate.csv", {"t": time, "Fz": 700 + 0 * time})
    write_bag(tmp_path / "bag", read(plate).recording)
    air = write_table(tmp_path / "air.csv", {"t": time + 0.5, "pressure": 1000 + 0 * time})
    merged = read([tmp_path / "bag", air])
    assert start_s(merged, "/pressure") - start_s(merged, "/wrench/plate_1") == pytest.approx(0.5)
    assert [transform.child for transform in merged.recording.transforms] == ["plate_1"]


def test_two_trials_are_not_merged(tmp_path):
    with pytest.raises(RecordingError, match="both give /imu/torso"):
        read([xsens(tmp_path / "torso_1.txt"), xsens(tmp_path / "torso_2.txt")])


def test_times_before_a_trigger_are_moved_to_zero(tmp_path, caplog):
    plate = write_table(
        tmp_path / "a.csv", {"t": np.array([-0.02, -0.01, 0]), "Fz": np.full(3, 700)}
    )
    assert start_s(read(plate), "/wrench/plate_1") == 0 and "0.020000 s later" in caplog.text


def test_marker_com_stands_at_the_textbook_height_and_follows_the_trunk(tmp_path):
    com = marker_reference(markers(tmp_path / "a.trc", scale=1000, unit="m"))  # the unit lies
    assert com["com_z"][0] / 1.75 == pytest.approx(0.56, abs=0.015)
    assert 0 < com["com_x"][0] < 0.05 and np.abs(com["com_y"]).max() < 1e-6
    # About 60 % of the mass is above the hips, with its centre some 0.35 m from them.
    assert np.ptp(com["com_x"]) == pytest.approx(0.6 * 0.35 * np.sin(0.7), rel=0.15)


def test_short_marker_gaps_are_bridged_and_long_ones_stay(tmp_path):
    time = np.arange(100) / 50
    points = {name: np.tile(p, (100, 1)) for name, p in upright_markers().items()}
    points["LKNE"][10:15] = points["LKNE"][50:70] = np.nan
    com = marker_reference(write_trc(tmp_path / "a.trc", time, points))
    assert np.flatnonzero(np.isnan(com["com_x"])).tolist() == list(range(50, 70))


def test_missing_markers_are_named_or_warned_of(tmp_path, caplog):
    marker_reference(markers(tmp_path / "a.trc", without=("C7", "LSHO")))
    assert "no trunk markers" in caplog.text
    with pytest.raises(RecordingError, match="lacks: right knee"):
        marker_reference(markers(tmp_path / "a.trc", without=("RKNE",)))
