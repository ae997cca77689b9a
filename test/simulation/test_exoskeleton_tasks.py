import numpy as np
import pytest

from com_estimation.body.build import build_body
from com_estimation.body.kinematics import centre_of_mass, link_poses
from com_estimation.simulation import exoskeleton, sensors, subjects
from com_estimation.simulation.pushes import pushed
from com_estimation.simulation.stairs import stairs

WEARER = exoskeleton.put_on(subjects.average_person())


@pytest.mark.parametrize("kind", exoskeleton.DEVICES)
def test_lumping_a_device_into_the_segments_keeps_the_com(kind):
    wearer = exoskeleton.put_on(subjects.average_person(), kind)
    angles = np.random.default_rng(0).uniform(-1, 1, len(wearer.body.joint_names))
    named = dict(zip(wearer.body.joint_names, angles, strict=True))
    for joint, coupling in wearer.rig.exoskeleton.couple.items():
        named[coupling.joint] = named[joint] / coupling.gain
    bodies = wearer.body, build_body(wearer.rig)
    poses = [link_poses(b, np.array([named[k] for k in b.joint_names])) for b in bodies]
    np.testing.assert_allclose(*(centre_of_mass(b, *p) for b, p in zip(bodies, poses, strict=True)))
    assert bodies[0].mass == pytest.approx(bodies[1].mass)


@pytest.mark.parametrize("rise_m", [0.17, -0.17, None])
def test_loaded_feet_do_not_slide_and_keep_their_cop_within_the_sole(rise_m):
    body, sole = WEARER.body, WEARER.body.soles[0]
    motion = stairs(body, 4, rise_m=rise_m) if rise_m else pushed(body, 2)
    wrench = sensors.foot_sensor(motion, sole.link).values
    loaded = wrench[:, 2] > 200
    cop = np.abs(wrench[loaded][:, [4, 3]] / wrench[loaded, 2:3])
    assert (cop < (sole.length / 2, sole.width / 2)).all()
    ball = motion.point(sole.link, (sole.length / 4, 0, 0))
    assert np.abs(np.diff(ball, axis=0))[loaded[1:]].max() < 1e-4
    assert motion.com[-1, 2] - motion.com[0, 2] == pytest.approx(4 * (rise_m or 0), abs=0.005)
