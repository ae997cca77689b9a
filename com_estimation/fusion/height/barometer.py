"""Learns a barometer's noise from how it differs from the IMU, and weighs its samples.

Samples are averaged over a step, which makes fast, held and interpolated barometers alike. The
residual r is that mean less the height that the IMU has added up. Its second difference over a
time T is free of the IMU's error in velocity. With white noise R and wander W it has the variance

    V(T) = 6 R + W (6 - 8 p + 2 p^2),    p = exp(-T / wander_s)

Two spans, one sample and about 1.5 s, give R and W. Smoothing hides noise from the first only.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array

_KEPT = 20  # residuals
_LONG_SPAN_S, _DOOR_SPAN_S = 1.5, 0.6
_MOST_WANDER_SD = 0.5  # m
_OUTLIER = 6.0  # variances
_LEAST_SMOOTHNESS = 0.1
_CALM_M_S = 0.3  # at a higher speed, an error of the IMU could pass for smoothing
_FIRST_WEIGHT_S = 1.5  # of data that `first_wander_sd` counts for
_GAP_S = 2.5
_GAP_DRIFT = 0.01  # m/s that the offset may drift unseen

BAROMETER: dict[str, float | Array] = {
    "unaided_s": 0.0,  # since the last sample
    "sample_sum": 0.0,  # of barometric minus estimated height, in this step
    "sample_count": 0.0,
    "period_s": 0.0,  # between steps that have samples
    "since_s": 0.0,  # since the last such step
    "inertial_height": 0.0,  # the sum of the predicted changes of height
    "residuals": np.zeros(_KEPT),  # newest first
    "residual_count": 0.0,  # since the last gap
    "learnt_s": 0.0,
    "short_variance": 6 * 0.05**2,  # V of one sample
    "long_variance": 0.0,
    "long_learnt_s": 0.0,
    "change_variance": 0.15**2,  # of r's change over the time that a door takes
    "burst_variance": 0.0,  # of r's last few changes, not clipped
    "white_variance": 0.05**2,  # R
    "wander_variance": math.nan,  # W
    "smoothness": 0.5,  # near 0 for white noise, and 1 for a barometer that filters and so lags
    "mean_velocity": 0.0,
    "recent_speed": 0.0,  # the peak of the last few seconds
    "timing_variance": 0.0,  # that the error of its timing adds at that speed
    "sudden_change": 0.0,  # of r, if it is too quick and large for noise; else 0
}


@subroutine
def gather(state: Record, row: Record, dt: float) -> None:
    state.unaided_s += dt
    if not math.isnan(row.barometer):
        state.sample_sum += row.barometer - row.height
        state.sample_count += 1.0
        state.unaided_s = 0.0


@subroutine
def weigh(params: Record, state: Record, row: Record, lag_s: float, step: Record) -> None:
    """Fill the barometer's part of the step that ends with `row`."""
    share = step.dt / (1.0 + step.dt)
    state.mean_velocity += share * (row.velocity - state.mean_velocity)
    state.recent_speed = max(abs(row.velocity), state.recent_speed * (1.0 - share / 3))
    state.since_s += step.dt
    if math.isnan(state.wander_variance):
        state.wander_variance = params.first_wander_sd**2
    slowness_s = max(state.period_s - step.dt, 0.0)
    if state.long_variance and state.recent_speed < _CALM_M_S:
        whiteness = state.short_variance / state.long_variance
        state.smoothness = max(1.0 - 2.0 * whiteness, _LEAST_SMOOTHNESS)
    state.smoothness = min(max(state.smoothness, slowness_s), 1.0)
    step.lag_effect, step.wander_variance = (
        state.smoothness * state.mean_velocity,
        state.wander_variance,
    )
    step.offset_noise = step.dt * (
        params.offset_walk**2
        + (params.offset_walk_per_speed * row.velocity) ** 2
        + (2.0 * _GAP_DRIFT**2 * state.since_s if state.since_s > _GAP_S else 0.0)
    )
    step.barometer = step.barometer_variance = math.nan
    if state.sample_count == 0.0:
        return

    step.barometer = row.height + state.sample_sum / state.sample_count
    if state.since_s > max(_GAP_S, 3 * state.period_s):
        state.residual_count = 0.0
    elif state.residual_count > 0.0:
        weight = 0.1 if state.period_s else 1.0
        state.period_s += weight * (state.since_s - state.period_s)
    for k in range(_KEPT - 1, 0, -1):
        state.residuals[k] = state.residuals[k - 1]
    state.residuals[0] = step.barometer + lag_s * step.lag_effect - state.inertial_height
    state.residual_count += 1.0

    timing_m = (params.timing_s + params.timing_periods * slowness_s) * state.recent_speed
    state.timing_variance = timing_m**2
    _find_sudden_change(params, state, slowness_s, timing_m)
    _learn(params, state, timing_m)
    given = params.barometer_sd**2 / state.sample_count
    step.barometer_variance = (state.white_variance if math.isnan(given) else given) + timing_m**2
    state.sample_sum = state.sample_count = state.since_s = 0.0


@subroutine
def _find_sudden_change(params: Record, state: Record, slowness_s: float, timing_m: float) -> None:
    """Between the samples of a slow barometer, a door must outdo a lift that sets off."""
    state.sudden_change = 0.0
    if state.residual_count < 2.0:
        return
    back = max(1, int(min(_DOOR_SPAN_S / state.period_s + 0.5, state.residual_count - 1, 3.0)))
    change = state.residuals[0] - state.residuals[back]
    usual = math.sqrt(state.change_variance + timing_m**2)
    if abs(change) > max(params.least_door + slowness_s, params.door_sds * usual):
        state.sudden_change = change
    square = (state.residuals[0] - state.residuals[1]) ** 2 / 2
    state.burst_variance = max(0.5 * (state.burst_variance + square), 0.85 * state.burst_variance)
    state.learnt_s += state.period_s
    share = state.period_s / min(state.learnt_s + state.period_s, params.learning_s)
    state.change_variance = _clipped_mean(state.change_variance, change**2, share)


@subroutine
def _learn(params: Record, state: Record, timing_m: float) -> None:
    is_fast = timing_m**2 > state.white_variance + state.wander_variance
    if state.residual_count < 3.0 or is_fast or state.disagreement_s > 0.0:
        return
    r, period = state.residuals, state.period_s
    share = period / min(state.learnt_s + period, params.learning_s)
    state.short_variance = _clipped_mean(state.short_variance, (r[0] - 2 * r[1] + r[2]) ** 2, share)
    back = min(max(2, int(_LONG_SPAN_S / period + 0.5)), (_KEPT - 1) // 2)
    short, long = _wander_gain(params, period), _wander_gain(params, back * period)
    if state.residual_count > 2 * back:
        state.long_learnt_s += period
        square = (r[0] - 2 * r[back] + r[2 * back]) ** 2
        ceiling = 6 * state.white_variance + long * state.wander_variance
        is_outlier = square > _OUTLIER * ceiling  # more likely a knock than the barometer
        seconds = params.learning_s if is_outlier else min(state.long_learnt_s, params.learning_s)
        square = min(square, _OUTLIER * ceiling)
        state.long_variance += period / seconds * (square - state.long_variance)
        learnt = max(state.long_variance - state.short_variance, 0.0) / (long - short)
        doubt = (_FIRST_WEIGHT_S / (_FIRST_WEIGHT_S + state.long_learnt_s)) ** 2
        wander = doubt * params.first_wander_sd**2 + (1.0 - doubt) * learnt
        state.wander_variance = min(max(wander, params.least_wander_sd**2), _MOST_WANDER_SD**2)
    white = (
        state.short_variance - min(short * state.wander_variance, state.short_variance / 2)
    ) / 6
    state.white_variance = max(white, params.least_white_sd**2)


@subroutine
def _wander_gain(params: Record, span_s: float) -> float:
    p = math.exp(-span_s / params.wander_s)
    return 6.0 - 8.0 * p + 2.0 * p * p


@subroutine
def _clipped_mean(variance: float, square: float, share: float) -> float:
    """A running mean of squares that one door hardly moves."""
    return variance + share * (min(square, 9.0 * variance + 1e-6) - variance)
