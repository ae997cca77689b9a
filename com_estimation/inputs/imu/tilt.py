"""Tilt from the gyroscope and the accelerometer, also for a sensor that starts in mid-stride.

The gyroscope carries the sensor's attitude R in an inertial frame whose own tilt is arbitrary.
As in VQF (Laidig and Seel 2023), gravity is then sought in that frame. Here a Kalman filter
does it, which is linear in gravity and so converges from any first guess:

    R' = R [w - bias]x      v' = R a - g      g' = -g x (R b)      b' = 0

g is the specific force at rest, b the error of `bias`, and v the velocity less its slow mean.
The measurements are v = 0, as nobody accelerates for long, and w - bias = b at rest. For a foot,
v = 0 holds tightly while it stands and hardly at all while it swings.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY
from com_estimation.filters import kalman
from com_estimation.filters.kalman import Measurement

PARAMS = np.dtype(
    [
        ("velocity_walk", "f8"),  # m/s/sqrt(s): change of the mean velocity; larger: slower tilt
        ("start_walk", "f8"),  # more of it after a rest, when people start, turn and stop
        ("velocity_noise", "f8"),  # m/s sqrt(s): swing of the velocity about that mean
        ("swing_noise", "f8"),  # more of it for each (rad/s)^2 of activity
        ("gyro_noise", "f8"),  # rad/sqrt(s)
        ("gyro_scale_noise", "f8"),  # more of it for each rad/s
        ("bias_walk", "f8"),  # rad/s/sqrt(s)
        ("rest_noise", "f8"),  # rad/s sqrt(s): at rest; half the rate that it reads is added
    ]
)
STATE = np.dtype(
    [
        *kalman.filter_fields(9),
        ("attitude", "f8", (3, 3)),  # R: sensor to inertial frame
        ("levelling", "f8", (3, 3)),  # inertial frame to a frame with z up
        ("bias", "f8", (3,)),  # rad/s
        ("gyro", "f8", (3,)),  # the sample before
        ("acc", "f8", (3,)),
        ("activity", "f8"),  # rad/s: the recent peak of rate and acceleration
        ("rest_s", "f8"),
        ("seen_s", "f8"),
        ("starting", "f8"),  # 1 at the end of a rest, and then dying away
        ("source", kalman.CONSISTENCY),
    ]
)
VELOCITY, UP, BIAS = 0, 3, 6  # where v, g and b start in x

_VELOCITY_SD, _BIAS_SD = 2.0, 0.015  # m/s and rad/s, at the start
_LOST = 0.3  # rad: a tilt so uncertain is as good as new
_LUNGE = 0.7  # m/s
_SAMPLING_ERROR = 0.3  # of the change between two samples of the acceleration
_ACTIVITY_PER_ACC, _ACTIVITY_S = 0.3, 0.05  # rad/s for each m/s^2, and its decay
_REST_RATE, _REST_S = 0.05, 1.0
_START_S = 15.0
_GRAVITY_WALK = 0.003  # m/s^2/sqrt(s), of its size
_VELOCITY_NOISES = {"thigh": 0.15, "shank": 0.3, "foot": 0.01, "arm": 0.2, "hand": 0.3}


def params_for(segment: str) -> tuple[float, ...]:
    """The `PARAMS` of a person's segment; for any other name, those of a trunk."""
    noise = next((sd for end, sd in _VELOCITY_NOISES.items() if segment.endswith(end)), 0.08)
    walk, start, swing = (0.05, 0.0, 0.05) if segment.endswith("foot") else (0.15, 0.75, 0.0)
    return walk, start, noise, swing, 0.002, 0.003, 1e-4, 0.003


@subroutine
def start(state: Record, guess: rot.Mat, sd: float, gyro: rot.Vec, acc: rot.Vec) -> None:
    """Begin at the orientation `guess`, whose tilt may be `sd` radians off."""
    rot.put_mat(state["attitude"], guess)
    rot.put_mat(state["levelling"], rot.IDENTITY)
    for i in range(3):
        kalman.reset_state(state, VELOCITY + i, 0.0, _VELOCITY_SD**2)
        kalman.reset_state(state, UP + i, GRAVITY if i == 2 else 0.0, (GRAVITY * sd) ** 2)
        kalman.reset_state(state, BIAS + i, 0.0, _BIAS_SD**2)
    rot.put_vec(state["gyro"], 0, gyro)
    rot.put_vec(state["acc"], 0, acc)
    state["activity"], state["rest_s"], state["seen_s"] = rot.norm(gyro), 0.0, 0.0
    source = state["source"]  # nothing else could overrule these measurements
    source["gate"], source["memory_s"] = 4.0, 1.0
    source["inflation"] = source["max_inflation"] = 1.0


@subroutine
def step(params: Record, state: Record, gyro: rot.Vec, acc: rot.Vec, dt: float) -> None:
    before = rot.vec(state["gyro"], 0)
    rate = rot.sub(rot.scale(rot.add(before, gyro), 0.5), rot.vec(state["bias"], 0))
    attitude = rot.compose(rot.mat(state["attitude"]), rot.from_rotvec(rot.scale(rate, dt)))
    rot.put_mat(state["attitude"], attitude)
    speed = rot.norm(rate)
    state["seen_s"] += dt
    _predict(params, state, acc, speed, dt)
    rot.put_vec(state["gyro"], 0, gyro)
    rot.put_vec(state["acc"], 0, acc)

    activity = speed + _ACTIVITY_PER_ACC * abs(rot.norm(acc) - GRAVITY)
    state["activity"] = max(activity, state["activity"] * (1.0 - dt / _ACTIVITY_S))
    P = state["P"]
    bias_sd = math.sqrt(P[BIAS, BIAS] + P[BIAS + 1, BIAS + 1] + P[BIAS + 2, BIAS + 2])
    state["rest_s"] = state["rest_s"] + dt if speed < _REST_RATE + 3.0 * bias_sd else 0.0
    is_resting = state["rest_s"] > _REST_S
    state["starting"] = 1.0 if is_resting else state["starting"] * (1.0 - dt / _START_S)
    noise = params["velocity_noise"] + params["swing_noise"] * state["activity"] ** 2
    for i in range(3):
        H = ((VELOCITY + i, 1.0),)
        kalman.update(state, Measurement(0.0, H, noise**2 / dt, dt, state["source"]))
        if is_resting:
            H, R = ((BIAS + i, 1.0),), (params["rest_noise"] + speed / 2.0) ** 2 / dt
            kalman.update(state, Measurement(rate[i], H, R, dt, state["source"]))
    for i in range(3):
        state["bias"][i] += state["x"][BIAS + i]
        state["x"][BIAS + i] = 0.0
    levelling = rot.mat(state["levelling"])
    up = rot.rotate(levelling, rot.vec(state["x"], UP))
    rot.put_mat(state["levelling"], rot.compose(to_vertical(up), levelling))


@subroutine
def _predict(params: Record, state: Record, acc: rot.Vec, speed: float, dt: float) -> None:
    F, Q, R, g = state["F"], state["Q"], state["attitude"], rot.vec(state["x"], UP)
    kalman.reset_model(state)
    turn_variance = (params["gyro_noise"] ** 2 + (params["gyro_scale_noise"] * speed) ** 2) * dt
    sampling = _SAMPLING_ERROR * rot.norm(rot.sub(acc, rot.vec(state["acc"], 0))) * dt
    starting = 0.0 if state["rest_s"] > _REST_S else state["starting"]
    velocity_walk = params["velocity_walk"] + params["start_walk"] * starting
    for j in range(3):
        F[VELOCITY + j, UP + j] = -dt
        drift = rot.cross((R[0, j], R[1, j], R[2, j]), g)
        for i in range(3):
            F[UP + i, BIAS + j] = drift[i] * dt
            Q[UP + i, UP + j] = -turn_variance * g[i] * g[j]
        Q[UP + j, UP + j] += turn_variance * rot.dot(g, g) + _GRAVITY_WALK**2 * dt
        Q[VELOCITY + j, VELOCITY + j] = velocity_walk**2 * dt + sampling**2
        Q[BIAS + j, BIAS + j] = params["bias_walk"] ** 2 * dt
    kalman.predict(state)
    gained = rot.scale(rot.rotate(rot.mat(R), acc), dt)
    rot.put_vec(state["x"], VELOCITY, rot.add(rot.vec(state["x"], VELOCITY), gained))


@subroutine
def loosen(state: Record, tilt_sd: float, velocity_sd: float) -> None:
    """Allow for motion that the samples missed."""
    if tilt_sd > _LOST:
        state["seen_s"] = 0.0
    for i in range(3):
        state["P"][UP + i, UP + i] += (GRAVITY * tilt_sd) ** 2
        state["P"][VELOCITY + i, VELOCITY + i] += velocity_sd**2


@subroutine
def to_vertical(v: rot.Vec) -> rot.Mat:
    """The shortest rotation that points `v` along +z."""
    w = rot.norm(v) + v[2]
    return rot.from_quat(v[1], -v[0], 0.0, w) if w > 1e-9 else rot.from_quat(1.0, 0.0, 0.0, 0.0)


@subroutine
def orientation(state: Record) -> rot.Mat:
    """Sensor to a frame with z up, whose heading is that of the first guess, and drifts."""
    return rot.compose(rot.mat(state["levelling"]), rot.mat(state["attitude"]))


@subroutine
def velocity(state: Record) -> rot.Vec:
    """The velocity less its slow mean, in the frame of `orientation`."""
    return rot.rotate(rot.mat(state["levelling"]), rot.vec(state["x"], VELOCITY))


@subroutine
def tilt_sd(state: Record) -> float:
    """In radians, about one horizontal axis. At first, one lunge can pass for a tilt."""
    P, L, variance = state["P"], state["levelling"], 0.0
    for i in range(3):
        for j in range(3):
            variance += P[UP + i, UP + j] * (L[0, i] * L[0, j] + L[1, i] * L[1, j]) / 2.0
    lunge = _LUNGE / max(state["seen_s"], 0.3)
    return math.sqrt(abs(variance) + lunge**2) / GRAVITY


@subroutine
def acc_scale(state: Record) -> float:
    """What the accelerometer reads for 1 g."""
    return rot.norm(rot.vec(state["x"], UP)) / GRAVITY
