"""Whether a change of pressure is a change of height.

Samples are averaged in blocks of 0.2 s, which makes fast, slow and filtered barometers alike. A
two-sided CUSUM watches the blocks' residuals. When it trips, the barometer's offset is set free,
so the height follows the IMU alone, until the offset has been steady for over a second.
"""

import math
from typing import Any

from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height import plan
from com_estimation.fusion.height.kalman import B, C, V, Z
from com_estimation.fusion.height.plan import (
    AIR,
    BAROMETER,
    BLAMELESS,
    CALM,
    DISTURBED,
    FREE,
    MEASURED,
    MEASURED_VARIANCE,
    NOISE,
    TURNING,
)

FREED = 1.0  # m^2 added to the offset's variance in each disturbed block
BUILDING_M = 4.0  # 47 Pa; no door or fan keeps changing the pressure beyond this

_BLOCK_S = 0.195
_MIN_SD = 0.01  # m, of a block
_WARM_UP = 8.0  # blocks, in which the noise is not yet known
_TIMING_S = 0.03  # by which the barometer may lag
_SLACK, _ALARM = 1.0, 3.5  # of the CUSUM, in standard deviations
_WARY_S, _WARY_ALARM = 5.0, 2.0  # a door that has opened is likely to close
_DOUBT_M_S = 0.01  # an alarm may also be the velocity's fault
_STEADY_S = 1.2
_BLAME_S = 2.0
_GAP_DRIFT = 0.01  # m/s that the offset may drift unseen


def air_memory(noise_m: float | None) -> Array:
    return plan.memory(
        given=math.nan if noise_m is None else noise_m**2,
        noise=0.05**2,  # variance of a block
        burst=0.0,  # the same over the last few blocks
        blocks=0.0,
        age_s=0.0,  # since the last block
        unaided_s=0.0,  # since the last sample
        total=0.0,
        count=0.0,
        last=0.0,  # barometric minus estimated height in the last block
        high=0.0,
        low=0.0,
        disturbed_s=0.0,  # for how long; 0 when the air is calm
        steady_s=0.0,
        calm_s=_WARY_S,
        level=0.0,  # what the offset has been steady at
        first_offset=0.0,
        first_height=0.0,
    )


@subroutine
def listen(m: Any, row: Array, dt: float, x: Array, p: Array) -> None:
    """Gather the row's pressure sample, and fill the measurement columns when a block is full."""
    m.age_s += dt
    m.unaided_s += dt
    row[AIR] = DISTURBED if m.disturbed_s > 0.0 else CALM
    if m.unaided_s > 2.0:
        row[NOISE + C] += 2.0 * _GAP_DRIFT**2 * m.unaided_s * dt
        p[C, C] += 2.0 * _GAP_DRIFT**2 * m.unaided_s * dt
    if math.isnan(row[BAROMETER]):
        return
    if m.unaided_s > 1.0:
        m.total = m.count = 0.0
    m.total += row[BAROMETER] - x[Z]
    m.count += 1.0
    m.unaided_s = 0.0
    if m.age_s < _BLOCK_S:
        return
    offset, age_s = m.total / m.count, min(m.age_s, 1.0)
    if m.blocks > 0.0:
        _learn_noise(m, (offset - m.last) ** 2 / 2)
    variance = max(m.noise, _MIN_SD**2) if math.isnan(m.given) else m.given / m.count
    variance += (_TIMING_S * x[V]) ** 2
    m.blocks += 1.0
    variance *= 1.0 + (_WARM_UP / m.blocks) ** 4
    m.age_s = m.total = m.count = 0.0

    row[MEASURED], residual = offset + x[Z], offset - x[C]
    doubt = p[Z, Z] + 2.0 * p[Z, C] + p[C, C]
    if math.isnan(row[TURNING]) and row[FREE] > 0.0:
        # Nothing can contradict the barometer, so whatever is sudden counts as noise.
        m.disturbed_s = m.high = m.low = 0.0
        variance = max(variance, 4.0 * m.burst)
        variance *= max(1.0, residual**2 / (4.0 * (variance + doubt)))
    elif m.disturbed_s > 0.0:
        _follow(m, row, offset, variance, age_s, x, p)
    else:
        score = residual / math.sqrt(variance + doubt)
        m.high, m.low = max(m.high + score - _SLACK, 0.0), max(m.low - score - _SLACK, 0.0)
        m.calm_s += age_s
        if max(m.high, m.low) > (_WARY_ALARM if m.calm_s < _WARY_S else _ALARM):
            row[NOISE + V] += row[FREE] * _DOUBT_M_S**2
            p[V, V] += row[FREE] * _DOUBT_M_S**2
            m.high = m.low = m.steady_s = m.calm_s = 0.0
            m.disturbed_s, m.level = age_s, offset
            m.first_offset, m.first_height = x[C], x[Z]
    if m.disturbed_s > 0.0:
        row[AIR] = DISTURBED
        row[NOISE + C] += FREED + residual**2
        p[C, C] += FREED + residual**2
    row[MEASURED_VARIANCE], m.last = variance, row[MEASURED] - x[Z]


@subroutine
def _learn_noise(m: Any, sample: float) -> None:
    """A mean of clipped squares, so that one step hardly moves it; quick at the start."""
    share = max(0.02, 1.0 / (m.blocks + 3.0))
    m.noise += share * (min(sample, 8.0 * m.noise + 1e-6) - m.noise)
    m.burst = max(0.5 * (m.burst + sample), 0.85 * m.burst)


@subroutine
def _follow(
    m: Any, row: Array, offset: float, variance: float, age_s: float, x: Array, p: Array
) -> None:
    """End a disturbance when the offset is steady, or when it turns out to be the IMU's fault."""
    m.disturbed_s += age_s
    m.steady_s += age_s
    if abs(offset - m.level) > 2.5 * math.sqrt(2.0 * variance):
        m.level, m.steady_s = offset, 0.0
    if m.steady_s >= _STEADY_S:
        m.disturbed_s = 0.0
        return
    shift, travel = offset - m.first_offset, x[Z] - m.first_height
    unmoved = abs(shift + travel) < 0.3 * abs(shift)  # only the estimate has moved
    if m.steady_s == 0.0 and m.disturbed_s > _BLAME_S and (unmoved or abs(shift) > BUILDING_M):
        speed = shift / m.disturbed_s
        x[Z] += x[C] - m.first_offset
        x[C], x[V] = m.first_offset, x[V] + speed
        p[Z, Z] += 1.0
        p[V, V] += speed**2
        p[B, B] += 0.03**2
        row[AIR] = BLAMELESS
        m.disturbed_s = 0.0
