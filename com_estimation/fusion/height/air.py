"""Decides who is wrong when the barometer and the IMU disagree, within bounds.

    A sudden change            is a door: the offset is set free, and the IMU carries the height.
    A lasting disagreement     moves the offset at rest or on a level, and otherwise the height.

The barometer overrules the IMU, and what was put down to the air is given back to the height, when

    a sudden change goes on for longer than a door does, and the wearer is not at rest;
    neither rest nor a level follows a door;
    the pressure drifts too far for weather or a fan: a ramp, or a ride whose start was not felt.

Level steps, as leg sensors see them, excuse any drift.
"""

import math

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height.model import X

DOOR_VARIANCE = 1.0  # m^2 added to the offset's in each step of a door
_SETTLE_S = 0.3  # for which a door may still be moving after its last sudden change
_LASTING_S = 1.0  # for which the barometer has been too far off, to one side
_LASTING_SDS = 2.5
_GAIN_SHARE = 0.2  # of a wrong velocity that may have come from a wrong gain, or spoilt it
_SETTLED_S = 6.0
_MEAN_S = 2.0  # of the difference whose drift is watched
_BARRED_S = 20.0  # after an overruling, no level is believed for this long

AIR = {
    "door_s": 0.0,  # how long the pressure has been changing suddenly
    "settle_s": 0.0,
    "difference": math.nan,  # barometric minus estimated height, when last measured
    "door_change": 0.0,  # of that difference, in this door
    "rejected": 0.0,  # in the doors that no rest or level has followed yet
    "rejected_s": 0.0,
    "mean_difference": math.nan,  # low-passed, and without the doors
    "drift": 0.0,  # of that mean, beyond the weather
    "drift_total": 0.0,  # and with it
    "drift_s": 0.0,
    "rest_drift": 0.0,  # the same, in this rest
    "rest_drift_s": 0.0,
    "settled_offset": 0.0,  # before a growing error of the IMU could spoil it
    "excess": 0.0,
    "disagreement_s": 0.0,
    "ignored_s": 0.0,  # how long a changing pressure has been put down to the air
}


@subroutine
def arbitrate(params: Record, state: Record, kf: Record, row: Record, step: Record) -> None:
    """Add to the noise of a step that has a barometric height."""
    x, dt = kf["x"], max(state.period_s, step.dt)
    difference = step.barometer + x[X.lag] * step.lag_effect - row.height
    if state.residual_count == 1.0:  # the first sample, or the first after a gap
        state.difference = state.mean_difference = difference
    change, state.difference = difference - state.difference, difference
    innovation = difference - x[X.offset] - x[X.wander] - x[X.slow_wander]
    is_held = step.at_rest > 0.0 or state.is_level > 0.0
    may_jump = is_held or state.ignored_s > 0.0 or state.residual_count < 3.0
    share = 1.0 if may_jump else dt / (_SETTLED_S + dt)
    state.settled_offset += share * (x[X.offset] - state.settled_offset)
    excess = difference - state.settled_offset  # what noise and wander must explain
    if math.isnan(row.turning) and not step.at_rest:
        # Nothing can contradict the barometer, so whatever is sudden counts as noise.
        step.barometer_variance = max(step.barometer_variance, 4.0 * state.burst_variance)
        step.barometer_variance = max(step.barometer_variance, innovation**2 / 4.0)
        state.mean_difference = difference
        state.door_s = state.door_change = state.rest_drift = state.ignored_s = 0.0
        return

    is_door = _follow_door(params, state, change, dt)
    is_large = abs(excess) > _LASTING_SDS * _excess_sd(params, kf["P"], step) and not is_door
    is_same = excess * state.excess > 0.0
    state.disagreement_s = state.disagreement_s + dt if is_large and is_same else 0.0
    state.excess = excess
    is_lasting = state.disagreement_s > max(_LASTING_S, 2.5 * dt)
    if is_door:
        step.door_noise = DOOR_VARIANCE + innovation**2
    elif is_lasting and is_held:
        step.door_noise = min(excess**2, 0.9 * DOOR_VARIANCE)
    elif is_lasting:
        door = state.rejected if state.rejected * excess > 0.0 else 0.0  # was the same error
        seconds = max(state.disagreement_s, state.rejected_s if door else 0.0)
        _doubt_imu(state, row, step, excess + door, seconds)
        step.height_shift = excess + door
        step.offset_shift = state.settled_offset - x[X.offset] - door
        state.rejected -= door
    state.ignored_s = state.ignored_s + dt if step.door_noise else max(state.ignored_s - dt, 0.0)

    state.rejected_s = state.rejected_s + dt if state.rejected else 0.0
    if is_held:
        state.rejected = 0.0
    if not is_door:
        _follow_drift(params, state, difference, dt, step.at_rest > 0.0)
    if row.level_steps:
        state.drift = 0.0
    metres, seconds = _beyond_bounds(params, state, step.at_rest > 0.0)
    if seconds:
        _doubt_imu(state, row, step, metres, seconds)
        step.height_shift, step.offset_shift = metres, x[X.wander] + x[X.slow_wander] - metres
        _release(state, step)


@subroutine
def _beyond_bounds(params: Record, state: Record, at_rest: bool) -> tuple[float, float]:
    """The metres that cannot be the air's doing, and the seconds that they took; else zeros."""
    is_long = state.door_s > params.longest_door_s
    if is_long and (not at_rest or abs(state.door_change) > params.most_drift_at_rest):
        return state.door_change, state.door_s + _SETTLE_S
    rest_drift = state.rest_drift + state.difference - state.mean_difference
    if (
        state.door_s == 0.0
        and abs(state.rest_drift) > 1.0
        and abs(rest_drift) > params.most_drift_at_rest
    ):
        return rest_drift, state.rest_drift_s
    if abs(state.drift) > params.most_drift + math.sqrt(state.wander_variance):
        return state.drift_total, state.drift_s
    if state.rejected_s > params.unconfirmed_door_s:
        return state.rejected, state.rejected_s + params.longest_door_s
    return 0.0, 0.0


@subroutine
def _excess_sd(params: Record, P: Array, step: Record) -> float:
    noise = step.barometer_variance + (1.0 + params.slow_wander_share**2) * step.wander_variance
    known = P[X.height, X.height] + 2.0 * P[X.height, X.offset] + P[X.offset, X.offset]
    return math.sqrt(noise + known)


@subroutine
def _follow_door(params: Record, state: Record, change: float, dt: float) -> bool:
    state.settle_s = _SETTLE_S if state.sudden_change else state.settle_s - dt
    if state.settle_s > 0.0:
        if state.door_s == 0.0:  # it began a step or two before it stood out
            change = state.sudden_change
        state.door_s += dt
        state.door_change += change
        return True
    if state.door_s > params.longest_door_s:
        state.rest_drift += state.door_change
        state.rest_drift_s += state.door_s
    else:
        state.rejected += state.door_change
    state.mean_difference += state.door_change
    state.door_s = state.door_change = 0.0
    return False


@subroutine
def _follow_drift(
    params: Record, state: Record, difference: float, dt: float, at_rest: bool
) -> None:
    """Add up the change of the mean difference, less what the weather may have done."""
    change = dt / (_MEAN_S + dt) * (difference - state.mean_difference)
    state.mean_difference += change
    if not (at_rest or state.is_level) or state.timing_variance > state.wander_variance + 0.01:
        change = 0.0  # the height is free to follow, or the barometer is still catching up
    weather = params.weather_speed * dt
    if at_rest:
        state.rest_drift = _shrink(state.rest_drift + change, weather)
        state.rest_drift_s = state.rest_drift_s + dt if state.rest_drift else 0.0
        change = 0.0
    elif state.level_s == 0.0:
        state.rest_drift = state.rest_drift_s = 0.0
    before, state.drift = state.drift, _shrink(state.drift + change, weather)
    state.drift_total += change
    state.drift_s += dt
    if before * state.drift <= 0.0:
        state.drift_total, state.drift_s = state.drift, dt


@subroutine
def _shrink(value: float, by: float) -> float:
    return math.copysign(max(abs(value) - by, 0.0), value)


@subroutine
def _doubt_imu(state: Record, row: Record, step: Record, metres: float, seconds: float) -> None:
    """Let the barometer correct an error of `metres` that has grown for `seconds`."""
    row.overruled, step.overruled_s, step.overruled_speed = metres, seconds, metres / seconds
    step.height_noise += metres**2
    step.velocity_noise += step.overruled_speed**2
    step.gain_noise += (_GAIN_SHARE * step.overruled_speed / seconds) ** 2
    step.forgets_wander = 1.0
    state.disagreement_s = state.residual_count = 0.0


@subroutine
def _release(state: Record, step: Record) -> None:
    """Drop the rest or the level that held the height, and start counting anew."""
    step.door_noise = 0.0
    step.at_rest, step.still_variance, step.level_variance = 0.0, math.nan, math.nan
    state.quiet_s, state.is_level, state.barred_s = 0.0, 0.0, _BARRED_S
    state.door_s = state.settle_s = state.door_change = state.rejected = 0.0
    state.drift = state.rest_drift = state.rest_drift_s = 0.0
