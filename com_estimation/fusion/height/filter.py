"""The causal height filter.

The Kalman filter steps five times a second. In between, each row's height is the last step's,
carried on by the IMU.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height import air, barometer, level, model, motion
from com_estimation.fusion.height.model import X
from com_estimation.fusion.height.records import STEPS, record

_STEP_S = 0.195

# A Kalman correction mostly mends an old error, and a controller would read it as a movement.
# So part of each is held back, and let in over several seconds.
_HELD_SHARE = 0.6
_RELEASE_S = 15.0
_MOST_HELD_M = 0.1
_START_S = 3.0  # in which the first velocity and gain are found, and nothing is held back


class HeightFilter:
    def __init__(self, params: Array) -> None:
        self._params = params
        self._kf, self._sources = model.prior()
        self.state = record(
            **motion.MOTION, **barometer.BAROMETER, **level.LEVEL, **air.AIR, held_back=0.0
        )
        self._open = np.zeros(
            2, STEPS.dtype
        )  # the step that the rows so far add up to, and a blank one

    def forget_imu(self) -> None:
        """Another IMU takes over, whose errors are not known yet."""
        fresh, errors = model.prior()[0][0], slice(X.imu_errors, None)
        x, P = self._kf["x"][0], self._kf["P"][0]
        x[errors], P[errors], P[:, errors] = 0.0, fresh["P"][errors], fresh["P"][:, errors]
        self.state["last_acceleration"], self.state["error_variance"] = math.nan, 1.0

    def __call__(self, dt: Array, rows: Array, steps: Array) -> None:
        """Write the estimate into `rows`, and each step that ends with one into `steps`."""
        _filter(self._params, self.state, self._kf, self._sources, self._open, dt, rows, steps)


@kernel
def _filter(
    settings: Array,
    states: Array,
    kfs: Array,
    sources: Array,
    open_step: Array,
    dt: Array,
    rows: Array,
    steps: Array,
) -> None:
    params, state, kf, step = settings[0], states[0], kfs[0], open_step[0]
    for n in range(len(rows)):
        row, is_first = rows[n], step.dt == 0.0
        motion.integrate(params, state, row, dt[n], step)
        _extrapolate(kf, step, row)
        is_at_rest = motion.is_at_rest(params, state, kf, row, dt[n])
        step.at_rest = is_at_rest and (is_first or step.at_rest > 0.0)
        if step.at_rest:
            row.height, row.height_variance = kf["x"][X.height], kf["P"][X.height, X.height]
        barometer.gather(state, row, dt[n])
        if step.dt >= _STEP_S:
            _step(params, state, kf, sources, row, step)
            steps[n] = open_step[0]
            open_step[0] = open_step[1]
        row.height -= state.held_back
        row.height_variance += state.held_back**2


@subroutine
def _extrapolate(kf: Record, step: Record, row: Record) -> None:
    x, P, t = kf["x"], kf["P"], step.elapsed
    row.height = x[X.height] + x[X.velocity] * t + step.rise - model.imu_error(x, step.rise_effects)
    row.velocity = x[X.velocity] + step.speed_gain - model.imu_error(x, step.speed_effects)
    row.velocity_variance = P[X.velocity, X.velocity] + step.velocity_noise
    row.height_variance = P[X.height, X.height] + step.height_noise
    row.height_variance += t * (2.0 * P[X.height, X.velocity] + t * row.velocity_variance)


@subroutine
def _step(
    params: Record, state: Record, kf: Record, sources: Array, row: Record, step: Record
) -> None:
    """Decide the model of the step that ends with `row`, and run it."""
    x, P = kf["x"], kf["P"]
    state.inertial_height += row.height - x[X.height]
    step.still_variance = motion.still_variance(params, state, step)
    level.judge(params, state, kf, row, step)
    barometer.weigh(params, state, row, x[X.lag], step)
    if not math.isnan(step.barometer):
        air.arbitrate(params, state, kf, row, step)
    model.predict(params, kf, step)
    model.correct(kf, sources, step)

    held = state.held_back * _RELEASE_S / (_RELEASE_S + step.dt)
    held += _HELD_SHARE * (x[X.height] - row.height) if state.age_s > _START_S else 0.0
    state.held_back = min(max(held, -_MOST_HELD_M), _MOST_HELD_M)
    row.clean_barometer = model.clean_barometer(x, step) - state.held_back
    state.error_variance = motion.error_variance(P, row.effects)
    row.height, row.height_variance = x[X.height], P[X.height, X.height]
    row.velocity, row.velocity_variance = x[X.velocity], P[X.velocity, X.velocity]
