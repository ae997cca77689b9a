from dataclasses import replace

import numpy as np
import pytest

from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import MOMENTS
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import override
from com_estimation.simulation import exoskeleton, sensors, standing, subjects


def extension_moment(motion, joint, below, sign):
    """Bottom-up from the simulator's ground reactions, for both legs."""
    total = 0.0
    for foot, side in enumerate(("left", "right")):
        wrench = motion.wrench_on([f"{side}_{k}" for k in below]) - motion.foot_wrenches[:, foot]
        about = wrench[:, 3:] - np.cross(motion.point(f"{side}_{joint}"), wrench[:, :3])
        total = total + sign * about[:, 1]
    return total


@pytest.mark.parametrize("feet", ["none", "insoles"])
def test_encoders_give_the_moments_and_efforts_the_wearers_share(feet):
    wearer = exoskeleton.put_on(subjects.average_person())
    wearer = replace(wearer, straps=dict.fromkeys(wearer.straps, exoskeleton.Strap()))
    motion = standing.squats(wearer.body, 1, knee_deg=70, flexibility=0)
    knee = extension_moment(motion, "shank", ("shank", "foot"), -1)
    hip = extension_moment(motion, "thigh", ("thigh", "shank", "foot"), 1)
    # The encoders count flexion, so motors that do 40 % and 25 % of the extension are negative.
    efforts = np.column_stack([-0.4 * hip / 2, -0.25 * knee / 2] * 2)
    joints = replace(
        exoskeleton.encoders(wearer, motion), rates=np.hstack([efforts * np.nan, efforts])
    )
    imus = [
        sensors.imu(motion, k, offset=subjects.average_person().body[k].com)
        for k in ("pelvis", "torso")
    ]
    recording = MemoryRecording([*imus, joints, *exoskeleton.on_feet(wearer, motion, feet)])
    sweep = estimate(recording, override(wearer.rig, {"moments.enabled": True}), True).collect()
    net, own = sweep.out[50:-50, MOMENTS : MOMENTS + 3], sweep.extras["wearer_moments"][50:-50]
    truth = np.column_stack([knee, hip])[50:-50]
    assert truth.max(axis=0).min() > 60
    np.testing.assert_allclose(net[:, 1:], truth, atol=4)  # the device's mass alone makes 15 N m
    np.testing.assert_allclose(own[:, 1:], truth * (0.75, 0.6), atol=4)
    np.testing.assert_array_equal(own[:, 0], net[:, 0])
