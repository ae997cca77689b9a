"""The tilt and heading filters against plain NumPy, written from their equations."""

import numpy as np
import plain_kalman as plain
import pytest
from scipy.spatial.transform import Rotation
from standing_cases import suit
from worn_cases import worn

from com_estimation.core import rotations as rot
from com_estimation.core.samples import ACC, GRAVITY, GYRO
from com_estimation.inputs.imu import headings, tilt

DT, EYE, ZERO = 0.01, np.eye(3), np.zeros((3, 3))


def cross_matrix(v):
    return np.cross(EYE, v)


def plain_tilt(p, gyro, acc):
    """Yields the vertical in the sensor's axes, and the gyroscope's bias."""
    R, bias, source = EYE, np.zeros(3), plain.Source(max_inflation=1)
    x, P = np.r_[np.zeros(5), GRAVITY, np.zeros(3)], np.diag(np.repeat([2, GRAVITY, 0.015], 3) ** 2)
    activity, rest_s, starting = np.linalg.norm(gyro[0]), 0.0, 0.0
    for n in range(1, len(gyro)):
        rate, g = (gyro[n - 1] + gyro[n]) / 2 - bias, x[3:6]
        speed = np.linalg.norm(rate)
        R = R @ Rotation.from_rotvec(rate * DT).as_matrix()
        A = np.block([[ZERO, -EYE, ZERO], [ZERO, ZERO, -cross_matrix(g) @ R], [ZERO, ZERO, ZERO]])
        walk = p["velocity_walk"] + p["start_walk"] * starting * (rest_s <= 1)
        Q = np.diag(np.repeat([walk, 0.003, p["bias_walk"]], 3) ** 2) * DT
        Q[:3, :3] += (0.3 * np.linalg.norm(acc[n] - acc[n - 1]) * DT) ** 2 * EYE
        turning = (p["gyro_noise"] ** 2 + (p["gyro_scale_noise"] * speed) ** 2) * DT
        Q[3:6, 3:6] += turning * cross_matrix(g) @ cross_matrix(g).T
        x, P = plain.predict(x, P, np.eye(9) + A * DT, Q)
        x[:3] += R @ acc[n] * DT

        activity = max(speed + 0.3 * abs(np.linalg.norm(acc[n]) - GRAVITY), 0.8 * activity)
        rest_s = rest_s + DT if speed < 0.05 + 3 * np.sqrt(np.trace(P[6:, 6:])) else 0.0
        starting = 1.0 if rest_s > 1 else starting * (1 - DT / 15)
        noise = p["velocity_noise"] + p["swing_noise"] * activity**2
        for i in range(3):
            x, P = plain.update(x, P, 0.0, np.eye(9)[i], noise**2 / DT, DT, source)
            if rest_s > 1:
                at_rest = (p["rest_noise"] + speed / 2) ** 2 / DT
                x, P = plain.update(x, P, rate[i], np.eye(9)[6 + i], at_rest, DT, source)
        bias, x[6:] = bias + x[6:], 0.0
        yield R.T @ x[3:6] / np.linalg.norm(x[3:6]), bias


@pytest.mark.parametrize("name", ["left_foot", "pelvis"])
def test_tilt(name):
    recording = worn() if name == "left_foot" else suit("squats", ())
    rows = next(block for block in recording.blocks if block.frame == name).values[200:380]
    params, state = np.array(tilt.params_for(name), tilt.PARAMS)[()], np.zeros(1, tilt.STATE)[0]
    tilt.start(state, rot.IDENTITY, 1.0, tuple(rows[0, GYRO]), tuple(rows[0, ACC]))
    for row, (up, bias) in zip(
        rows[1:], plain_tilt(params, rows[:, GYRO], rows[:, ACC]), strict=True
    ):
        tilt.step(params, state, tuple(row[GYRO]), tuple(row[ACC]), DT)
        np.testing.assert_allclose(tilt.orientation(state)[6:], up, atol=1e-9)
        np.testing.assert_allclose(state["bias"], bias, atol=1e-9)


def test_heading():
    rng, time = np.random.default_rng(0), np.arange(400) / 10
    differences = 3.0 + 0.01 * time + 0.1 * rng.standard_normal(len(time))
    differences[200:300] = np.nan
    p, state = np.array(headings.DEFAULTS, headings.PARAMS)[()], np.zeros(1, headings.STATE)[0]
    headings.step(p, state, differences[0], 1.0, 2.0, 0.1)
    x, P = np.array([differences[0], 0.0]), np.diag(np.radians([15, 0.2]) ** 2)
    Q = np.diag([p["offset_walk"] ** 2 + (2 * p["scale_walk"]) ** 2, p["drift_walk"] ** 2]) * 0.1
    source, R = plain.Source(max_inflation=1), (1.5 * p["twist_noise"]) ** 2 / 0.1
    for z in differences[1:]:
        decay = np.exp(-0.1 / p["coast_s"]) if np.isnan(z) else 1.0
        x, P = plain.predict(x, P, np.array([[1, 0.1], [0, decay]]), Q)
        x, P = plain.update(x, P, z, np.array([1.0, 0.0]), R, 0.1, source)
        headings.step(p, state, rot.wrap(z), 1.5, 2.0, 0.1)
        np.testing.assert_allclose(state["x"], x, atol=1e-12)
        np.testing.assert_allclose(state["P"], P, atol=1e-12)
