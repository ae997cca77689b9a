"""What `check` says about IMUs as people strap them on."""

import pytest
from calibration_cases import calibrate
from standing_cases import RIG, changed, scaled, seconds, suit
from worn_cases import LEGS, strapped, world_turned, worn

from com_estimation.cli.main import main
from com_estimation.core.samples import ACC
from com_estimation.evaluation.check.findings import fixes_of
from com_estimation.evaluation.check.procedure import check
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.recordings.open import open_recording
from com_estimation.rig.calibration import save_calibration
from com_estimation.rig.schema import Rig, override


def named(report, words):
    return sorted(f.source.removeprefix("/imu/") for f in report.findings if words in f.message)


def test_norths_a_tilt_and_a_brief_knock_are_named():
    def knock(block):
        block.values[abs(seconds(block.stamps) - 6) < 0.005, ACC] *= 15

    recording = world_turned(world_turned(worn(), "left_", "z", 60), "right_thigh", "x", 15)
    report = check(changed(recording, "torso", knock), RIG)
    assert named(report, "another north") == ["left_foot", "left_shank", "left_thigh"]
    assert named(report, "own tilt") == ["right_thigh"] and named(report, "knock") == ["torso"]
    assert not named(report, "askew") and not report.passed


def test_every_askew_mount_gets_its_rig_line_and_a_calibration_mends_them(tmp_path):
    recording = worn(raw=True)
    for turn in (("pelvis", "y", 25), ("left_shank", "z", 27), ("right_thigh", "x", 170)):
        recording = strapped(recording, *turn)
    report = check(recording, RIG)
    assert named(report, "askew") == ["left_shank", "pelvis", "right_thigh"]
    fixes = fixes_of(report.findings)
    assert fixes["imus.left_shank.mount_rpy_deg"] == pytest.approx([0, 0, 27], abs=7)
    assert check(recording, override(RIG, fixes)).passed
    write_bag(tmp_path / "bag", recording)
    save_calibration(calibrate([recording], RIG), tmp_path / "me.yaml")
    assert main(["check", str(tmp_path / "bag"), "--calibration", str(tmp_path / "me.yaml")]) == 0


def test_standing_shows_a_tilted_mount():
    recording = strapped(suit("quiet", (), LEGS), "torso", "y", 30)
    assert named(check(recording, RIG), "askew") == ["torso"]


def test_a_raw_imus_reversed_axis_is_named_and_nothing_else():
    report = check(scaled(worn(raw=True), "left_shank", 5, -1), RIG)
    assert [(f.source, "is reversed about" in f.message) for f in report.findings] == [
        ("/imu/left_shank", True)
    ]


def test_real_gyroscopes_with_a_reversed_axis(shared):
    published, mended = (
        check(open_recording(shared / "worn/chair_1" / bag), Rig())
        for bag in ("bag_gyro_as_published", "bag")
    )
    assert named(published, "reversed about z") and not named(mended, "reversed")
