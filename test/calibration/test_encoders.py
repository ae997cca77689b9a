from dataclasses import replace

import numpy as np
import pytest

from com_estimation.calibration.procedure import calibrate
from com_estimation.core.samples import MemoryRecording
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.calibration import load_calibration, save_calibration
from com_estimation.rig.schema import override
from com_estimation.simulation import exoskeleton, standing, subjects
from com_estimation.simulation.walking import walk

PERSON = subjects.random_person(3, "muscular")


def knee_bends(wearer):
    return standing.squats(wearer.body, 2, period_s=2.0, knee_deg=55, lean_deg=25, flexibility=0)


def joint_errors(wearer, motion, recording, rig, calibration=None):
    run = estimate(recording, rig, calibration=calibration)
    read, errors = run.collect().joints, []
    for joint, coupling in rig.exoskeleton.couple.items():
        ours = coupling.gain * read[:, run.setup.body.joint_names.index(coupling.joint)]
        errors.append(ours - motion.joints[: len(ours), wearer.body.joint_names.index(joint)])
    return np.degrees(np.array(errors)[:, 20:]), run.warnings


@pytest.mark.parametrize("kind", exoskeleton.DEVICES)
def test_standing_and_knee_bends_give_offset_and_lag(kind, tmp_path):
    wearer = exoskeleton.put_on(PERSON, kind)
    straps = {k: exoskeleton.Strap(0.2 * (-1) ** k.startswith("l"), 0.03) for k in wearer.straps}
    wearer = replace(wearer, straps=straps)
    motion, rig = knee_bends(wearer), override(wearer.rig, {"sesc.mounts": "neutral"})
    recording = exoskeleton.record(wearer, motion)
    save_calibration(calibrate([recording], rig), tmp_path / "wearer.yaml")
    calibration = load_calibration(tmp_path / "wearer.yaml")
    assert calibration.encoder_lags_s == pytest.approx(dict.fromkeys(straps, 0.03), abs=0.008)
    errors, _ = joint_errors(wearer, motion, recording, rig, calibration)
    assert np.abs(errors).max() < 3.0  # of 11.5 degrees, and 2 more from the lag
    assert errors.std(axis=1).max() < 0.3


def test_a_walk_finds_most_of_an_offset_and_claims_no_lag():
    wearer = exoskeleton.put_on(PERSON)
    straps = {k: exoskeleton.Strap(0.2 * (-1) ** k.startswith("l")) for k in wearer.straps}
    wearer = replace(wearer, straps=straps)
    motion, rig = walk(wearer.body, None, 6).motion, override(wearer.rig, {"sesc.mounts": "rig"})
    recording = exoskeleton.record(wearer, motion)
    calibration = calibrate([recording], rig)
    errors, _ = joint_errors(wearer, motion, recording, rig, calibration)
    assert np.abs(errors.mean(axis=1)).max() < 6.0
    assert not calibration.encoder_lags_s


def test_straps_give_under_load_and_a_wrong_sign_is_named():
    wearer = exoskeleton.put_on(PERSON)
    wearer = replace(wearer, straps=dict.fromkeys(wearer.straps, exoskeleton.Strap()))
    motion = knee_bends(wearer)
    *imus, joints = exoskeleton.record(wearer, motion).blocks
    effort = 30 * np.sin(motion.time)[:, None] * np.ones(4)
    rates = np.hstack([effort * np.nan, effort])
    recording = MemoryRecording(
        [*imus, replace(joints, values=joints.values + effort / 400, rates=rates)]
    )
    couple = [f"exoskeleton.couple.{joint}" for joint in wearer.rig.exoskeleton.couple]
    rig = override(wearer.rig, {f"{name}.stiffness_n_m_rad": 400 for name in couple})
    errors, warnings = joint_errors(wearer, motion, recording, rig)
    assert np.abs(errors).max() < 0.1  # of 4.3 degrees
    assert "gain" not in " ".join(warnings)
    rig = override(rig, {"exoskeleton.couple.left_knee_pitch.gain": -1})
    assert "left_knee_pitch.gain" in " ".join(joint_errors(wearer, motion, recording, rig)[1])
