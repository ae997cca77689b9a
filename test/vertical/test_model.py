"""The height filter's model against plain NumPy, written from the equations in model.py."""

import numpy as np
import plain_kalman
import pytest
from scipy.linalg import block_diag
from vertical_cases import run

from com_estimation.fusion.height import hindsight, model
from com_estimation.fusion.height.params import DEFAULTS, params_for
from com_estimation.fusion.height.records import STEPS, VERTICAL
from com_estimation.rig.tracof import Tracof
from com_estimation.simulation import barometer, daily

Z, V, OFFSET, WANDER, SLOW, LAG, LEVEL = np.eye(16)[:7]


def process(s):
    """F, the known input u and Q of one step."""
    moves, t = 1 - s.at_rest, s.elapsed
    decay = np.exp(-s.dt / np.array([DEFAULTS.wander_s, DEFAULTS.slow_wander_s, 3600.0]))
    decay *= 1 - s.forgets_wander
    F = block_diag([[1, moves * t], [0, 1]], 1, np.diag(decay), np.eye(10))
    F[0, 7:], F[1, 7:] = -moves * s.rise_effects, -s.speed_effects
    F[6] = Z if s.marks_level else LEVEL
    u = (moves * s.rise + s.height_shift) * Z + s.speed_gain * V + s.offset_shift * OFFSET
    motion = s.velocity_noise * np.array([[moves * t**2 / 3, moves * t / 2], [moves * t / 2, 1]])
    drift = DEFAULTS.offset_walk_per_wander**2 * s.wander_variance * s.dt
    steady = [s.wander_variance, DEFAULTS.slow_wander_share**2 * s.wander_variance, 0.3**2]
    Q = block_diag(
        motion + np.diag([s.height_noise, 0]),
        s.offset_noise + s.door_noise + drift,
        np.diag(steady * (1 - decay**2)),
        DEFAULTS.level_walk**2 * s.dt + s.marks_level * DEFAULTS.level_copy_sd**2,
        s.gain_noise,
        np.zeros((8, 8)),
    )
    return F, u, Q


def measurements(s):
    pressure = Z + OFFSET + WANDER + SLOW - s.lag_effect * LAG
    return [
        (0.0, V, s.still_variance),
        (0.0, Z - LEVEL, s.level_variance),
        (s.barometer, pressure, s.barometer_variance),
    ]


@pytest.fixture(scope="module")
def sweep():
    """Rest, a door, a level, a ramp on which the barometer overrules it, and a lift."""
    motion = daily.Day().pause(8).walk(8).ramp(2, 0.05).pause(2).lift(5).pause(3).motion()
    air = barometer.door(6, 25)
    return run(daily.record(motion, air, barometer_errors=barometer.PHONE)).sweep


def test_the_filter_is_its_equations(sweep):
    ends = STEPS.of(sweep)["dt"] > 0
    steps, rows = STEPS.of(sweep)[ends], VERTICAL.of(sweep)[ends]
    assert all(
        steps[name].any() for name in ("at_rest", "marks_level", "door_noise", "height_shift")
    )
    kf = model.prior()[0][0]
    x, P, sources = kf["x"], kf["P"], [plain_kalman.Source(4.0, 2.0, 1.0) for _ in range(3)]
    for step, row in zip(steps, rows, strict=True):
        F, u, Q = process(step)
        x, P = plain_kalman.predict(x, P, F, Q)
        x = x + u
        for (z, H, R), source in zip(measurements(step), sources, strict=True):
            x, P = plain_kalman.update(x, P, z, H, R, step.dt, source)
        held_back = x[0] - row.height
        expected = x[1], P[1, 1], P[0, 0] + held_back**2
        ours = row.velocity, row.velocity_variance, row.height_variance
        assert ours == pytest.approx(expected, rel=1e-6, abs=1e-8)
        assert abs(held_back) < 0.1 + 1e-6


def test_a_step_integrates_its_rows(sweep):
    first, last = np.flatnonzero(STEPS.of(sweep)["dt"])[60:62] + 1
    rows, step = VERTICAL.of(sweep)[first:last], STEPS.of(sweep)[last - 1]
    dt = sweep.dt[first:last]
    signals = np.column_stack([rows["acceleration"], rows["effects"]])
    to_go = dt.sum() - np.cumsum(dt) + dt / 2
    assert np.r_[step.speed_gain, step.speed_effects] == pytest.approx(dt @ signals)
    assert np.r_[step.rise, step.rise_effects] == pytest.approx((dt * to_go) @ signals)


def test_the_smoother_equals_conditioning_one_large_gaussian():
    rng, n = np.random.default_rng(1), 20
    steps = rng.uniform(0.05, 0.5, (n, STEPS.dtype.itemsize // 8)).view(STEPS.dtype)[:, 0]
    for name in ("at_rest", "marks_level", "forgets_wander"):
        steps[name] = rng.random(n) < 0.2
    for name in ("still_variance", "level_variance", "barometer_variance"):
        steps[name][rng.random(n) < 0.5] = np.nan
    kf, sources = model.prior()

    # Each state is a mean plus a linear map of the first state's error and all process noise.
    mean, shape, noises = np.zeros(16), np.eye(16, 16 * (n + 1)), [kf["P"][0].copy()]
    states, seen = [], []
    for k, step in enumerate(steps, 1):
        F, u, Q = process(step)
        mean, shape = F @ mean + u, F @ shape + np.eye(16, 16 * (n + 1), 16 * k)
        noises.append(Q)
        states.append((mean, shape))
        seen += [(H @ shape, z - H @ mean, R) for z, H, R in measurements(step) if np.isfinite(R)]
    C, (H, y, R) = block_diag(*noises), map(np.array, zip(*seen, strict=True))
    K = C @ H.T @ np.linalg.inv(H @ C @ H.T + np.diag(R))
    left = C - K @ H @ C

    x, P = hindsight.smoothed_states(params_for(Tracof()), steps, kf, sources)
    np.testing.assert_allclose(x[1:], [m + s @ K @ y for m, s in states], atol=1e-6)
    np.testing.assert_allclose(P[1:], [s @ left @ s.T for _, s in states], atol=1e-6)
