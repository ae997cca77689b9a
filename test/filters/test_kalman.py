"""The shared Kalman steps against plain NumPy, least squares, and the faults they must survive."""

import numba
import numpy as np
import plain_kalman
import pytest

from com_estimation.filters import kalman, rts

TRACKER = np.dtype(kalman.filter_fields(2))


@numba.njit
def _track(filters, sources, z, variance, dt, steps):
    kf = filters[0]
    for n in range(len(z)):
        kalman.reset_model(kf)
        kf["F"][0, 1], kf["Q"][0, 0], kf["Q"][1, 1] = dt, 1e-4 * dt, 0.01 * dt
        kalman.predict(kf)
        rts.keep_prediction(kf, steps[n])
        for k in range(z.shape[1]):
            H = (0, 1.0), (1, 0.01 * k)
            kalman.update(kf, kalman.Measurement(z[n, k], H, variance, dt, sources[k]))
        rts.keep_estimate(kf, steps[n])


def track(z, sources, sd=0.01, dt=0.01):
    filters, steps = np.zeros(1, TRACKER), rts.history(len(z), 2)
    filters["P"] = np.eye(2)
    _track(filters, sources, z, sd**2, dt, steps)
    return steps


def model(dt=0.01):
    return np.array([[1, dt], [0, 1]]), np.diag([1e-4, 0.01]) * dt


def noise(rows, sources, sd=0.01):
    return np.random.default_rng(0).normal(0, sd, (rows, sources))


def test_the_kernel_is_the_plain_filter_through_spikes_gaps_and_a_lasting_error():
    z = noise(400, 2)
    z[50, 0], z[80:90, 1], z[200:, 1] = 3.0, np.nan, z[200:, 1] + 0.05
    steps, sources = track(z, kalman.consistency(2)), [plain_kalman.Source() for _ in range(2)]
    x, P = np.zeros(2), np.eye(2)
    for step, row in zip(steps, z, strict=True):
        x, P = plain_kalman.predict(x, P, *model())
        for k, source in enumerate(sources):
            x, P = plain_kalman.update(x, P, row[k], np.array([1, 0.01 * k]), 1e-4, 0.01, source)
        assert np.allclose(step["x"], x, atol=1e-9) and np.allclose(step["P"], P, atol=1e-12)


def test_the_smoother_is_the_least_squares_solution():
    z, (F, Q) = noise(30, 1), model()
    x, P = rts.smooth(track(z, kalman.consistency(1, gate=1e9, max_inflation=1)))
    step = np.eye(60) - np.kron(np.eye(30, k=-1), F)
    weights = np.kron(np.eye(30), np.linalg.inv(Q))
    weights[:2, :2] = np.linalg.inv(F @ F.T + Q)
    H = np.kron(np.eye(30), [[1, 0]])
    covariance = np.linalg.inv(step.T @ weights @ step + H.T @ H / 1e-4)
    assert np.allclose(x.ravel(), covariance @ H.T @ z[:, 0] / 1e-4, atol=1e-7)
    assert np.allclose(np.diagonal(P, axis1=1, axis2=2).ravel(), np.diag(covariance), rtol=1e-4)


@pytest.mark.parametrize("size", [0.1, 10.0, 1e6])
def test_a_spike_of_any_size_barely_pulls_and_does_not_discredit_its_source(size):
    z, sources = noise(300, 1), kalman.consistency(1)
    clean = track(z, kalman.consistency(1))["x"]
    z[290] += size
    assert np.abs(track(z, sources)["x"] - clean)[:, 0].max() < 0.005
    assert sources["outliers"][0] == 1 and sources["inflation"][0] < 1.5


@pytest.mark.parametrize("dt", [0.001, 0.01, 0.05])
def test_a_source_with_a_lasting_error_loses_its_weight_at_any_rate(dt):
    rows, sd = round(6 / dt), 0.001 / np.sqrt(dt)
    z, sources = noise(rows, 2, sd), kalman.consistency(2)
    sources["max_inflation"][0] = 1
    z[rows // 3 :, 1] += 0.03
    assert abs(track(z, sources, sd, dt)["x"][-rows // 6 :, 0].mean()) < 0.003
    assert sources["inflation"][1] > 10


def test_a_lone_source_that_has_really_jumped_wins_in_the_end():
    z = noise(1500, 1)
    z[200:] += 0.5
    assert abs(track(z, kalman.consistency(1))["x"][-1, 0] - 0.5) < 0.02
