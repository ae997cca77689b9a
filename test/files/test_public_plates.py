"""Public plate and marker files, each checked against body mass and where the feet are."""

from functools import cache

import ezc3d
import numpy as np
import pytest
from lab_files import blocks, cop, loads, only, read

from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.lab.landmarks import landmarks
from com_estimation.recordings.lab.marker_com import marker_com
from com_estimation.recordings.lab.table import read_table

opened = cache(read)

# File: the least and most mass (kg); the stated one within 3 %, where one is stated.
TREADMILLS = {
    "treadmill_gaitalytics/treadmill_events.c3d": (53.6, 57.0),
    "treadmill_rtosim/walking_1.c3d": (55, 75),
    "treadmill_fukuchi/WBDS01walkT01.c3d": (60, 85),
    "treadmill_afo/C3D_standard.c3d": (60, 85),
}


def cop_to_feet(merged, least_n):
    """The distance of each loaded plate's CoP from the nearest foot marker."""
    stamps, points = merged.recording.blocks[0].stamps, landmarks(merged.markers)
    rows = np.searchsorted(merged.markers.stamps, stamps, "right") - 1
    feet = np.array(
        [p[rows, :2] for n, p in points.items() if n.endswith(("ankle", "heel", "toe"))]
    )
    distances = []
    for wrench in loads(merged):
        loaded = wrench[:, 2] > least_n
        distances += [*np.linalg.norm(feet[:, loaded] - cop(wrench[loaded]), axis=2).min(axis=0)]
    assert len(distances) > 100
    return np.array(distances)


@pytest.mark.parametrize("name", TREADMILLS)
def test_treadmill_carries_the_body_under_its_feet(shared, name):
    merged = opened(shared / "files/c3d" / name)
    mean = loads(merged).sum(axis=0).mean(axis=0)
    low, high = TREADMILLS[name]
    assert low < mean[2] / GRAVITY < high
    assert np.hypot(*mean[:2]) < 0.025 * mean[2]
    assert np.median(cop_to_feet(merged, 0.8 * mean[2])) < 0.08
    assert [transform.position[2] for transform in merged.recording.transforms] == [0, 0]
    assert 0 < np.nanmin(landmarks(merged.markers)["right_heel"][:, 2]) < 0.07
    com = marker_com(merged.markers).mean(axis=0)
    assert np.linalg.norm(com[:2] - cop(mean)) < (0.07 if "afo" in name else 0.035)
    assert 0.9 < com[2] < 1.05


def test_wrenches_equal_those_of_ezc3d_where_the_origin_is_right(shared):
    path = shared / "files/c3d/treadmill_gaitalytics/treadmill_events.c3d"
    theirs = ezc3d.c3d(str(path), extract_forceplat_data=True)["data"]["platform"]
    for block, plate in zip(opened(path).recording.blocks, theirs, strict=True):
        assert block.values[:, :3] == pytest.approx(plate["force"].T, abs=1e-6)
        assert block.values[:, 3:] == pytest.approx(plate["moment"].T / 1000, abs=1e-4)


def test_unzeroed_plate_reads_nothing_during_swing(shared):
    for wrench in loads(opened(shared / "files/c3d/treadmill_fukuchi/WBDS01walkT01.c3d")):
        assert np.abs(np.median(wrench[wrench[:, 2] < 30, :3], axis=0)).max() < 3


@pytest.mark.parametrize("subject", ["2014001", "2014004", "2014007", "2014014"])
def test_overground_steps_carry_the_listed_mass(shared, subject):
    folder = shared / "files/c3d/overground_schreiber"
    table = read_table(folder / "anthropometrics.csv")
    mass, height = table.columns(["mass", "height"])[table.text("subjectID").index(subject)]
    for path in sorted((folder / subject).glob("*.c3d")):
        merged = read(path)
        assert 0.5 < marker_com(merged.markers)[:, 2].mean() / height < 0.6
        if "ST" in path.stem:
            assert only(merged).stream.topic == "/pose/pelvis"
            continue
        first, second = sorted(loads(merged)[..., 2], key=lambda load: np.argmax(load > 50))
        # From the first foot's lift-off, one step backwards in time is wholly on the plates.
        ends = [np.flatnonzero(load > 50)[-1] for load in (first, second)]
        step = slice(2 * ends[0] - ends[1], ends[0])
        assert (first + second)[step].mean() / GRAVITY == pytest.approx(mass, rel=0.07)
        assert np.median(cop_to_feet(merged, 300)) < 0.06


def test_static_trial_with_a_dummy_plate_gives_a_standing_pelvis(shared):
    pose = only(read(shared / "files/c3d/treadmill_fukuchi/WBDS01static1.c3d")).values
    assert pose[:, 2] == pytest.approx(0.88, abs=0.05)
    assert np.abs(pose[:, 6]).min() > 0.98


def test_opensim_forces_and_markers_are_those_of_the_squat_recording(shared):
    merged = read(sorted((shared / "files/opensim").glob("squats1*")))
    reference = read_table(shared / "recordings/squat/reference.csv")
    total, com = loads(merged).sum(axis=0), marker_com(merged.markers)
    assert total[:, 2].mean() / GRAVITY == pytest.approx(60.1, abs=0.5)
    assert cop(total).mean(0) == pytest.approx(
        reference.columns(["cop_x", "cop_y"]).mean(0), abs=2e-3
    )
    assert np.median(cop_to_feet(merged, 200)) < 0.1
    theirs = reference.columns(["com_x", "com_y", "com_z"])
    assert com.mean(axis=0) == pytest.approx(theirs.mean(axis=0), abs=0.025)
    assert com[:, 2].std() == pytest.approx(theirs[:, 2].std(), rel=0.15)


@pytest.mark.parametrize("name", ["PDS13CF1grf.txt", "PDS13OR1grf.txt"])
def test_quiet_standing_gives_the_mass_and_the_files_own_net_cop(shared, name):
    path = shared / "files/quiet_standing" / name
    merged = read(path)
    assert list(blocks(merged)) == ["/wrench/right", "/wrench/left"]
    right, left = loads(merged)
    assert (left + right)[:, 2].mean() / GRAVITY == pytest.approx(65.35, rel=0.02)
    net = read_table(path).columns(["COPNET_X", "COPNET_Z"]) * (1, -1)
    assert cop(left + right) == pytest.approx(net, abs=1e-4)
    assert cop(left)[:, 1].min() > cop(right)[:, 1].max()


def test_jump_on_a_kistler_plate_flies_as_long_as_its_impulse_says(shared):
    wrench = only(read(shared / "files/kistler_bioware/kistler_CMJ_1plate.txt")).values
    load = wrench[:, 2]
    weight, flight = load[:500].mean(), np.flatnonzero(load < 20)
    assert weight == pytest.approx(665.8, rel=0.02)
    take_off = GRAVITY * (load[: flight[0]] / weight - 1).sum() / 1000
    assert take_off == pytest.approx(GRAVITY * len(flight) / 2000, rel=0.12)
    assert np.isnan(wrench[:, 3:]).all()


def test_drop_jump_moves_one_weight_between_two_kistler_plates(shared):
    first, second = loads(read(shared / "files/kistler_bioware/kistler_DJ_2plates.txt"))[..., 2]
    assert abs(first[:500].mean()) < 5 and abs(second[-500:].mean()) < 5
    assert first[-1000:].mean() == pytest.approx(second[:500].mean(), rel=0.04)


def test_kistler_cop_alone_is_carried_by_the_stated_weight(shared, caplog):
    wrench = only(read(shared / "files/kistler_bioware/kistler_COP.txt")).values
    assert cop(wrench[0]) == pytest.approx((0.013748, -0.010516))
    assert wrench[:, 2] == pytest.approx(689.335)
    assert np.isnan(wrench[:, :2]).all() and "no measurement" in caplog.text


def test_false_cop_of_an_empty_vicon_plate_makes_no_torque(shared):
    merged = read(shared / "files/vicon_csv/abridged_data.csv")
    assert loads(merged).shape == (2, 6, 6) and not loads(merged).any()
    assert np.diff(merged.recording.blocks[0].stamps) == pytest.approx(1e9 / 300, abs=1)
    assert merged.markers.points["Angelica:HV"][0, 2] == pytest.approx(1.78067)
