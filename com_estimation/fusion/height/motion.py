"""How far to trust the accelerometer in each row, and whether the wearer is at rest."""

import math
from typing import Any

from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height import plan
from com_estimation.fusion.height.kalman import B, C, V, Z, bias
from com_estimation.fusion.height.plan import (
    ACCELERATION,
    DT,
    EFFECTS,
    ERRORS,
    FORCE,
    FREE,
    INPUT,
    NOISE,
    SIDEWAYS,
    STILL_VARIANCE,
    SURGE,
    TRUST,
    TURNING,
)

# Random walks, as the standard deviation after one second.
_MIN_NOISE = 0.002  # m/s, from the accelerometer's own noise
_PER_ACCELERATION = 0.0015  # m/s for each m/s^2: errors of tilt and scale
_PER_SURGE = 0.01  # the same, of acceleration that lasts, as its errors then add up
_PER_TURNING = 0.002  # m/s for each rad/s
_PER_SHOCK = 0.0005  # m/s for each (m/s^2)^2 above _SHOCK: clipping and aliasing
_SHOCK = 15.0
_BIAS_WALK = 0.0003  # m/s^2
_BIAS_PER_TURNING = 0.0003  # m/s^2 for each rad/s
_AIR_WALK = 0.01  # m; 0.12 Pa
_AIR_PER_SPEED = 0.01  # m for each m/s: the air is not at the stated temperature
_BLIND_WALK = 0.12  # m/s: what a person's mean velocity does, where it is not measured
_BLIND_NOISE = 0.03  # m/s, from a quiet accelerometer that has no gyroscope
_BLIND_ACTIVITY = 0.25  # m/s^2 at which such an accelerometer is half trusted

_MAX_DT_S = 0.25  # a longer step is a gap in the data
_REST_EVERY_S = 0.1
_REST_AFTER_S = 0.9
_REST_SD = 0.003  # m/s: breathing and sway
_REST_TURNING = 0.12  # rad/s
_REST_SPAN_S = 0.6  # over which the velocity must not change by more than _REST_SD
_REST_JOLT = 0.04  # m/s^2, beyond the noise
_REST_SPEED = 0.1  # m/s; a lift feels like rest, but is faster
_UNAIDED_S = 3.0  # without the barometer for this long, the velocity is drawn towards zero
_UNAIDED_VARIANCE = 2.5  # (m/s)^2 every _REST_EVERY_S


def motion_memory(noise_m_s2: float | None) -> Array:
    return plan.memory(
        given=noise_m_s2 is not None,
        noise=(noise_m_s2 or 0.03) ** 2,  # variance of one sample
        last=math.nan,
        mean=math.nan,  # acceleration over 0.15 s
        activity=0.0,  # recent deviation from that mean
        turning=0.0,
        quiet_s=0.0,
        drift=0.0,  # mean acceleration while quiet
        due_s=0.0,
        resting=0.0,
    )


@subroutine
def weigh(m: Any, row: Array, dt: float, speed: float) -> None:
    """Fill the prediction columns of a row."""
    acceleration, turning = row[ACCELERATION], row[TURNING]
    row[DT], row[FREE] = min(dt, _MAX_DT_S), 1.0 - m.resting
    row[NOISE + Z] = 0.0
    row[NOISE + C] = (_AIR_WALK**2 + (_AIR_PER_SPEED * speed) ** 2) * dt
    row[NOISE + B] = _BIAS_WALK**2 * dt
    if math.isnan(acceleration) or dt > _MAX_DT_S:
        # Just after the last sample of an IMU the velocity may be anything.
        lost = 0.0 if math.isnan(m.last) else 0.25
        row[DT], row[FREE] = (dt if dt < 2.0 else 0.0), 1.0
        row[INPUT] = row[TRUST] = m.quiet_s = m.resting = 0.0
        row[NOISE + Z] = 0.0 if dt <= _MAX_DT_S else (0.25 * dt) ** 2
        row[NOISE + V] = lost + _BLIND_WALK**2 * min(dt, 10.0)
        m.last = math.nan
        return

    if math.isnan(m.last):
        row[NOISE + V] = 0.0 if math.isnan(m.mean) else 0.25
        m.mean = m.last = acceleration
    else:
        row[NOISE + V] = 0.0
    share = dt / (0.15 + dt)
    m.mean += share * (acceleration - m.mean)
    if not m.given and m.turning < _REST_TURNING:
        sample = min((acceleration - m.last) ** 2 / 2, 10 * m.noise + 1e-6)
        m.noise += dt / (2.0 + dt) * (sample - m.noise)
    m.last = acceleration

    if math.isnan(turning):
        now = abs(acceleration - m.mean) + 0.3 * row[SIDEWAYS]
        m.activity = max(now, m.activity * (1.0 - dt / (0.7 + dt)))
        m.turning = m.activity * _REST_TURNING / _BLIND_ACTIVITY
        trust = 1.0 / (1.0 + (m.activity / _BLIND_ACTIVITY) ** 4)
        row[NOISE + V] += (_BLIND_NOISE**2 + (1.0 - trust) * _BLIND_WALK**2) * dt
        row[NOISE + B] += (1.0 - trust) * 0.01**2 * dt
    else:
        m.turning += share * (turning - m.turning)
        trust, shock = 1.0, max(abs(row[FORCE]) - _SHOCK, 0.0)
        row[NOISE + V] += dt * (
            max(m.noise * dt, _MIN_NOISE**2)
            + _PER_ACCELERATION**2 * (acceleration**2 + row[SIDEWAYS] ** 2)
            + (_PER_SURGE * row[SURGE]) ** 2
            + (_PER_TURNING * turning) ** 2
            + (_PER_SHOCK * shock**2) ** 2
        )
        row[NOISE + B] += (_BIAS_PER_TURNING * turning) ** 2 * dt
    row[INPUT], row[TRUST] = trust * acceleration, trust


@subroutine
def rest(m: Any, row: Array, x: Array, p: Array, unaided_s: float) -> None:
    """Decide whether the row measures a velocity of zero.

    A quiet IMU is not enough, for a lift or a slow movement is quiet too. The velocity that the
    filter already has must be zero within its uncertainty.
    """
    dt = row[DT]
    error, bias_sd = bias(x, row), math.sqrt(max(_bias_variance(p, row), 0.0))
    speed_limit = 3.0 * math.sqrt(p[V, V] + _REST_SD**2)
    if unaided_s < _UNAIDED_S:
        speed_limit = min(speed_limit, _REST_SPEED + min(math.sqrt(p[V, V]), _REST_SPEED))
    span = min(m.quiet_s, _REST_SPAN_S) + dt + 1e-9
    m.drift += dt / span * (row[INPUT] - m.drift)
    quiet = (
        row[TRUST] > 0.5
        and m.turning < _REST_TURNING
        and abs(x[V]) < speed_limit
        and abs(m.mean - error) < _REST_JOLT + 3.0 * (math.sqrt(m.noise * dt / 0.3) + bias_sd)
        and abs(m.drift - row[TRUST] * error)
        < _REST_SD / span + 2.2 * math.sqrt(m.noise * dt / span + bias_sd**2)
    )
    m.quiet_s = m.quiet_s + dt if quiet else 0.0
    m.resting = 1.0 if m.quiet_s >= _REST_AFTER_S else 0.0
    m.due_s -= dt
    if m.due_s <= 0.0 and (m.resting or unaided_s >= _UNAIDED_S):
        row[STILL_VARIANCE] = _REST_SD**2 if m.resting else _UNAIDED_VARIANCE
        m.due_s = _REST_EVERY_S - 1e-6


@subroutine
def _bias_variance(p: Array, row: Array) -> float:
    total = 0.0
    for j in range(ERRORS):
        for k in range(ERRORS):
            weight = row[EFFECTS + j] * row[EFFECTS + k]
            total += weight * p[B + j, B + k]
    return total
