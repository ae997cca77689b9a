"""Mounts from walking, and from standing in any direction."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_cases import calibrate
from scipy.spatial.transform import Rotation
from standing_cases import PERSON, RIG, changed, motion, rig_with, suit
from worn_cases import LEGS, front_end, strapped, until, walking, world_turned, worn

from com_estimation.calibration.takes import run, store
from com_estimation.calibration.track import Track
from com_estimation.core.errors import CalibrationError
from com_estimation.core.samples import QUAT, MemoryRecording, Transform
from com_estimation.recordings.open import open_recording
from com_estimation.rig.calibration import load_calibration, save_calibration
from com_estimation.rig.schema import Rig
from com_estimation.simulation import sensors, standing

ANYHOW = replace(sensors.REAL, any_mount=True)


def errors_deg(found, errors, wear_seed=0):
    """Rotation vectors in the segments' axes."""
    true = {k: Rotation.from_matrix(sensors.mounting(k, errors, wear_seed)) for k in found.mounts}
    return {
        k: (Rotation.from_quat(q) * true[k].inv()).as_rotvec(True) for k, q in found.mounts.items()
    }


@pytest.mark.parametrize(("raw", "wear_seed"), [(False, 0), (True, 1)])
def test_ten_seconds_of_walking_give_any_mount(raw, wear_seed, tmp_path):
    recording = until(worn(ANYHOW, raw, wear_seed, sensors.SUIT), 10)
    save_calibration(calibrate([recording], Rig()), tmp_path / "me.yaml")
    found = load_calibration(tmp_path / "me.yaml")
    for name, error in errors_deg(found, ANYHOW, wear_seed).items():
        assert np.linalg.norm(error) < (12 if name in LEGS else 25), name
    seen = front_end(recording, calibration=found)
    for name in LEGS:
        assert np.abs(seen.errors(walking(), name, 3).mean(axis=0)).max() < 10, name


def test_standing_gives_the_tilt_and_a_walk_the_rest():
    stand = sensors.record(motion("quiet"), LEGS, errors=ANYHOW)
    found = calibrate([until(stand, 4), worn(ANYHOW)], Rig())
    assert np.abs(list(errors_deg(found, ANYHOW).values())).max() < 10
    assert not found.share_north


def test_a_suit_that_walks_keeps_its_mounts_and_faces_x():
    recording = world_turned(worn(), "/imu/", "z", 100)
    found = calibrate([recording], Rig())
    assert set(found.mounts.values()) == {(0, 0, 0, 1)}
    seen = front_end(recording, calibration=found)
    assert seen.record["is_device"][50:].all() and seen.worst(walking(), 0.5) < 5


@pytest.mark.parametrize("norths", [{"/imu/": 80}, {"left_": 100, "torso": -70}])
def test_standing_and_a_squat_serve_whichever_way_the_devices_face(norths, tmp_path):
    errors, moving = replace(sensors.TYPICAL, mount_deg=10.0), motion("squats")
    recording = sensors.record(moving, LEGS, errors=errors)
    for part, degrees in norths.items():
        recording = world_turned(recording, part, "z", degrees)
    found = calibrate([recording], Rig())
    save_calibration(found, tmp_path / "me.yaml")
    assert load_calibration(tmp_path / "me.yaml").share_north is found.share_north
    assert found.share_north == (len(norths) == 1)
    seen = front_end(recording, calibration=found)
    for name in ("pelvis", "torso", "left_thigh", "right_shank"):
        assert np.abs(seen.errors(moving, name, 1)).max() < 9, name


def test_the_plates_show_which_way_a_suit_faces():
    recording = world_turned(suit("sway"), "/imu/", "z", 120)
    plates = [replace(t, quaternion=(0, 0, 0.7071068, 0.7071068)) for t in recording.transforms]
    plates = [replace(t, position=(-t.position[1], t.position[0], 0.0)) for t in plates]
    found = calibrate([MemoryRecording(recording.blocks, plates)], RIG)
    assert found.north_deg == pytest.approx(90 - 120, abs=5)
    assert max(found.held_out_error_m) < 0.006


@pytest.mark.parametrize("errors", [sensors.TYPICAL, ANYHOW])
def test_quiet_sitting_is_not_taken_for_standing(errors):
    seated = standing.sit_to_stand(PERSON.body, 2, start_seated=True)
    with pytest.raises(CalibrationError, match="the person is sitting"):
        calibrate([sensors.record(seated, LEGS, errors=errors, raw=True)], Rig())
    assert calibrate([sensors.record(motion("sit_to_stand"), LEGS, errors=errors, raw=True)], Rig())


def test_a_real_trial_that_opens_seated_is_refused(shared):
    with pytest.raises(CalibrationError, match="sitting"):
        calibrate([open_recording(shared / "worn/chair_1/bag_calibration")], Rig())


def test_shaky_imus_do_not_overrule_plates_that_carry_the_body():
    def shake(block):
        noise = np.random.default_rng(0).normal(0, 0.04, (len(block.stamps), 3))
        block.values[:, QUAT] = (
            Rotation.from_rotvec(noise) * Rotation.from_quat(block.values[:, QUAT])
        ).as_quat()

    (stored,) = store([changed(suit("quiet"), "/imu/", shake)], RIG)
    track = Track(*run(stored, rig_with(), None))
    assert np.mean(np.linalg.norm(track.needed[:, :2], axis=1) > 1) > 0.3
    assert track.carried(PERSON.body.mass).mean() > 0.85


def test_a_mount_that_the_frames_give_is_kept():
    recording = strapped(sensors.record(motion("quiet"), LEGS), "torso", "y", 90)
    recording = changed(recording, "torso", lambda block: replace(block, frame="chest_imu"))
    mount = (0.0, 0.5**0.5, 0.0, 0.5**0.5)
    recording.transforms = [Transform("torso", "chest_imu", (0.0, 0.0, 0.0), mount)]
    assert calibrate([recording], RIG).mounts["torso"] == pytest.approx(mount, abs=0.03)


def test_insoles_are_not_taken_for_plates():
    def normal_only(block):
        block.values[:] *= [0, 0, 0.85, 0, 0, 0]

    recording = sensors.record(motion("quiet"), LEGS, foot_sensors=True)
    found = calibrate(
        [strapped(changed(recording, "/wrench/", normal_only), "torso", "y", 30)], Rig()
    )
    assert found.fit is None and found.mounts["torso"][1] == pytest.approx(0.26, abs=0.03)
