"""Integrates the acceleration over a step, weighs it, and decides whether the wearer is at rest."""

import math

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height.model import X, imu_error
from com_estimation.fusion.height.records import IMU_ERRORS

_MAX_DT_S = 0.25  # a longer time between rows is a gap in the data
_LOST_VARIANCE = 0.25  # (m/s)^2: on either side of a gap the velocity may be anything
_MEAN_S = 0.15
_BRISK_M_S2, _BRISK_RAD_S = 0.5, 0.25  # at which `gain_walk_moving` applies in full
_REST_SPAN_S = 0.6  # over which the velocity must not change by more than `rest_sd`
_START_S = 2.0  # in which the wearer is taken to stay at one height, to find the IMU's gain
_START_SD, _START_SD_S = 0.02, 0.15  # m/s, and more for each m/s^2 of activity
_UNAIDED_S = 3.0  # without the barometer for this long, the velocity is drawn towards zero
_UNAIDED_VARIANCE = 1.25  # (m/s)^2 in each step

MOTION = {
    "age_s": 0.0,
    "acceleration_variance": 0.03**2,  # of one sample
    "last_acceleration": math.nan,
    "mean_acceleration": math.nan,
    "activity": 0.0,  # recent deviation from that mean, m/s^2
    "turning": 0.0,  # mean, rad/s
    "trust": 0.0,  # the share of the acceleration that is integrated, 0 to 1
    "quiet_s": 0.0,
    "quiet_acceleration": 0.0,  # mean while quiet
    "error_variance": 1.0,  # of the acceleration, from the IMU's errors
}


@subroutine
def integrate(params: Record, state: Record, row: Record, dt: float, step: Record) -> None:
    """Add a row to the step."""
    state.age_s += dt
    step.dt += dt
    step.gain_noise += params.gain_walk**2 * dt
    if math.isnan(row.acceleration) or dt > _MAX_DT_S:
        step.height_noise += 0.0 if dt <= _MAX_DT_S else (0.25 * dt) ** 2
        step.velocity_noise += params.blind_walk**2 * min(dt, 10.0)
        if not math.isnan(state.last_acceleration):
            step.velocity_noise += _LOST_VARIANCE
        state.last_acceleration, state.trust = math.nan, 0.0
        dt, acceleration = dt if dt < 2.0 else 0.0, 0.0
    else:
        _weigh(params, state, row, dt, step)
        acceleration = state.trust * row.acceleration
    step.elapsed += dt
    step.rise += dt * (step.speed_gain + acceleration * dt / 2)
    step.speed_gain += acceleration * dt
    for k in range(IMU_ERRORS):
        effect = state.trust * row.effects[k]
        step.rise_effects[k] += dt * (step.speed_effects[k] + effect * dt / 2)
        step.speed_effects[k] += effect * dt
    row.elapsed, row.rise, row.speed_gain = step.elapsed, step.rise, step.speed_gain


@subroutine
def _weigh(params: Record, state: Record, row: Record, dt: float, step: Record) -> None:
    acceleration = row.acceleration
    if math.isnan(state.last_acceleration):
        step.velocity_noise += 0.0 if math.isnan(state.mean_acceleration) else _LOST_VARIANCE
        state.mean_acceleration = state.last_acceleration = acceleration
    share = dt / (_MEAN_S + dt)
    state.mean_acceleration += share * (acceleration - state.mean_acceleration)
    if not math.isnan(params.acceleration_sd):
        state.acceleration_variance = params.acceleration_sd**2
    elif state.turning < params.rest_turning:
        known = state.acceleration_variance
        sample = min((acceleration - state.last_acceleration) ** 2 / 2, 10 * known + 1e-6)
        state.acceleration_variance += dt / (2.0 + dt) * (sample - known)
    state.last_acceleration = acceleration
    now = abs(acceleration - state.mean_acceleration) + 0.3 * row.sideways
    state.activity = max(now, state.activity * (1.0 - dt / (0.7 + dt)))

    if math.isnan(row.turning):
        activity = state.activity / params.tilt_only_activity
        state.turning, state.trust = activity * params.rest_turning, 1.0 / (1.0 + activity**4)
        doubt = 1.0 - state.trust
        step.velocity_noise += (params.tilt_only_walk**2 + doubt * params.blind_walk**2) * dt
        step.gain_noise += doubt * 0.01**2 * dt
        return
    state.turning += share * (row.turning - state.turning)
    state.trust = 1.0
    step.velocity_noise += dt * (
        max(state.acceleration_variance * dt, params.velocity_walk**2)
        + params.walk_per_acceleration**2 * (acceleration**2 + row.sideways**2)
        + (params.walk_per_surge * row.surge) ** 2
        + (params.walk_per_turning * row.turning) ** 2
        + (params.walk_per_shock * max(abs(row.force) - params.shock, 0.0) ** 2) ** 2
    )
    briskness = min(max(state.activity / _BRISK_M_S2, state.turning / _BRISK_RAD_S), 1.0)
    step.gain_noise += (briskness**2 * params.gain_walk_moving) ** 2 * dt


@subroutine
def is_at_rest(params: Record, state: Record, kf: Record, row: Record, dt: float) -> bool:
    """A quiet IMU is not enough, for a lift or a slow movement is quiet too.

    The velocity that the filter already has must be zero within its uncertainty.
    """
    error, velocity_sd = imu_error(kf["x"], row.effects), math.sqrt(row.velocity_variance)
    speed_limit = 3.0 * math.hypot(velocity_sd, params.rest_sd)
    if state.unaided_s < _UNAIDED_S:
        speed_limit = min(speed_limit, params.rest_speed + min(velocity_sd, params.rest_speed))
        if velocity_sd > params.rest_velocity_sd and not (
            state.is_level or math.isnan(row.turning)
        ):
            speed_limit = 0.0
    span = min(state.quiet_s, _REST_SPAN_S) + dt + 1e-9
    if state.trust > 0.0:
        state.quiet_acceleration += dt / span * (row.acceleration - state.quiet_acceleration)
    noise = state.acceleration_variance * dt
    jolt_sd = math.sqrt(noise / (2 * _MEAN_S)) + math.sqrt(state.error_variance)
    is_quiet = (
        state.trust > 0.5
        and state.turning < params.rest_turning
        and abs(row.velocity) < speed_limit
        and abs(state.mean_acceleration - error) < params.rest_jolt + 3.0 * jolt_sd
        and abs(state.quiet_acceleration - error)
        < params.rest_sd / span + 2.2 * math.sqrt(noise / span + state.error_variance)
    )
    state.quiet_s = state.quiet_s + dt if is_quiet else 0.0
    return bool(state.quiet_s >= params.rest_after_s)


@subroutine
def still_variance(params: Record, state: Record, step: Record) -> float:
    """Of "the velocity is zero"; NaN if nothing says so."""
    if step.at_rest:
        return float(params.rest_sd**2)
    if state.age_s < _START_S and state.trust == 1.0:
        return float((_START_SD + _START_SD_S * state.activity) ** 2)
    return _UNAIDED_VARIANCE if state.unaided_s >= _UNAIDED_S else math.nan


@subroutine
def error_variance(P: Array, effects: Array) -> float:
    total = 0.0
    for j in range(IMU_ERRORS):
        for k in range(IMU_ERRORS):
            total += effects[j] * effects[k] * P[X.imu_errors + j, X.imu_errors + k]
    return max(total, 0.0)
