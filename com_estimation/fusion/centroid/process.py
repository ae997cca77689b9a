"""The centroidal filter's state along one world axis, and how it moves on.

    POSITION, VELOCITY, ACCELERATION   p, v, a of the CoM; the jerk is white noise
    MODEL_BIAS    b  the body model's error over the feet, which renews itself with the posture
    DRIFT         o  the drift of odometry, and the lasting part of that error:  o' = u
    DRIFT_RATE    u  odometry's error in speed; on plates also minus an unstated belt's velocity
    FORCE_BIAS    c  of the force sensors, per kg
    IMU_BIAS      d  of the accelerometers: leaked gravity and scale errors
    TISSUE_VELOCITY, TISSUE_ACCELERATION
                  w, g  of the IMUs relative to the CoM:  w' = g,  g' = -k^2 w - 2 k g + noise
    NETWORK_BIAS  e  of the TCN's velocity
    MOMENTUM      l  angular momentum about the CoM per kg:  l' = (p - CoP) Fz / m - h a

A body cannot gain angular momentum for long, so this balance of moments is what pins p whatever
the person's build, and thereby teaches b, o and u.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY
from com_estimation.filters import kalman

POSITION, VELOCITY, ACCELERATION = 0, 1, 2
MODEL_BIAS, DRIFT, DRIFT_RATE = 3, 4, 5
FORCE_BIAS, IMU_BIAS, TISSUE_VELOCITY, TISSUE_ACCELERATION = 6, 7, 8, 9
NETWORK_BIAS, MOMENTUM = 10, 11
SIZE = 12

AXIS = np.dtype(
    [
        *kalman.filter_fields(SIZE),
        ("axis", "i8"),
        ("is_running", "?"),
        ("has_plates", "?"),
        ("is_placed_by_plates", "?"),
        ("belt", "f8"),  # m/s, as stated
    ]
)

LONGEST_STEP_S = 0.5  # after a longer gap the motion is unknown
_VERTICAL_BIAS_M = 0.025  # a model errs more along the body, where its masses lie farthest apart
_SCALE_BIAS = 0.25  # m/s^2, of the vertical acceleration
_USUAL_TILT_RAD = 0.02  # what leaks through this much is `imu_bias`
_JUMP_M, _PLACEMENT_M, _STEP_M = 0.3, 0.1, 0.3
_UNKNOWN_SPEED_M_S, _STANDING_M_S, _STATED_BELT_M_S = 1.5, 0.3, 0.1
_BIAS_S, _LOST_S, _SETTLE_S, _WALK_S = 120.0, 1.5, 0.4, 10.0
_LOOSE_MOMENT = 0.3  # m^2/s^2 sqrt(s), while the balance of moments is unknown
_OTHER_CONTACT = 0.6  # m sqrt(s): moment noise per m/s^2 of unexplained force
_RETURN_MOMENT, _RETURN_S = 0.15, 0.15  # more of it, which fades, so that plates ease back in
_SWAY_M_S2, _UNSEEN_STEP = 0.25, 0.5  # each m/s^2 beyond sway may be so many m / sqrt(s) of steps
_ASSUMED_JOINT = 4.0  # times more slip, in step with the gait, for plates to correct
_JUMP_M_S2 = 0.5
_MOST_RINGING = 0.8  # m/s^2: harder impacts ring faster, and move a sensor no farther
_SIDEWAYS = 0.2  # of the TCN's lasting error in walking speed
_WELL_COVERED = 0.8  # of the mass, for the IMUs to give the rate of angular momentum


@subroutine
def along(forward: float, left: float, row: Record, axis: int) -> float:
    """The standard deviation along a horizontal world axis, of errors forward and left."""
    c, s = math.cos(row["heading"]), math.sin(row["heading"])
    return math.hypot(c * forward, s * left) if axis == 0 else math.hypot(s * forward, c * left)


@subroutine
def directed(levels: Record, row: Record, axis: int) -> float:
    """The same for levels forward, left and up, along any world axis."""
    return float(levels[2]) if axis == 2 else along(levels[0], levels[1], row, axis)


@subroutine
def bias_sd(row: Record, axis: int) -> float:
    sd = math.hypot(row["model_sd"], row["doubt"])
    return math.hypot(sd, min(_VERTICAL_BIAS_M, 1.1 * sd)) if axis == 2 else sd


@subroutine
def tilt_doubt(row: Record) -> float:
    return max(0.0, float(row["tilt_sd"]) - _USUAL_TILT_RAD)


@subroutine
def moment_doubt(row: Record) -> float:
    """How far something else may be bearing on the body, as moment noise."""
    easing = _RETURN_MOMENT * math.exp(-row["carried_s"] / _RETURN_S)
    return float(_OTHER_CONTACT * row["unexplained"] + easing)


@subroutine
def imus_give_momentum_rate(row: Record) -> bool:
    return bool(row["lift"] > 0.0 and row["has_shear"] > 0.0 and row["covered"] > _WELL_COVERED)


@subroutine
def is_pinned(kf: Record, row: Record) -> bool:
    """Plates that carry the body fix its horizontal position."""
    return bool(kf["axis"] < 2 and row["lift"] > 0.0 and kf["has_plates"])


@subroutine
def start(kf: Record, noise: Record, row: Record) -> None:
    """Begin at the model's CoM, else over the CoP. Without either it is not running."""
    axis, position, variance = kf["axis"], row["model"][kf["axis"]], 100.0
    is_guessed = math.isnan(position)
    if is_guessed:
        position = row["cop"][axis] + (row["height"] if axis == 2 else 0.0)
        variance = (0.3 * _PLACEMENT_M) ** 2
    kf["is_running"] = not math.isnan(position)
    for i in range(SIZE):
        kalman.reset_state(kf, i, 0.0, 0.0)
    P = kf["P"]
    kf["x"][POSITION], P[POSITION, POSITION] = position, variance
    P[VELOCITY, VELOCITY] = (_STANDING_M_S if axis == 2 or is_guessed else 1.0) ** 2
    P[ACCELERATION, ACCELERATION], P[MOMENTUM, MOMENTUM] = 3.0**2, 0.05**2
    P[MODEL_BIAS, MODEL_BIAS] = bias_sd(row, axis) ** 2
    P[IMU_BIAS, IMU_BIAS] = (_SCALE_BIAS if axis == 2 else noise["first_leak"]) ** 2
    P[FORCE_BIAS, FORCE_BIAS] = (noise["weight_bias"] if axis == 2 else noise["force_bias"]) ** 2
    if axis < 2:
        lasting = noise["lasting_share"] * row["model_sd"] * (not is_guessed)
        P[DRIFT, DRIFT] = (_PLACEMENT_M if kf["is_placed_by_plates"] else lasting) ** 2
    elif is_guessed:
        P[POSITION, POSITION] += P[MODEL_BIAS, MODEL_BIAS]
        P[POSITION, MODEL_BIAS] = P[MODEL_BIAS, POSITION] = -P[MODEL_BIAS, MODEL_BIAS]


@subroutine
def predict(kf: Record, noise: Record, row: Record) -> None:
    axis, dt = kf["axis"], row["dt"]
    kalman.reset_model(kf)
    _sensor_errors(kf, noise, row, dt)
    _motion(kf, noise, row, dt)
    torque = 0.0
    if axis < 2:
        _odometry(kf, noise, row, dt)
        torque = _balance_of_moments(kf, noise, row, dt)
    kalman.predict(kf)
    kf["x"][MOMENTUM] += torque * dt
    kf["x"][FORCE_BIAS] += row["reweighing"] * (axis == 2)
    kf["x"][IMU_BIAS] += row["leak_jump"][axis]
    kf["x"][DRIFT if kf["has_plates"] and axis < 2 else POSITION] += row["relocation"][axis]


@subroutine
def _markov(kf: Record, state: int, sd: float, rate: float, dt: float) -> None:
    """A first-order Gauss-Markov process: x' = -rate x + noise, with standard deviation `sd`."""
    decay = math.exp(-rate * dt)
    kf["F"][state, state], kf["Q"][state, state] = decay, sd * sd * (1.0 - decay * decay)


@subroutine
def _lasting(kf: Record, state: int, sd: float, dt: float) -> None:
    """An error of walking speed, which is there from the first step and changes slowly."""
    _markov(kf, state, sd, 1.0 / _WALK_S, dt)
    if kf["P"][state, state] < (0.1 * sd) ** 2:
        kf["Q"][state, state] = sd * sd


@subroutine
def _motion(kf: Record, noise: Record, row: Record, dt: float) -> None:
    """The acceleration changes linearly from one row to the next."""
    F, Q, axis = kf["F"], kf["Q"], kf["axis"]
    F[POSITION, VELOCITY], F[POSITION, ACCELERATION], F[VELOCITY, ACCELERATION] = (
        dt,
        dt * dt / 2,
        dt,
    )
    is_sensed = row["covered"] > 0.0 or not math.isnan(row["force_acceleration"][axis])
    variance = (noise["jerk"] if is_sensed else noise["smooth_jerk"]) ** 2 * dt
    effect = (dt * dt / 6, dt / 2, 1.0)
    for i in range(3):
        for j in range(3):
            Q[i, j] = variance * effect[i] * effect[j]
    Q[POSITION, POSITION] += noise["correction"] ** 2 * dt
    if axis < 2 and not is_pinned(kf, row):
        Q[VELOCITY, VELOCITY] += row["lost_speed"] ** 2
        Q[IMU_BIAS, IMU_BIAS] += (row["lost_speed"] / _LOST_S) ** 2
    if axis < 2 and imus_give_momentum_rate(row):
        Q[POSITION, POSITION] += (noise["wander"][int(row["stepping"])] * row["activity"]) ** 2 * dt


@subroutine
def _sensor_errors(kf: Record, noise: Record, row: Record, dt: float) -> None:
    F, Q, axis = kf["F"], kf["Q"], kf["axis"]
    rate = 1.0 / _BIAS_S + row["activity"] / noise["bias_travel"]
    if row["doubt"] > 0.2 * row["model_sd"]:
        rate += 1.0 / _LOST_S
    elif row["since_jump_s"] < 4.0 * _SETTLE_S:
        rate += 1.0 / _SETTLE_S
    _markov(kf, MODEL_BIAS, bias_sd(row, axis), rate, dt)
    Q[MODEL_BIAS, MODEL_BIAS] += row["has_jumped"] * _JUMP_M**2

    drift = noise["force_drift"] + noise["crosstalk"] * row["stepping"]
    Q[FORCE_BIAS, FORCE_BIAS] = (noise["weight_drift"] if axis == 2 else drift) ** 2 * dt
    sd = noise["imu_bias"] + noise["imu_bias_moving"] * row["agitation"]
    sd += noise["imu_bias_tilt"] * GRAVITY * tilt_doubt(row) * (axis < 2)
    _markov(kf, IMU_BIAS, sd, 1.0 / noise["imu_bias_s"], dt)
    Q[IMU_BIAS, IMU_BIAS] += row["has_jumped"] * _JUMP_M_S2**2
    if axis == 2:  # a scale error does not fade
        F[IMU_BIAS, IMU_BIAS] = 1.0
    else:
        sd = row["network_sd"][axis]
        sd = 0.1 if math.isnan(sd) else sd
        _lasting(
            kf, NETWORK_BIAS, sd * noise["network_bias"] * along(1.0, _SIDEWAYS, row, axis), dt
        )

    # Critically damped, with the stationary covariance diag(sd^2, k^2 sd^2): Q = P - F P F'.
    w, g, k = TISSUE_VELOCITY, TISSUE_ACCELERATION, noise["soft_tissue_rad_s"]
    sd = directed(noise["soft_tissue"], row, axis) * min(row["ringing"], _MOST_RINGING)
    sd += directed(noise["unsensed"], row, axis) * (1.0 - row["covered"]) * row["agitation"]
    decay = math.exp(-k * dt)
    F[w, w], F[w, g] = decay * (1.0 + k * dt), decay * dt
    F[g, w], F[g, g] = -decay * k * k * dt, decay * (1.0 - k * dt)
    Q[w, w] = sd * sd * (1.0 - F[w, w] ** 2 - (k * F[w, g]) ** 2)
    Q[g, g] = sd * sd * (k * k - F[g, w] ** 2 - (k * F[g, g]) ** 2)
    Q[w, g] = Q[g, w] = -sd * sd * (F[w, w] * F[g, w] + k * k * F[w, g] * F[g, g])


@subroutine
def _odometry(kf: Record, noise: Record, row: Record, dt: float) -> None:
    F, Q, axis = kf["F"], kf["Q"], kf["axis"]
    if math.isnan(row["model"][axis]):
        return
    if not row["anchored"]:
        settles = row["since_jump_s"] < 4.0 * _SETTLE_S
        sd = noise["lasting_share"] * row["model_sd"]
        _markov(kf, DRIFT, sd, 1.0 / (_SETTLE_S if settles else _BIAS_S), dt)
        return
    slip = noise["slip_standing"] * kf["has_plates"]
    if row["stepping"]:
        levels = noise["slip_strides"] if row["by_strides"] else noise["slip"]
        levels = noise["slip_unseen"] if row["steps_unseen"] else levels
        slip = (
            along(levels[0], levels[1], row, axis)
            + noise["slip_on_plates"] * row["carried"] * kf["has_plates"]
        )
        slip *= 1.0 + _ASSUMED_JOINT * row["joint_unseen"] * row["lift"] / GRAVITY
        slip += row["doubt"] * (not row["by_strides"])
    elif row["legs_unseen"]:
        slip += _UNSEEN_STEP * max(0.0, row["agitation"] - _SWAY_M_S2)
    F[DRIFT, DRIFT_RATE], Q[DRIFT, DRIFT] = dt, slip * slip * dt
    if row["stepping"] and row["on_plates"]:
        Q[DRIFT_RATE, DRIFT_RATE] = noise["belt_change"] ** 2 * dt
        if row["belt_is_new"]:
            Q[DRIFT_RATE, DRIFT_RATE] += (
                _STATED_BELT_M_S if kf["belt"] else _UNKNOWN_SPEED_M_S
            ) ** 2
            Q[DRIFT, DRIFT] += _STEP_M**2
    elif row["stepping"] and not row["steps_unseen"]:
        kind = 0 if row["by_strides"] else 2 if row["joint_unseen"] else 1
        sd = along(noise["speed_error"][kind], noise["speed_error_left"][kind], row, axis)
        _lasting(kf, DRIFT_RATE, sd, dt)
    else:
        F[DRIFT_RATE, DRIFT_RATE] = math.exp(-dt / _SETTLE_S)


@subroutine
def _balance_of_moments(kf: Record, noise: Record, row: Record, dt: float) -> float:
    """Returns the part of l' that does not depend on the state."""
    F, Q, axis, lift = kf["F"], kf["Q"], kf["axis"], row["lift"]
    if not lift or imus_give_momentum_rate(row):
        F[MOMENTUM, MOMENTUM], Q[MOMENTUM, MOMENTUM] = math.exp(-dt), _LOOSE_MOMENT**2 * dt
        return 0.0
    F[MOMENTUM, POSITION], F[MOMENTUM, VELOCITY] = lift * dt, lift * dt * dt
    F[MOMENTUM, DRIFT] = 0.0 if kf["has_plates"] else lift * dt  # such a CoP drifts with the feet
    level = noise["moment"] + moment_doubt(row)
    if not (row["has_shear"] or row["stepping"]):
        level += noise["push"] * max(0.0, row["agitation"] - _SWAY_M_S2)
    Q[MOMENTUM, MOMENTUM] = level**2 * dt
    torque, shear = -row["cop"][axis] * lift, row["force_acceleration"][axis]
    if math.isnan(shear):
        F[MOMENTUM, ACCELERATION] = -row["height"] * dt
        return float(torque)
    F[MOMENTUM, FORCE_BIAS] = row["height"] * dt  # shear and CoP must be of the same instant
    return float(torque - shear * row["height"])
