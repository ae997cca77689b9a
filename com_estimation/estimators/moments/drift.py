"""Takes the slow error out of measured horizontal accelerations.

A tilt error of one degree reads as 0.17 m/s^2, which is 0.14 N m/kg at the ankle. Accelerations
that come up the chain from planted feet have no such error, but are poor in quick movement. So the
mean difference between the two over the last seconds is subtracted from the measured ones.
"""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.estimators.moments.newton_euler import Dynamics
from com_estimation.estimators.moments.signals import as_records

_MEMORY_S = 4.0
_DOUBT_S = 0.1  # as if there had been no difference for this long


class Drift:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._sums = dynamics, np.zeros(2 * len(dynamics.carriers) + 1)

    def remove(self, imus: Array, dt: Array, hindsight: bool = False) -> None:
        """Correct signals in place; with `hindsight`, from the seconds on both sides."""
        if not self._dynamics.measured:
            return
        excess = self._dynamics.excess(imus)
        sums = np.empty((len(dt), len(self._sums)))
        _fading_sums(excess, dt, self._sums, sums)
        if hindsight:
            later = np.empty_like(sums)
            _fading_sums(excess[::-1].copy(), dt[::-1].copy(), np.zeros_like(self._sums), later)
            sums += later[::-1]
        _subtract(sums, as_records(imus))


@kernel
def _fading_sums(excess: Array, dt: Array, sums: Array, out: Array) -> None:
    """Each column's integral, and last that of time, under a weight that fades with age."""
    for n in range(len(dt)):
        if not math.isnan(excess[n, 0]):
            step = min(dt[n], 0.1)
            for k in range(len(sums)):
                value = excess[n, k] if k < len(sums) - 1 else 1.0
                sums[k] += step * (value - sums[k] / _MEMORY_S)
        for k in range(len(sums)):
            out[n, k] = sums[k]


@kernel
def _subtract(sums: Array, imus: Array) -> None:
    for n in range(len(imus)):
        for s in range(imus.shape[1]):
            for axis in range(2):
                imus[n, s]["force"][axis] -= sums[n, 2 * s + axis] / (sums[n, -1] + _DOUBT_S)
