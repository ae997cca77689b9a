"""The base filter against its equations in plain NumPy, and the dynamics against Pinocchio."""

import numpy as np
import plain_kalman
import pytest
from robot_cases import ANGLES, NAMES, PHASE, ROBOT, SPEEDS, aligned, aligner, imu, joints
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from com_estimation.body.build import build_body
from com_estimation.body.export import to_urdf
from com_estimation.body.tree import Sole
from com_estimation.core.samples import GRAVITY, MemoryRecording
from com_estimation.filters import kalman
from com_estimation.fusion.base import contacts, inertial
from com_estimation.fusion.base.dynamics import LinkDynamics
from com_estimation.fusion.base.noise import noise_for
from com_estimation.fusion.base.results import BODY_MOTION, FOOT_MOTION
from com_estimation.rig.schema import Rig

USED = np.r_[:15, inertial.FEET : inertial.FEET + 3]  # theta, v, p, the biases, one foot


def hat(u):
    return np.cross(np.eye(3), u)


def plain_step(X, bias, P, gyro, acc, foot, dt, noise):
    """X is in SE_3(3), with the columns v, p and d."""
    R, g = X[:3, :3] @ expm(hat(gyro - bias[:3]) * dt / 2), np.array([0, 0, -GRAVITY])
    X, a = X.copy(), R @ (acc - bias[3:]) + g
    X[:3, :3] = R @ expm(hat(gyro - bias[:3]) * dt / 2)
    X[:3, 4] += X[:3, 3] * dt + a * dt**2 / 2
    X[:3, 3] += a * dt
    G = np.vstack([np.eye(3), hat(X[:3, 3]), hat(X[:3, 4]), np.zeros((6, 3)), hat(X[:3, 5])])
    A = np.zeros((18, 18))
    A[3:6, :3], A[6:9, 3:6], A[:, 9:12], A[3:6, 12:15] = hat(g), np.eye(3), -G @ R, -R
    walks = (
        0,
        noise["accelerometer_noise"],
        0,
        noise["gyro_bias_walk"],
        noise["accelerometer_bias_walk"],
        0,
    )
    Q = noise["gyro_noise"] ** 2 * G @ G.T + np.diag(np.repeat(walks, 3) ** 2)
    x, P = plain_kalman.predict(np.zeros(18), P, np.eye(18) + A * dt, Q * dt)
    z, H = X[:3, :3] @ foot + X[:3, 4] - X[:3, 5], np.eye(18)[15:] - np.eye(18)[6:9]
    for axis in range(3):
        R_z = noise["kinematics_sd_m"] ** 2
        x, P = plain_kalman.update(x, P, z[axis], H[axis], R_z, dt, plain_kalman.Source())
    xi = np.zeros((6, 6))
    xi[:3] = np.column_stack([hat(x[:3]), x[3:6], x[6:9], x[15:]])
    return expm(xi) @ X, bias + x[9:15], P


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_that_of_the_invariant_ekf(seed):
    random, noise, dt = np.random.default_rng(seed), noise_for(Rig())[0], 0.004
    X, bias = np.eye(6), random.normal(0, 0.02, 6)
    X[:3] = np.hstack([Rotation.random(1, random).as_matrix()[0], random.normal(size=(3, 3))])
    root = random.normal(0, 0.002, (18, 18))
    gyro, acc = random.normal(size=3), random.normal(0, 5, 3)
    foot = X[:3, :3].T @ (X[:3, 5] - X[:3, 4]) + random.normal(0, 0.002, 3)

    kf, feet = (
        np.zeros(1, inertial.FILTER)[0],
        contacts.foot_table((Sole("a", X[0], 0, 0, is_point=True),)),
    )
    kf["R"], kf["v"], kf["p"], feet["d"], feet["is_planted"] = X[:3, :3], *X[:3, 3:].T, 1
    kf["gyro_bias"], kf["accelerometer_bias"] = bias[:3], bias[3:]
    kf["gyro"]["reading"], kf["accelerometer"]["reading"] = gyro, acc
    kf["P"][np.ix_(USED, USED)] = root @ root.T
    body, motion = np.zeros(1, BODY_MOTION.dtype)[0], np.zeros(1, FOOT_MOTION.dtype)[0]
    body["imu_axes"][3], motion["axes"][3], motion["position"] = 1, 1, foot
    inertial.propagate(noise, kf, feet, tuple(gyro), tuple(acc), dt)
    kalman.predict(kf)
    contacts.observe(noise, kf, feet[0], body, motion, dt)
    inertial.correct(kf, feet)

    X, bias, P = plain_step(X, bias, root @ root.T, gyro, acc, foot, dt, noise)
    assert np.column_stack([kf["R"], kf["v"], kf["p"], feet[0]["d"]]) == pytest.approx(
        X[:3], abs=1e-8
    )
    assert np.r_[kf["gyro_bias"], kf["accelerometer_bias"]] == pytest.approx(bias, abs=1e-10)
    assert kf["P"][np.ix_(USED, USED)] == pytest.approx(P, abs=1e-13)


def test_momentum_and_ground_reaction_agree_with_pinocchio():
    pin = pytest.importorskip("pinocchio")
    body = build_body(ROBOT)
    model = pin.buildModelFromXML(to_urdf(body), pin.JointModelFreeFlyer())
    model.gravity.linear, data, n = np.array([0, 0, -GRAVITY]), model.createData(), 400
    order = [NAMES.index(name) for name in model.names[2:]]
    rate, wrench = np.array([0.3, -0.2, 0.5]), np.array([20.0, -15.0, 250.0, 3.0, -8.0, 1.0])
    q = np.r_[0, 0, 0, 0, 0, 0, 1, ANGLES[n, order] + [0.8 * ("knee" in NAMES[j]) for j in order]]
    v, a = (
        np.r_[0, 0, 0, rate, SPEEDS[n, order]],
        np.r_[np.zeros(6), -10.8 * np.sin(PHASE[n, order])],
    )
    sole = model.getFrameId("left_sole")
    jacobian = pin.computeFrameJacobian(model, data, q, sole, pin.LOCAL_WORLD_ALIGNED).copy()
    efforts = np.ones(len(NAMES))
    efforts[order] = (pin.rnea(model, data, q, v, a) - jacobian.T @ wrench)[6:]
    momentum = pin.computeCentroidalMomentum(model, data, q, v)

    encoders = joints(ANGLES + [0.8 * ("knee" in name) for name in NAMES])
    encoders.rates = np.hstack([SPEEDS, np.tile(efforts, (len(SPEEDS), 1))])
    force = np.cross(rate, np.cross(rate, [0.03, 0, 0])) + np.array([0, 0, GRAVITY])
    sensor = imu(row=(0, 0, 0, 1, *rate, *force))
    sensor.values[:, 4:] += np.random.default_rng(0).normal(0, 1e-6, (len(SPEEDS), 6))
    sweep = aligned(
        MemoryRecording([encoders, sensor]), aligner(stages=lambda s: [LinkDynamics(s)])
    )
    motion, foot = BODY_MOTION.of(sweep)[n], FOOT_MOTION.by_foot(sweep)[n, 0]
    assert body.mass * motion["com_velocity"] == pytest.approx(momentum.linear, abs=1e-3)
    assert motion["angular_momentum"] == pytest.approx(momentum.angular, abs=1e-3)
    assert foot["effort_force"] == pytest.approx(wrench[:3], abs=3.0)
    assert foot["effort_torque"] == pytest.approx(wrench[3:], abs=0.3)
