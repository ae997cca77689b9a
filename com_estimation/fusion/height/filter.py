"""The causal height filter, and its revision with hindsight."""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.fusion.height import kalman
from com_estimation.fusion.height.air import FREED, air_memory, listen
from com_estimation.fusion.height.kalman import (
    STATES,
    B,
    C,
    V,
    Z,
    measure_height,
    measure_still,
    predict,
)
from com_estimation.fusion.height.motion import motion_memory, rest, weigh
from com_estimation.fusion.height.plan import (
    AIR,
    BLAMELESS,
    DISTURBED,
    DT,
    FREE,
    MEASURED_VARIANCE,
    NOISE,
    OFFSET,
    STILL_VARIANCE,
)
from com_estimation.rig.tracof import Tracof

_REST_MARGIN_S = 0.4  # the filter notices this late that a rest has ended
_AIR_MARGIN_S = 1.0  # and that a disturbance has begun


class HeightFilter:
    def __init__(self, settings: Tracof) -> None:
        self._x, self._p = kalman.prior()
        self._gain = np.zeros(STATES + 2)
        self._motion = motion_memory(settings.acceleration_noise_m_s2)
        self._air = air_memory(settings.height_noise_m)

    def __call__(self, dt: Array, rows: Array) -> Array:
        """Height, velocity and their variances (n, 4). It completes the plan in `rows`."""
        out = np.empty((len(dt), 4))
        _filter(self._x, self._p, self._gain, self._motion, self._air, dt, rows, out)
        return out

    @property
    def unaided_s(self) -> float:
        """The time since the last fresh pressure sample."""
        return float(self._air["unaided_s"][0])

    @property
    def disturbed_s(self) -> float:
        return float(self._air["disturbed_s"][0])


@kernel
def _filter(
    x: Array, p: Array, gain: Array, motion: Array, air: Array, dt: Array, rows: Array, out: Array
) -> None:
    for i in range(len(dt)):
        row = rows[i]
        weigh(motion[0], row, dt[i], x[V])
        predict(x, p, row)
        rest(motion[0], row, x, p, air[0].unaided_s)
        if not math.isnan(row[STILL_VARIANCE]):
            measure_still(x, p, row, gain)
        listen(air[0], row, dt[i], x, p)
        if not math.isnan(row[MEASURED_VARIANCE]):
            measure_height(x, p, row, gain)
        row[OFFSET] = x[C]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = x[Z], x[V], p[Z, Z], p[V, V]


def smooth(rows: Array, causal: Array) -> Array:
    """As the filter's result, from all rows, with the height zero in the first. Revises `rows`."""
    time = np.cumsum(rows[:, DT])
    measured = ~np.isnan(rows[:, MEASURED_VARIANCE])
    wrong = np.zeros(len(rows), bool)
    calm = np.flatnonzero(rows[:, AIR] != DISTURBED)
    for end in np.flatnonzero(rows[:, AIR] == BLAMELESS):
        before = np.searchsorted(calm, end)
        wrong[calm[before - 1] if before else 0 : end + 1] = True
    wrong = _before(time, wrong, 2 * _AIR_MARGIN_S)
    rows[wrong, NOISE + V] += 0.3 * rows[wrong, DT]
    rows[wrong, NOISE + B] += 0.01**2 * rows[wrong, DT]
    rows[wrong, NOISE + C] = np.minimum(rows[wrong, NOISE + C], 1e-4 * rows[wrong, DT])
    rows[wrong, FREE] = 1.0

    disturbed = _before(time, (rows[:, AIR] == DISTURBED) & ~wrong, _AIR_MARGIN_S)
    rows[disturbed & measured, NOISE + C] += FREED
    rows[:, AIR] = disturbed

    moving = _before(time, rows[:, FREE] > 0, _REST_MARGIN_S)
    rows[moving & (rows[:, STILL_VARIANCE] < 1.0), STILL_VARIANCE] = np.nan
    rows[:, FREE] = moving

    x, p = kalman.prior(causal[0, 1])
    x[C] = rows[0, OFFSET] + causal[0, 0]
    return kalman.smooth(rows, x, p)


def _before(time: Array, marked: Array, seconds: float) -> Array:
    """True in the marked rows and for `seconds` before each."""
    coming = np.minimum.accumulate(np.where(marked, time, np.inf)[::-1])[::-1]
    return np.asarray(coming - time <= seconds)
