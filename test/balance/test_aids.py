"""Someone leans so far on the right hand that the CoM is ahead of the toes."""

from dataclasses import replace

import numpy as np
import pytest

from com_estimation.core.samples import GRAVITY, Block, MemoryRecording, Stream, to_stamps
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import override
from com_estimation.simulation import exoskeleton, sensors, subjects
from com_estimation.simulation.motion import centre_of_pressure
from com_estimation.simulation.signals import clock, ease
from com_estimation.simulation.stance import Stance

ARM = ("right_upper_arm", "right_forearm")
BODY = ("pelvis", "torso", "left_thigh", "right_thigh")  # no encoder shows the sideways lean
LEANING = slice(700, None)


@pytest.fixture(scope="module")
def scene():
    wearer = exoskeleton.put_on(subjects.average_person())
    wearer = replace(wearer, straps=dict.fromkeys(wearer.straps, exoskeleton.Strap()))
    time = clock(9.0, 100.0)
    reach, stance = ease(time, 2.0, 1.5), Stance(wearer.body, time)
    posture = {
        "pelvis_pitch": 0.25 * reach,
        "right_shoulder_pitch": -0.7 * reach,
        "cop_x": 0.06 * reach,
    }
    force = np.outer(0.25 * wearer.body.mass * GRAVITY * ease(time, 3.5, 2.0), (-0.15, 0.0, 1.0))
    motion = stance.motion(posture, stance.balance(posture))
    for _ in range(4):
        external = np.hstack([force, np.cross(motion.point("right_hand"), force)])
        motion = stance.motion(posture, stance.balance(posture, external))
    external = np.hstack([force, np.cross(motion.point("right_hand"), force)])
    assert motion.com[-1, 0] > wearer.body.soles[0].length / 2 + 0.02
    return wearer, replace(motion, external=external)


def run(scene, aid, feet="insoles with CoP", arm=ARM, **settings):
    wearer, motion = scene
    blocks = [sensors.imu(motion, k, errors=sensors.TYPICAL) for k in (*BODY, *arm)]
    blocks += [exoskeleton.encoders(wearer, motion), *exoskeleton.on_feet(wearer, motion, feet)]
    stamps, force = to_stamps(motion.time, sensors.START_NS), motion.external[:, :3]
    if aid == "crutch":
        local = np.einsum("nji,nj->ni", motion.orientation("right_hand"), force)
        blocks.append(
            Block(
                Stream("/wrench/crutch", "wrench"),
                stamps,
                np.pad(local, ((0, 0), (0, 3))),
                "right_hand",
            )
        )
    elif aid == "rail":
        at = [0.5, -0.2, 0.9]
        values = np.hstack([force, motion.external[:, 3:] - np.cross(at, force)])
        blocks.append(Block(Stream("/wrench/rail", "wrench"), stamps, values, "rail"))
        settings |= {"wrenches.rail.position_m": at, "aids.sensors": ["rail"]}
    estimation = estimate(MemoryRecording(blocks), override(wearer.rig, settings))
    out = estimate_of(estimation.collect())[LEANING]
    assert out["capture_valid"].all()
    assert np.abs(out["com"] - motion.com[LEANING])[:, :2].max() < 0.04
    return out, " ".join(estimation.warnings)


@pytest.mark.parametrize("feet", ["insoles with CoP", "none"])
@pytest.mark.parametrize("aid", ["crutch", "rail"])
def test_a_sensed_aid_joins_the_cop_and_the_polygon(scene, aid, feet):
    out, _ = run(scene, aid, feet)
    truth = centre_of_pressure(scene[1].ground + scene[1].external)[LEANING]
    assert np.abs(truth - scene[1].cop[LEANING])[:, 0].min() > 0.1  # the feet's own is far away
    assert np.abs(out["cop"] - truth).max() < 0.04
    assert out["cop_valid"].all()
    assert out["margin_valid"].all()
    assert out["margin"].min() > 0.02


@pytest.mark.parametrize("feet", ["insoles with CoP", "insoles", "none"])
@pytest.mark.parametrize("is_declared", [True, False])
def test_without_a_sensor_the_estimate_survives_and_the_margin_is_not_claimed(
    scene, feet, is_declared
):
    out, _ = run(scene, None, feet, **{"aids.unsensed": is_declared})
    assert not out["margin_valid"].any()


def test_a_crutch_on_an_arm_without_an_imu_gives_no_margin(scene):
    out, warnings = run(scene, "crutch", arm=())
    assert not out["margin_valid"].any()
    assert "imus.right_forearm" in warnings
