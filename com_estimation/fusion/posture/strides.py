"""Follows a foot through its swing with its own IMU, from one rest to the next.

Along each horizontal axis, in the frame of the floor or belt:

    state    position, velocity, and the bias that a wrong tilt leaks into the acceleration
    process  position' = velocity,  velocity' = measured acceleration - bias
    measure  velocity = w x (0, 0, h) while the foot rests: a zero-velocity update for the sole,
             over which the sensor at height h still turns a little

The stride so found owes nothing to the legs' lengths, or to the skin under a thigh's sensor.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.filters import kalman

POSITION, VELOCITY, BIAS = 0, 1, 2  # the state vector
AXIS = np.dtype(kalman.filter_fields(3))
# What a foot's record needs.
STRIDE_FIELDS = [
    ("imu", "i8"),  # the IMU on the foot itself; -1 for none
    ("acceleration", "f8", (3,)),  # in world axes, in the row before
    ("rest_s", "f8"),  # for how long it has been still
    ("since_rest_s", "f8"),
    ("stride", "f8", (2,)),  # m: how far it has moved with this row
]

_ACCELERATION_NOISE = 0.02  # m/s^2 sqrt(s)
_IMPACT_NOISE = 0.01  # sqrt(s), times the change between samples: an impact is sampled badly
_BIAS_SD, _BIAS_S = 0.2, 2.0  # m/s^2, and the time over which it changes
_REST_RAD_S, _REST_M_S2, _REST_S = 0.9, 2.5, 0.03  # less than these, for that long, is a rest
_REST_NOISE = 0.001  # m/s sqrt(s)
INSTEP_M, _INSTEP_SD_M = 0.07, 0.1  # h, and its doubt with the give of sole and strap
_UNKNOWN_M_S = 3.0
_LONGEST_SWING_S, _LONGEST_GAP_S = 2.5, 0.06


@subroutine
def follow(foot: Record, axes: Array, sources: Array, imu: Array, dt: float) -> bool:
    """Move on by one sample of the foot's IMU. True if `stride` can be trusted."""
    r = rot.quat_at(imu, 0)
    acceleration = rot.sub(rot.rotate(r, rot.vec(imu, 7)), (0.0, 0.0, GRAVITY))
    before, rate = rot.vec(foot["acceleration"], 0), rot.norm(rot.vec(imu, 4))
    rot.put_vec(foot["acceleration"], 0, acceleration)
    if math.isnan(rate + acceleration[0] + before[0]) or not 0.0 < dt < _LONGEST_GAP_S:
        foot["rest_s"], foot["since_rest_s"] = 0.0, math.inf
        return False
    is_still = rate < _REST_RAD_S and rot.norm(acceleration) < _REST_M_S2
    foot["rest_s"] = foot["rest_s"] + dt if is_still else 0.0
    is_followed = foot["since_rest_s"] < _LONGEST_SWING_S
    foot["since_rest_s"] += dt
    noise = _ACCELERATION_NOISE + _IMPACT_NOISE * rot.norm(rot.sub(acceleration, before))
    rest_variance = (_REST_NOISE**2 / dt + (_INSTEP_SD_M * rate) ** 2) if rests(foot) else math.nan
    pivoting = rot.cross(rot.rotate(r, rot.vec(imu, 4)), (0.0, 0.0, INSTEP_M))
    for axis in range(2):
        kf = axes[axis]
        if not is_followed:
            kalman.reset_state(kf, POSITION, 0.0, 0.0)
            kalman.reset_state(kf, VELOCITY, 0.0, _UNKNOWN_M_S**2)
            kalman.reset_state(kf, BIAS, 0.0, _BIAS_SD**2)
        kf["x"][POSITION] = 0.0
        _predict(kf, 0.5 * (before[axis] + acceleration[axis]), noise, dt)
        rest = kalman.Measurement(
            pivoting[axis], ((VELOCITY, 1.0),), rest_variance, dt, sources[axis]
        )
        if kalman.update(kf, rest):
            foot["since_rest_s"] = 0.0
        elif foot["rest_s"] > 0.25:  # no swing is this smooth, so the velocity is what is wrong
            kalman.reset_state(kf, VELOCITY, 0.0, _REST_NOISE**2)
        foot["stride"][axis] = kf["x"][POSITION]
    return bool(is_followed)


@subroutine
def rests(foot: Record) -> bool:
    return bool(foot["rest_s"] >= _REST_S)


@subroutine
def _predict(kf: Record, acceleration: float, noise: float, dt: float) -> None:
    kalman.reset_model(kf)
    F, Q = kf["F"], kf["Q"]
    F[POSITION, VELOCITY], F[POSITION, BIAS], F[VELOCITY, BIAS] = dt, -dt * dt / 2, -dt
    F[BIAS, BIAS] = math.exp(-dt / _BIAS_S)
    Q[VELOCITY, VELOCITY], Q[BIAS, BIAS] = noise**2 * dt, _BIAS_SD**2 * (1 - F[BIAS, BIAS] ** 2)
    kalman.predict(kf)
    kf["x"][POSITION] += acceleration * dt * dt / 2
    kf["x"][VELOCITY] += acceleration * dt
