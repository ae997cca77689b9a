"""Notices IMU data that contradicts physics, whichever way the sensor is strapped on.

Over a second or two, orientation times specific force must average to +g upwards, and the
gyroscope must turn as the orientation does.
"""

import math
from enum import IntEnum, auto

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array


class Verdict(IntEnum):
    """Those after NO_GRAVITY cost the whole sample."""

    SOUND = 0
    UNSURE = auto()
    NO_GRAVITY = auto()
    IN_G = auto()
    TOO_LARGE = auto()
    IN_DEGREES = auto()
    W_FIRST = auto()
    DOWNWARDS = auto()
    DISAGREES = auto()


STATE = np.dtype(
    [
        # Running means.
        ("up", "f8", (3,)),  # specific force in the world
        ("up_w_first", "f8", (3,)),  # the same, were the quaternion's order w x y z
        ("size", "f8"),  # of the specific force
        ("gyro_rate", "f8"),
        ("turn_rate", "f8"),  # of the orientation
        ("slow_acc", "f8", (3,)),
        ("slow_gyro", "f8", (3,)),
        ("along", "f8", (3,)),  # gyroscope times the orientation's rate, by axis
        ("power", "f8", (3,)),  # the mean of their squares
        ("span_s", "f8"),  # what the means cover
        ("previous", "f8", (3, 3)),  # the orientation
        ("confirmed_s", "f8"),  # how long gravity has been where it belongs
        ("fault", "i8"),
        ("past_fault", "i8"),  # kept until it has been reported
        ("in_degrees", "?"),
        ("reversed", "i8", (3,)),  # 1 where the gyroscope turns against the device's orientation
    ],
    align=True,
)

_WINDOW_S = 2.0
_VERDICT_AFTER_S = 0.5
_SLOW_S = 0.2
_PROVEN_S = 10.0
_SPEED_CHANGE = 6.0  # m/s: more than a limb gains or loses within the window
_FAR_OFF = 6.0  # m/s^2
_TELLING_RATE = 0.1  # rad/s, RMS about one axis


def describe(fault: int, parameter: str) -> str:
    """The cause, and the rig line that mends it."""
    degrees = f"{parameter}.gyro_unit: deg/s"
    downwards = (
        f"gravity points down. Set {parameter}.gravity_sign: -1 if a resting z-up sensor reads "
        f"-g, or {parameter}.world_axes: ned if it uses NED axes"
    )
    return {
        Verdict.NO_GRAVITY: "its acceleration lacks gravity and is not used. "
        "Publish specific force.",
        Verdict.IN_G: "its acceleration is about 1, so in g. "
        f"Set {parameter}.acceleration_unit: g.",
        Verdict.TOO_LARGE: "its acceleration averages far above gravity. Publish it in m/s^2.",
        Verdict.IN_DEGREES: f"its gyroscope turns far faster than the sensor does. Set {degrees}.",
        Verdict.W_FIRST: "its quaternion fits gravity only with w first. "
        f"Set {parameter}.quaternion_order: wxyz. If the order is right, then {downwards}.",
        Verdict.DOWNWARDS: f"{downwards}.",
        Verdict.DISAGREES: "its gyroscope contradicts gravity. "
        f"If it is not in rad/s, set {degrees}. "
        "Otherwise `com-estimation check` looks for a reversed axis.",
    }[Verdict(fault)]


def is_mistake(state: Record) -> bool:
    """Whether the present fault lies in the set-up, and is no passing upset of a proven sensor."""
    is_upset = state["fault"] != Verdict.IN_DEGREES and state["confirmed_s"] > _PROVEN_S
    return bool(state["fault"] > Verdict.NO_GRAVITY and not is_upset)


@subroutine
def judge(state: Record, row: Array, dt: float, is_raw: bool) -> None:
    """Take in one sample, in the sensor's axes, and set `state["fault"]`."""
    r, acc, rate = rot.quat_at(row, 0), rot.vec(row, 7), rot.norm(rot.vec(row, 4))
    size = rot.norm(acc)
    if math.isnan(size):
        state["fault"] = Verdict.SOUND
        return
    step = min(max(dt, 1e-4), 0.1)
    state["span_s"] = min(state["span_s"] + step, _WINDOW_S)
    gain = step / state["span_s"]
    up = rot.rotate(r, acc)
    other = rot.rotate(rot.from_quat(row[1], row[2], row[3], row[0]), acc)
    for i in range(3):
        state["up"][i] += gain * (up[i] - state["up"][i])
        state["up_w_first"][i] += gain * (other[i] - state["up_w_first"][i])
    state["size"] += gain * (size - state["size"])
    if not math.isnan(rate) and dt <= 0.1:
        _compare_rates(state, row, step, gain, is_raw)
    rot.put_mat(state["previous"], r)

    fault, is_early = _fault(state, is_raw), state["span_s"] < _VERDICT_AFTER_S
    if fault == Verdict.DISAGREES and math.isnan(rate):
        fault = Verdict.SOUND  # without a gyroscope the tilt is bound to lag
    if _off(up, GRAVITY) < 3.0:
        state["confirmed_s"] += step
    elif is_early and not (state["confirmed_s"] or rate > 0.5) and _off(up, GRAVITY) > _FAR_OFF:
        fault = Verdict.UNSURE  # still, yet gravity has never been where it belongs
    state["fault"] = Verdict.UNSURE if fault > Verdict.UNSURE and is_early else fault
    if state["fault"] > Verdict.UNSURE:
        state["past_fault"] = fault


@subroutine
def _compare_rates(state: Record, row: Array, dt: float, gain: float, is_raw: bool) -> None:
    """A raw IMU's own witness is the direction of gravity, which shows no turn about itself.

    The verdicts stand while the sensor is at rest, where both rates are zero in any unit.
    """
    gyro, r, previous = rot.vec(row, 4), rot.quat_at(row, 0), rot.mat(state["previous"])
    if is_raw:
        before, step = rot.vec(state["slow_acc"], 0), dt / min(state["span_s"], _SLOW_S + dt)
        for i in range(3):
            state["slow_acc"][i] += step * (row[7 + i] - state["slow_acc"][i])
            state["slow_gyro"][i] += step * (gyro[i] - state["slow_gyro"][i])
        up = rot.vec(state["slow_acc"], 0)
        rate = rot.norm(rot.cross(rot.vec(state["slow_gyro"], 0), up)) / rot.norm(up)
        turn = rot.norm(rot.cross(before, up)) / (rot.dot(up, up) * dt)
    else:
        seen = rot.scale(rot.rotate(rot.transpose(r), rot.spin(previous, r)), 1.0 / dt)
        rate, turn = rot.norm(gyro), rot.norm(seen)
        if turn < 1e-12 and state["confirmed_s"] > 0.0 and state["turn_rate"] < 1e-12:
            return  # a quaternion that has never moved shows no unit
        _compare_axes(state, gyro, seen, gain)
    if math.isnan(rate + turn):
        return
    state["gyro_rate"] += gain * (rate - state["gyro_rate"])
    state["turn_rate"] += gain * (turn - state["turn_rate"])
    is_stuck = turn < 1e-12
    rate, turn = state["gyro_rate"], state["turn_rate"]
    is_whirled = is_raw and state["size"] > 1.2 * GRAVITY
    if rate > 0.4 and rate > 15.0 * turn and state["span_s"] > _VERDICT_AFTER_S:
        state["in_degrees"] |= not (is_whirled or is_stuck)
    elif rate > 0.1 and turn < 2.0 * rate < 4.0 * turn:
        state["in_degrees"] = False


@subroutine
def _compare_axes(state: Record, gyro: rot.Vec, seen: rot.Vec, gain: float) -> None:
    along, power = state["along"], state["power"]
    for i in range(3):
        along[i] += gain * (gyro[i] * seen[i] - along[i])
        power[i] += gain * ((gyro[i] ** 2 + seen[i] ** 2) / 2.0 - power[i])
        is_telling = power[i] > _TELLING_RATE**2 and state["span_s"] > _VERDICT_AFTER_S / 2.0
        if is_telling and abs(along[i]) > 0.7 * power[i]:
            state["reversed"][i] = along[i] < 0.0


@subroutine
def doubts_gyro(state: Record) -> bool:
    """Whether an axis has lately turned against the device's orientation, and is not yet judged."""
    for i in range(3):
        along = state["along"][i] * (1 - 2 * state["reversed"][i])
        if along < -0.3 * state["power"][i] and state["power"][i] > (_TELLING_RATE / 2.0) ** 2:
            return True
    return False


@subroutine
def _off(up: rot.Vec, expected: float) -> float:
    return rot.norm(rot.sub(up, (0.0, 0.0, expected)))


@subroutine
def _fault(state: Record, is_raw: bool) -> Verdict:
    up = rot.vec(state["up"], 0)
    if state["in_degrees"] or state["gyro_rate"] > 25.0:
        return Verdict.IN_DEGREES
    if not state["confirmed_s"] and state["size"] < 4.0:
        return Verdict.IN_G if abs(rot.norm(up) - 1.0) < 0.3 or is_raw else Verdict.NO_GRAVITY
    if state["size"] > 8.0 * GRAVITY:
        return Verdict.TOO_LARGE
    if _off(up, GRAVITY) < 2.0 + _SPEED_CHANGE / state["span_s"]:
        return Verdict.SOUND
    if is_raw:
        return Verdict.DISAGREES
    if _off(rot.vec(state["up_w_first"], 0), GRAVITY) < 3.0:
        return Verdict.W_FIRST
    if rot.norm(up) < 3.0 and state["size"] < 7.0:
        return Verdict.NO_GRAVITY
    is_down = _off(up, -GRAVITY) < 5.0  # any other tilt is for `device`
    return Verdict.DOWNWARDS if is_down else Verdict.SOUND
