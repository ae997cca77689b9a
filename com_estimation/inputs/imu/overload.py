"""Notices samples at the end of a sensor's range, knocks, and spikes of the gyroscope."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array

STATE = np.dtype(
    [
        ("previous", "f8", (6,)),  # gyroscope and accelerometer
        ("peak", "f8", (6, 2)),  # the largest size of each channel, negative and positive
        ("hits", "f8", (6, 2)),  # how often it met that peak again
        ("calm_acc", "f8", (3,)),  # the latest acceleration that was no knock
        ("calm_gyro", "f8", (3,)),  # the latest rate that was no spike
        ("knock_s", "f8"),
        ("repeat_s", "f8"),  # how long all six channels have stayed the same
        ("gyro_clipped", "?"),
        ("acc_clipped", "?"),
        ("knocked", "?"),
        ("spiked", "?"),
        # To be reported: where each sensor has clipped, the hardest knock, the largest spike.
        ("gyro_range", "f8"),
        ("acc_range", "f8"),
        ("knock", "f8"),
        ("spike", "f8"),
    ],
    align=True,
)

_SMALLEST_GYRO_RANGE, _SMALLEST_ACC_RANGE = 2.0, 14.0  # below 125 deg/s and 1.5 g
_SAME_RANGE = 0.9  # a sensor's three axes clip at about the same size, either way
_LONGEST_KNOCK_S = 0.05
_SPIKE, _ANGULAR_ACCELERATION = 4.0, 500.0  # rad/s and rad/s^2: more than a heel strike's


@subroutine
def is_spike(gyro: rot.Vec, calm: rot.Vec, dt: float) -> bool:
    """Whether the rate has leapt from `calm`, away from zero, as no body's can."""
    is_leap = rot.norm(rot.sub(gyro, calm)) > _SPIKE + _ANGULAR_ACCELERATION * dt
    return is_leap and rot.norm(gyro) > rot.norm(calm) > 0.0


@subroutine
def step(state: Record, row: Array, knock_limit: float, dt: float) -> None:
    """An acceleration that leaps by more than `knock_limit` is briefly replaced by the last."""
    previous = state["previous"]
    is_repeat = True
    for i in range(6):
        is_repeat &= row[4 + i] == previous[i]
    state["repeat_s"] = state["repeat_s"] + dt if is_repeat else 0.0
    if not is_repeat:
        state["gyro_clipped"] = state["acc_clipped"] = False
        for i in range(6):
            _watch_channel(state, i, row[4 + i])

    gyro = rot.vec(row, 4)
    state["spiked"] = not state["spiked"] and is_spike(gyro, rot.vec(state["calm_gyro"], 0), dt)
    if state["spiked"]:
        state["spike"] = max(state["spike"], rot.norm(gyro))
    else:
        rot.put_vec(state["calm_gyro"], 0, gyro)

    acc, calm = rot.vec(row, 7), rot.vec(state["calm_acc"], 0)
    is_leap = rot.norm(calm) > 0.0 and rot.norm(rot.sub(acc, calm)) > knock_limit
    state["knock_s"] = state["knock_s"] + dt if is_leap else 0.0
    state["knocked"] = is_leap and state["knock_s"] < _LONGEST_KNOCK_S
    if state["knocked"]:
        state["knock"] = max(state["knock"], rot.norm(acc))
    else:
        rot.put_vec(state["calm_acc"], 0, acc)


@subroutine
def _is_usual_range(i: int, size: float) -> bool:
    """Chips offer 125 deg/s and 1 g times a power of two."""
    smallest = math.radians(125.0) if i < 3 else GRAVITY
    doublings = math.log(max(size, 1e-9) / smallest) / math.log(2.0)  # Numba 0.58 has no log2
    return abs(doublings - math.floor(doublings + 0.5)) < 0.03


@subroutine
def _widest(state: Record, i: int) -> float:
    """The largest size that the sensor of channel `i` has sent on any axis."""
    widest = 0.0
    for j in range(i - i % 3, i - i % 3 + 3):
        widest = max(widest, state["peak"][j, 0], state["peak"][j, 1])
    return widest


@subroutine
def _watch_channel(state: Record, i: int, value: float) -> None:
    size, side = abs(value), int(value > 0.0)
    if size > state["peak"][i, side]:
        state["peak"][i, side], state["hits"][i, side] = size, 0.0
    elif size == state["peak"][i, side]:
        state["hits"][i, side] += value == state["previous"][i] or _is_usual_range(i, size)
        if state["hits"][i, side] >= 2.0 and size > _SAME_RANGE * _widest(state, i):
            if i < 3 and size > _SMALLEST_GYRO_RANGE:
                state["gyro_clipped"], state["gyro_range"] = True, size
            elif i >= 3 and size > _SMALLEST_ACC_RANGE:
                state["acc_clipped"], state["acc_range"] = True, size
    state["previous"][i] = value
