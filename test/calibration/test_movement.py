"""Calibrating on free movement, judged by the simulator's true CoM in another movement."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_cases import (
    ASKEW,
    IMUS,
    PERSON,
    calibrate,
    calibration,
    changed,
    com_errors,
    error_mm,
    motion,
    recorded,
    rig,
)
from scipy.spatial.transform import Rotation

from com_estimation.calibration.report import summary
from com_estimation.core.errors import CalibrationError, RigError
from com_estimation.core.samples import MemoryRecording
from com_estimation.rig.schema import Rig
from com_estimation.simulation import sensors, standing


def mount_errors_deg(found, errors=ASKEW):
    true = {name: Rotation.from_matrix(sensors.mounting(name, errors)) for name in found.mounts}
    return {
        name: np.degrees((Rotation.from_quat(mount) * true[name].inv()).magnitude())
        for name, mount in found.mounts.items()
    }


def test_half_a_minute_removes_the_error_of_the_tables_with_sensors_at_any_angle():
    found = calibration()
    assert error_mm(None, errors=sensors.TYPICAL) > 8
    assert error_mm(found) < 3.5
    assert 0.001 < max(found.held_out_error_m) < 0.004 < 0.007 < found.fit.uncalibrated_error_m[0]
    assert found.subject.weighed_kg == pytest.approx(PERSON.subject.mass, abs=0.3)
    assert abs(found.plate_delay_s) < 0.01


def test_feet_that_never_turn_are_reported_as_rank_deficiency():
    fit = calibration().fit
    assert 22 <= fit.rank <= 35 < fit.parameters == 39
    assert f"rank: {fit.rank} of 39; the other directions" in summary(calibration())


def test_made_with_a_pose_it_places_the_com_over_the_feet_with_imus_alone():
    assert error_mm(calibration(), pose=False) < 15


def test_without_a_pose_it_finds_where_the_feet_stand():
    moving = motion()
    recording = recorded(moving, pose=False)
    away = [
        replace(t, position=tuple(np.add(t.position, (1.5, -0.7, 0)))) for t in recording.transforms
    ]
    found = calibrate([MemoryRecording(recording.blocks, away)], rig())
    assert found.stance_m == pytest.approx((1.5, -0.7), abs=0.025)
    other = motion("free_movement", 12.0, seed=7)
    errors = com_errors(recorded(other, (), pose=False, seed=7), other, rig(), found)
    assert np.sqrt(np.mean((errors[:, :2] - (1.5, -0.7)) ** 2, axis=0)).max() < 0.01


def test_late_plates_with_a_wrong_gain_and_their_own_rate():
    recording = recorded(motion(), rates_hz={"wrench": 500})
    late = changed(
        recording,
        "wrench",
        lambda b: replace(b, stamps=b.stamps + 137_000_000, values=0.96 * b.values),
    )
    found = calibrate([late], rig())
    assert found.plate_delay_s == pytest.approx(0.137, abs=0.008)
    assert found.subject.weighed_kg == pytest.approx(0.96 * PERSON.subject.mass, abs=0.3)
    assert error_mm(found) < 3.5


@pytest.mark.parametrize(
    ("kind", "mark"), [("sit_to_stand", "seated"), ("hand_on_rail", "supported")]
)
def test_a_chair_or_a_rail_is_left_out(kind, mark):
    moving = motion(kind)
    found = calibrate([recorded(moving)], rig())
    unsupported = (~moving.during(mark)).sum() * moving.dt
    assert 0.6 * unsupported < found.fit.used_s < unsupported + 1
    errors = com_errors(recorded(moving, ()), moving, rig(), found)[~moving.during(mark)[20:]]
    assert np.sqrt(np.mean(errors[:, :2] ** 2, axis=0)).max() < 0.005


def test_symmetry_carries_what_one_arm_shows_over_to_the_other():
    def covariance(found):
        size = found.fit.parameters
        lower = np.array([row + (0,) * (size - len(row)) for row in found.covariance_m2])
        return lower + np.tril(lower, -1).T

    recording = recorded(motion("squats", 1))
    correlations = []
    for symmetry in (False, True):
        found = calibrate([recording], rig(sesc__symmetry=symmetry))
        names, matrix = list(found.sesc_vector_m), covariance(found)
        i, j = (3 * names.index(f"{side}_upper_arm") + 2 for side in ("left", "right"))
        correlations.append(matrix[i, j] / np.sqrt(matrix[i, i] * matrix[j, j]))
        assert np.linalg.eigvalsh(matrix).min() > -1e-12
    assert correlations[0] < 0.2 < 0.95 < correlations[1]


def test_raw_imus_get_their_heading_from_the_first_squat_and_the_plates():
    squat = recorded(standing.squats(PERSON.body, 1, arms_deg=70), raw=True)
    found = calibrate([squat, recorded(motion(), raw=True)], rig())
    errors = mount_errors_deg(found)
    assert max(errors[name] for name in errors if not name.endswith(("foot", "forearm"))) < 6
    assert error_mm(found, raw=True) < 10


def test_without_plates_or_a_subject_only_the_mounts_are_found():
    found = calibrate([recorded(motion("quiet", 3.0), (), pose=False)], Rig())
    errors = mount_errors_deg(found)
    assert max(errors[name] for name in errors if not name.endswith("forearm")) < 4
    assert (found.fit, found.lever_corrections_m) == (None, {})
    assert "not identified" in summary(found)


def test_a_suit_that_is_calibrated_already_keeps_its_mounts_unless_told_otherwise():
    recording = recorded(motion("quiet", 3.0), (), pose=False, errors=sensors.TYPICAL)
    assert calibrate([recording], Rig()).mounts["torso"] == (0, 0, 0, 1)
    assert calibrate([recording], rig(sesc__mounts="neutral")).mounts["torso"] != (0, 0, 0, 1)


def test_plates_that_were_not_zeroed_in_shear_get_a_warning(caplog):
    offset = np.array([30.0, 0, 0, 0, 0, 0])
    recording = recorded(motion("quiet", 4.0), sensors.ONE_PLATE)
    calibrate([changed(recording, "wrench", lambda b: replace(b, values=b.values + offset))], rig())
    assert "30 N of shear" in caplog.text


def test_standing_alone_is_not_passed_off_as_a_good_calibration(caplog):
    found = calibrate([quiet()], rig())
    assert max(found.held_out_error_m) < 0.003 and found.error_m > 0.012
    assert "too little movement" in caplog.text and "bow forward" in caplog.text
    assert calibration().error_m < 0.004


def quiet(**options):
    return recorded(motion("quiet", 4.0), **options)


def cut(recording, first_row):
    blocks = [block.rows(slice(first_row, None)) for block in recording.blocks]
    return MemoryRecording(blocks, recording.transforms)


def forces_only(block):
    return replace(block, values=block.values * [1, 1, 1, 0, 0, 0])


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        (list, "no recording"),
        (lambda: [cut(recorded(motion()), 600)], "does not open with 1 s of quiet standing"),
        (lambda: [cut(recorded(motion("sit_to_stand")), 575)], "the person is sitting"),
        (lambda: [cut(recorded(motion("sit_to_stand"), imus=IMUS[:2]), 575)], "carry only .* as"),
        (lambda: [quiet(plates=sensors.TWO_PLATES[:1])], "both feet"),
        (lambda: [quiet(imus=())], "neither /imu"),
        (lambda: [quiet(), quiet(imus=IMUS[1:])], "only one of them has the IMU on pelvis"),
        (lambda: [changed(quiet(), "wrench", forces_only)], "no torque"),
        (lambda: [cut(quiet(), 230)], "less than 2 s"),
        (lambda: [quiet()] * 230, "15 minutes"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_with_its_cause(recordings, message):
    with pytest.raises(CalibrationError, match=message):
        calibrate(recordings(), rig())


def test_a_published_model_needs_postures():
    with pytest.raises(RigError, match="identification to postures"):
        calibrate([quiet()], rig(sesc__model="b"))
