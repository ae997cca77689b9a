"""The compiled filters of a person against plain NumPy versions of their equations."""

from functools import cache

import numpy as np
import plain_centroid
import plain_kalman
import pytest
from scipy.spatial.transform import Rotation
from standing_cases import PERSON, RIG

from com_estimation.core.samples import GRAVITY
from com_estimation.filters import kalman
from com_estimation.fusion.centroid import Fusion
from com_estimation.fusion.centroid.evidence import EVIDENCE
from com_estimation.fusion.centroid.noise import Noise
from com_estimation.fusion.posture import feet, strides
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.simulation import sensors
from com_estimation.simulation.walking import Gait, walk

LEGS = ("pelvis", "left_thigh", "right_thigh", "left_shank", "right_shank")


@cache
def walking():
    return walk(PERSON.body, Gait(speed_m_s=1.1), 5).motion


@pytest.mark.parametrize(
    ("imus", "plates", "source"),
    [
        (sensors.SUIT, sensors.TWO_PLATES, "cop"),
        (LEGS, sensors.TWO_PLATES, "momentum"),
        (sensors.SUIT, sensors.TWO_PLATES[:1], "foot_offset"),
        (sensors.SUIT, (), "network"),
    ],
)
def test_the_centroidal_filter_is_its_equations(imus, plates, source):
    estimation = estimate(sensors.record(walking(), imus, plates, errors=sensors.WORN), RIG)
    sweep = estimation.collect()
    fusion, later = Fusion(estimation.setup), sweep.rows(slice(330, 430))
    fusion.update(sweep.rows(slice(330)))
    axes, consistency = (array.copy() for array in fusion._filter)
    fusion.update(later)
    rows, out = EVIDENCE.of(later), estimate_of(later)
    assert np.isfinite(rows[source]).any()
    for axis, kf in enumerate(axes):
        sources = {
            name: plain_kalman.Source(*consistency[axis][name].tolist()[:6])
            for name in consistency.dtype.names
        }
        plain = plain_centroid.run(kf["x"], kf["P"], sources, Noise(), rows, axis, bool(plates))
        position, velocity, variance = np.transpose(list(plain))
        np.testing.assert_allclose(out["com"][:, axis], position, atol=1e-8)
        np.testing.assert_allclose(out["velocity"][:, axis], velocity, atol=1e-8)
        np.testing.assert_allclose(out["com_variance"][:, axis], variance + 0.0015**2, rtol=1e-6)


def plain_strides(imu, dt):
    """The foot's x after each sample, from the state position, velocity, bias."""
    turn = Rotation.from_quat(imu[:, :4])
    acceleration, rate = turn.apply(imu[:, 7:]) - (0, 0, GRAVITY), turn.apply(imu[:, 4:7])
    is_still = (np.linalg.norm(rate, axis=1) < 0.9) & (np.linalg.norm(acceleration, axis=1) < 2.5)
    decay, source = np.exp(-dt / 2), plain_kalman.Source(max_inflation=1)
    F = np.array([[1, dt, -dt * dt / 2], [0, 1, -dt], [0, 0, decay]])
    x, P = np.zeros(3), np.diag([0, 3.0**2, 0.2**2])
    for n in range(1, len(imu)):
        noise = 0.02 + 0.01 * np.linalg.norm(acceleration[n] - acceleration[n - 1])
        x, P = plain_kalman.predict(x, P, F, np.diag([0, noise**2 * dt, 0.04 * (1 - decay**2)]))
        x += np.array([dt * dt / 2, dt, 0]) * acceleration[n - 1 : n + 1, 0].mean()
        if is_still[n - 2 : n + 1].all() and n > 2:
            variance = 0.001**2 / dt + (0.1 * np.linalg.norm(rate[n])) ** 2
            x, P = plain_kalman.update(x, P, 0.07 * rate[n, 1], np.eye(3)[1], variance, dt, source)
        yield x[0]


def test_the_stride_filter_is_its_equations_and_finds_the_stride():
    errors = sensors.ImuErrors(0.003, 0.002, 0.03, 0.02, on_skin=True)
    (block,) = sensors.record(walking(), ("left_foot",), errors=errors).blocks
    first = 50 + np.flatnonzero(np.abs(block.values[50:, 4:7]).max(axis=1) < 0.1)[0]
    imu, foot = block.values[first:], np.zeros(1, feet.FOOT)[0]
    axes, sources = np.zeros(2, strides.AXIS), kalman.consistency(2, max_inflation=1)
    foot["acceleration"], steps = np.nan, []
    for sample in imu:
        strides.follow(foot, axes, sources, sample, 0.01)
        steps.append(foot["stride"][0])
    ours, plain = np.cumsum(steps)[1:], np.array(list(plain_strides(imu, 0.01)))
    np.testing.assert_allclose(ours[30:] - ours[30], plain[30:] - plain[30], atol=1e-3)
    true = (walking().point("left_sole")[:, 0] + 1.1 * walking().time)[first + 1 :]
    assert ours[-1] - ours[30] == pytest.approx(true[-1] - true[30], rel=0.03)
