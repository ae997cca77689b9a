"""Keeps the reported height from jumping and from creeping.

A Kalman correction mostly mends an old error, and a controller would read it as a movement. So
part of each is let in over several seconds. And weather is too slow for the accelerometer to
contradict: while the wearer moves about on one level, the slow change of the mean is taken out.
"""

from typing import Any

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.fusion.height import plan
from com_estimation.fusion.height.plan import DT, FREE

_HELD_BACK = 0.6  # of each correction
_RELEASE_S = 15.0
_MAX_HELD_M = 0.1
_START_S = 3.0  # in which the first velocity and bias are found, and nothing is held back

_LEVEL_M = 0.08  # the mean height must stay within this
_LEVEL_AFTER_S = 6.0
_LEVEL_S = 4.0  # time constant
_WEATHER_M_S = 0.012  # 500 Pa an hour; a faster change is movement


class Level:
    def __init__(self) -> None:
        self._memory = plan.memory(
            age_s=0.0,
            height=0.0,
            velocity=0.0,
            held=0.0,
            mean=0.0,
            anchor=0.0,
            level_s=0.0,
            weather=0.0,
        )

    def __call__(self, rows: Array, height: Array, causal: bool) -> None:
        """Change `height` (n, 4) in place. A smoothed one has no corrections to hold back."""
        _level(self._memory, rows, height, _HELD_BACK if causal else 0.0)


@kernel
def _level(memory: Array, rows: Array, height: Array, share: float) -> None:
    m: Any = memory[0]
    for i in range(len(rows)):
        z, v, step = height[i, 0], height[i, 1], rows[i, FREE] * rows[i, DT]
        correction = z - m.height - step * (v + m.velocity) / 2
        held = m.held * _RELEASE_S / (_RELEASE_S + rows[i, DT]) + share * correction
        m.age_s += rows[i, DT]
        if m.age_s < _START_S:
            held = 0.0
        m.height, m.velocity, m.held = z, v, min(max(held, -_MAX_HELD_M), _MAX_HELD_M)
        z -= m.held + m.weather

        m.mean += rows[i, DT] / (1.0 + rows[i, DT]) * (z - m.mean)
        m.level_s += step
        if abs(m.mean - m.anchor) > _LEVEL_M:
            m.anchor, m.level_s = m.mean, 0.0
        if m.level_s - step < _LEVEL_AFTER_S <= m.level_s:
            m.anchor = m.mean
        if m.level_s >= _LEVEL_AFTER_S:
            rate = (m.mean - m.anchor) / (_LEVEL_S + step)
            m.weather += min(max(rate, -_WEATHER_M_S), _WEATHER_M_S) * step
        height[i, 0] = z
        height[i, 2] += m.held**2
