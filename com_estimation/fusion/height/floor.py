"""Adds the barometric height to the fused estimate."""

import math

import numpy as np

from com_estimation.core import sweep as columns
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import COM, COM_VARIANCE, VELOCITY, VELOCITY_VARIANCE, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.height.signals import chosen_imu
from com_estimation.fusion.posture import shift_body
from com_estimation.fusion.results import POSTURE

Z = 2
LEVEL, OFFSET, VARIANCE, LAST_VARIANCE, RIDE, IS_RIDING, HAS_PLATES, STATE_WIDTH = range(8)

# The floor itself moves, as in a lift, once it is both that far and that fast; until it slows down.
_RIDE_M, _RIDE_M_S, _STOP_M_S = 0.06, 0.06, 0.02
_RIDE_S, _FOLLOW_S, _FORGET_S = 0.3, 0.05, 10.0


class HeightAlone(Stage):
    """The IMU's height above its start stands for the CoM's, when nothing shows the legs."""

    def __init__(self, setup: Setup) -> None:
        self._most = setup.rig.fusion.max_velocity_sd_m_s**2
        self._has_body = setup.body is not None
        self._start = math.nan if self._has_body else 0.0

    def update(self, sweep: Sweep) -> None:
        out, height = sweep.out, sweep.extras["height"]
        if math.isnan(self._start):
            known = np.flatnonzero(np.isfinite(out[:, COM + Z] + height[:, 0]))
            self._start = float(out[known[0], COM + Z]) if len(known) else math.nan
        _copy(height, self._start, self._most, self._has_body, out)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        self.update(sweep)


@kernel
def _copy(height: Array, start: float, most: float, has_body: bool, out: Array) -> None:
    for n in range(len(out)):
        row, is_valid = out[n], height[n, 3] < most
        if has_body:
            row[columns.FLOOR] = start + height[n, 0] - row[COM + Z]
            is_valid &= row[columns.COM_VALID] > 0
        row[COM + Z], row[VELOCITY + Z] = start + height[n, 0], height[n, 1]
        row[COM_VARIANCE + Z], row[VELOCITY_VARIANCE + Z] = height[n, 2], height[n, 3]
        row[columns.CROSS_COVARIANCE + Z] = 0.0
        row[columns.COM_VALID] = row[columns.VELOCITY_VALID] = is_valid


class BarometricFloor(Stage):
    """Moves the floor under the body model, while the wearer steps or rides.

    The floor's level is the barometric height of the IMU minus its height over the feet. While
    the feet stay put, a change of that is the barometer's drift, and is forgotten.
    """

    def __init__(self, setup: Setup) -> None:
        self._link = setup.links.index(setup.imus[chosen_imu(setup)])
        self._causal = np.zeros(STATE_WIDTH)
        self._causal[OFFSET], self._causal[HAS_PLATES] = math.nan, setup.has_plates
        self._smoothed = self._causal.copy()

    def update(self, sweep: Sweep) -> None:
        sweep.extras["floor"] = np.zeros(len(sweep))
        self._lift(self._causal, sweep)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        self._lift(self._smoothed, sweep.rows(keep))

    def _lift(self, state: Array, sweep: Sweep) -> None:
        extras = sweep.extras
        arrays = extras["height"], extras["position"], POSTURE.of(sweep), extras["floor"]
        _lift(state, self._link, sweep.dt, sweep.out, *arrays)


@kernel
def _lift(
    state: Array,
    link: int,
    dt: Array,
    out: Array,
    height: Array,
    position: Array,
    posture: Array,
    applied: Array,
) -> None:
    for n in range(len(out)):
        row, step = out[n], min(dt[n], _FOLLOW_S)
        seen = height[n, 0] - (position[n, link, Z] - applied[n])
        if not math.isnan(seen + row[VELOCITY + Z]):
            if math.isnan(state[OFFSET]):
                state[OFFSET] = seen
            state[RIDE] += (height[n, 1] - row[VELOCITY + Z] - state[RIDE]) * step / _RIDE_S
            gap = seen - state[OFFSET] - state[LEVEL]
            starts = abs(gap) > _RIDE_M and abs(state[RIDE]) > _RIDE_M_S
            state[IS_RIDING] = starts or (state[IS_RIDING] > 0 and abs(state[RIDE]) > _STOP_M_S)
            if row[columns.CARRIED] and state[HAS_PLATES]:  # the plates are the floor
                state[LEVEL] -= state[LEVEL] * step / _RIDE_S
                state[OFFSET], state[VARIANCE] = seen - state[LEVEL], 0.0
            elif posture[n]["stepping"] or state[IS_RIDING]:
                state[LEVEL] += gap * step / _FOLLOW_S
                state[VARIANCE] = max(0.0, state[VARIANCE] + height[n, 2] - state[LAST_VARIANCE])
                row[VELOCITY + Z], row[VELOCITY_VARIANCE + Z] = height[n, 1], height[n, 3]
                row[columns.CROSS_COVARIANCE + Z] = 0.0
            else:
                state[OFFSET] += gap * step / _FORGET_S
            state[LAST_VARIANCE] = height[n, 2]
        row[COM + Z] += state[LEVEL]
        row[COM_VARIANCE + Z] += state[VARIANCE]
        row[columns.FLOOR] += state[LEVEL] - applied[n]
        shift_body(position[n], posture[n], Z, state[LEVEL] - applied[n])
        applied[n] = state[LEVEL]
