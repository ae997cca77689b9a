"""Fitting a person against plates, judged by moments and CoP from IMUs alone afterwards."""

import json
from dataclasses import replace

import numpy as np
import pytest
from inverse_dynamics import joint_moments

from com_estimation.calibration.procedure import calibrate
from com_estimation.core.errors import CalibrationError
from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import COP, COP_ESTIMATED, MOMENTS
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.lab.table import read_table
from com_estimation.recordings.open import open_recording
from com_estimation.rig.calibration import load_calibration, save_calibration
from com_estimation.rig.moments import Moments
from com_estimation.rig.schema import Rig
from com_estimation.rig.subject import Subject
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import random_person

PERSON = random_person(3, "obese")
RIG = Rig(method="segmental", subject=PERSON.subject, moments=Moments(enabled=True))
WORN = replace(sensors.TYPICAL, placement_m=0.03)
ROWS = slice(30, -30, 9)


def in_the_lab(imus, pose=True):
    motions = (
        standing.free_movement(PERSON.body, 14, period_s=2.5),
        standing.squats(PERSON.body, 2, period_s=1.8, quiet_s=0.5),
    )
    return [
        sensors.record(motion, imus, sensors.TWO_PLATES, pose=pose, errors=WORN, seed=seed)
        for seed, motion in enumerate(motions)
    ]


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    path = tmp_path_factory.mktemp("dynamics") / "subject.yaml"
    save_calibration(calibrate(in_the_lab(sensors.SUIT), RIG), path)
    return load_calibration(path)


@pytest.fixture(scope="module")
def later():
    motion = standing.squats(PERSON.body, 1, period_s=3, arms_deg=60, quiet_s=1, seed=5)
    return motion, sensors.record(motion, sensors.SUIT, errors=WORN, seed=9)


def moment_error(later, calibration):
    motion, recording = later
    sweep = estimate(recording, RIG, True, calibration).collect()
    found = np.hstack([sweep.out[:, MOMENTS : MOMENTS + 3], sweep.extras["trunk_moments"]])
    return (
        np.sqrt(np.mean((found[ROWS] - joint_moments(motion, ROWS)) ** 2, axis=0))
        / PERSON.body.mass
    )


def test_calibration_brings_an_atypical_person_within_the_limit(calibration, later):
    fitted = moment_error(later, calibration)
    tables = moment_error(later, replace(calibration, moments={}))
    assert fitted.max() < 0.15
    assert fitted[:3].mean() < 0.6 * tables[:3].mean()


def test_the_bones_lengths_come_from_the_accelerometers(calibration):
    for segment, joint in (("shank", "knee"), ("foot", "ankle")):
        truth = np.linalg.norm(PERSON.body[f"left_{joint}_pitch_link"].origin)
        found = np.linalg.norm(calibration.moments[f"left_{segment}.joint_m"])
        assert found == pytest.approx(truth, abs=0.008)


def test_the_cop_from_imus_alone_uses_the_fit_even_without_moments(calibration, later):
    motion, recording = later
    sweep = estimate(recording, replace(RIG, moments=Moments()), False, calibration).collect()
    out = sweep.out[ROWS]
    assert np.isnan(out[:, MOMENTS]).all() and out[:, COP_ESTIMATED].all()
    assert out[:, COP : COP + 2] == pytest.approx(sweep.extras["model_cop"][ROWS])
    assert np.sqrt(np.mean((out[:, COP : COP + 2] - motion.cop[ROWS, :2]) ** 2)) < 0.012


def test_a_calibration_without_a_root_pose_helps_too(later):
    calibration = calibrate(in_the_lab(sensors.SUIT, pose=False), RIG)
    fitted, tables = (moment_error(later, c) for c in (calibration, None))
    assert fitted[:3].max() < tables[:3].max()


def test_without_leg_imus_there_is_no_fit():
    assert calibrate(in_the_lab(("pelvis", "torso", "left_thigh")), RIG).moments == {}


@pytest.mark.parametrize(
    "damage", [{"torso.mass_kg": (-3.0,)}, {"head.com_m": (0.1,)}, {"smooth_cutoff_hz": (0.0,)}]
)
def test_a_damaged_fit_is_refused_by_name(calibration, later, damage):
    damaged = replace(calibration, moments=calibration.moments | damage)
    with pytest.raises(CalibrationError, match=next(iter(damage))):
        estimate(later[1], RIG, calibration=damaged).collect()


def test_a_real_sit_to_stand(shared):
    folder = shared / "recordings"
    rig = replace(RIG, subject=Subject(**json.loads((folder / "stand/about.json").read_text())))
    *others, held_out = (
        open_recording(folder / name / "bag")
        for name in ("stand", "squat", "sit_to_stand_uneven", "sit_to_stand")
    )
    imus = [b for chunk in held_out.chunks() for b in chunk if b.stream.kind == "imu"]
    sweep = estimate(MemoryRecording(imus), rig, True, calibrate(others, rig)).collect()
    reference = read_table(folder / "sit_to_stand/reference.csv")
    truth = reference.columns(["ankle_moment", "knee_moment", "hip_moment"])
    found, known = sweep.out[:, MOMENTS : MOMENTS + 3], np.isfinite(truth[:, 0])
    assert np.sqrt(np.mean((found - truth)[known] ** 2, axis=0)).max() / rig.subject.mass < 0.15
    assert np.isnan(found[:50]).all()  # the recording opens on the chair
