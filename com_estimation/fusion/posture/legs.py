"""Orients a person's thighs, shanks and feet from whichever IMUs and encoders there are.

A segment takes its own IMU's orientation, else a neighbour's turned by the encoder between them.
What nothing measures is filled in as people usually move:

    hip roll, yaw  the leg swings in the plane of travel, whatever the pelvis does
    thigh          as the other thigh, or in walking against it; else it takes two thirds of the
                   knee's flexion, and the shank one third
    knee           it bends as far as both hips do, as in a squat; a stance leg is straight; in
                   walking the shank pitches at least as far as a sensed foot
    ankle          the foot lies flat; in walking it rolls once the shank leans far enough

Pitch is about the left axis: positive when a shank leans forward, or a heel rises.
"""

import math

import numpy as np

from com_estimation.body.human import SIDES
from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array

# Each field has a row for thigh, shank and foot; the joints above them have pitch, roll and yaw.
LEG = np.dtype(
    [
        ("link", "i8", (3,)),
        ("column", "i8", (3, 3)),  # of the joint's position; -1 if it has none
        ("gain", "f8", (3, 3)),
        ("offset", "f8", (3, 3)),
        ("is_known", "i8", (3,)),  # in this row, by measurement
    ]
)
# Running means.
SWING_FIELDS = [
    ("swing_s", "f8"),  # over how long
    ("heading", "f8"),  # rad: the pelvis's, in the latest row
    ("travel", "f8"),  # and its mean
    ("split", "f8"),  # rad: the left leg's pitch minus the right one's
    ("split_variance", "f8"),
]

_PARTS = (("thigh", "hip"), ("shank", "knee"), ("foot", "ankle"))
_THIGH_SHARE = 2 / 3  # of the knee's flexion
_TRAVEL_S, _SPLIT_S = 0.4, 0.7
_JUMP_RAD, _FASTEST_RAD_S = 0.1, 10.0  # no pelvis turns this fast
_TURNING_RAD = 0.25  # a pelvis swings less far about its heading
_STILL_RAD, _WALKING_RAD = 0.04, 0.12  # standard deviation of the split
# The shank's pitch between which a walking foot lies flat, and how fast it rolls beyond them.
_FOOT_FLAT_RAD, _HEEL_OFF_RAD, _ROLL_GAIN = math.radians(-6), math.radians(14), 1.3
_MID_SWING_RAD = math.radians(-12)  # a walker's thighs swing about this pitch
_SWAY_RAD = 0.12  # shanks that both lean farther than this have bent knees above them
_ALIKE_RAD = 0.35  # thighs that differ by this much say nothing about each other's knee


def leg_table(body: Body) -> Array:
    legs = np.zeros(len(SIDES) * body.is_person, LEG)
    legs["column"] = -1
    for leg, side in zip(legs, SIDES, strict=False):
        for k, (segment, _) in enumerate(_PARTS):
            leg["link"][k] = body.index[f"{side}_{segment}"]
            for axis, name in enumerate(body.ancestry(f"{side}_{segment}")[2::-1]):
                mimic = body[name].mimic
                joint = mimic.joint if mimic else body[name].joint
                if joint in body.joint_names:
                    leg["column"][k, axis] = body.joint_names.index(joint)
                    leg["gain"][k, axis] = mimic.gain if mimic else 1.0
                    leg["offset"][k, axis] = mimic.offset if mimic else 0.0
    return legs


@subroutine
def orient_legs(
    state: Record, legs: Array, q: Array, dt: float, given: Array, rotation: Array, gait: Record
) -> None:
    """Fill in `rotation` for the legs' segments that are not `given`. The pelvis's is row 0."""
    pelvis = rot.mat(rotation[0])
    state["swing_s"] += dt
    heading = rot.heading(pelvis)
    jump = rot.wrap(heading - state["heading"])
    if abs(jump) > _JUMP_RAD + _FASTEST_RAD_S * dt and state["swing_s"] > dt:
        gait["turn"] = jump
    state["heading"] = heading
    span = min(_TRAVEL_S, state["swing_s"]) if dt > 0.0 else 0.0
    state["travel"] = follow_heading(state["travel"] + gait["turn"], heading, dt, span)
    level = rot.about_z(state["travel"])

    for leg in legs:
        _measured(leg, q, level, given, rotation)
        if not (leg["is_known"][0] and leg["is_known"][1]):
            gait["sees_joints"] = 0.0
        has_imu = given[leg["link"][0]] or given[leg["link"][1]]
        if not has_imu and math.isnan(_angle(leg, 0, 1, q)):
            gait["sees_sway"] = 0.0
    _watch_swing(state, legs, dt, rotation, gait)
    for s in range(2):
        _assume_thigh(legs[s], legs[1 - s], q, gait["walking"], level, rotation)
    for s in range(2):
        _assume_shank(legs[s], legs[1 - s], q, gait["walking"], rotation)
        _assume_foot(legs[s], q, gait["walking"], rotation)
        for k in range(3):
            given[legs[s]["link"][k]] = True


@subroutine
def follow_heading(mean: float, heading: float, dt: float, memory_s: float) -> float:
    """A running mean that evens out the swing of each step, and yet keeps up with a turn."""
    error = rot.wrap(heading - mean)
    weight = dt * (1.0 + (error / _TURNING_RAD) ** 4)
    return rot.wrap(mean + (error if weight >= memory_s else error * weight / memory_s))


@subroutine
def _angle(leg: Record, joint: int, axis: int, q: Array) -> float:
    column = leg["column"][joint, axis]
    if column < 0:
        return math.nan
    return float(leg["offset"][joint, axis] + leg["gain"][joint, axis] * q[column])


@subroutine
def _joint(leg: Record, joint: int, q: Array) -> rot.Mat:
    """Ry(pitch) Rx(roll) Rz(yaw). NaN without the pitch; the other two may be missing."""
    r, roll, yaw = (
        _about_y(_angle(leg, joint, 0, q)),
        _angle(leg, joint, 1, q),
        _angle(leg, joint, 2, q),
    )
    if not math.isnan(roll):
        r = rot.compose(r, rot.from_rotvec((roll, 0.0, 0.0)))
    return r if math.isnan(yaw) else rot.compose(r, rot.about_z(yaw))


@subroutine
def _about_y(angle: float) -> rot.Mat:
    c, s = math.cos(angle), math.sin(angle)
    return (c, 0.0, s, 0.0, 1.0, 0.0, -s, 0.0, c)


@subroutine
def _pitch(r: Array) -> float:
    return math.atan2(-r[2, 0], r[2, 2])


@subroutine
def _measured(leg: Record, q: Array, level: rot.Mat, given: Array, rotation: Array) -> None:
    """Up the leg from its IMUs, and down it from the pelvis."""
    link, is_known = leg["link"], leg["is_known"]
    for k in range(3):
        is_known[k] = int(given[link[k]])
    for k in (2, 1):
        if is_known[k] and not is_known[k - 1] and math.isnan(_angle(leg, k - 1, 0, q)):
            r = rot.compose(rot.mat(rotation[link[k]]), rot.transpose(_joint(leg, k, q)))
            rot.put_mat(rotation[link[k - 1]], r)
            is_known[k - 1] = int(not math.isnan(r[0]))
    for k in range(3):
        if is_known[k] or (k > 0 and not is_known[k - 1]):
            continue
        above = rot.mat(rotation[link[k - 1] if k else 0])
        if k == 0 and math.isnan(_angle(leg, 0, 1, q)):
            above = rot.compose(level, _about_y(_pitch(rotation[0])))
        r = rot.compose(above, _joint(leg, k, q))
        rot.put_mat(rotation[link[k]], r)
        is_known[k] = int(not math.isnan(r[0]))


@subroutine
def _watch_swing(state: Record, legs: Array, dt: float, rotation: Array, gait: Record) -> None:
    left, right = legs[0], legs[1]
    k = 0 if left["is_known"][0] and right["is_known"][0] else 1
    gait["sees_steps"] = left["is_known"][k] and right["is_known"][k]
    if not gait["sees_steps"]:
        return
    split = _pitch(rotation[left["link"][k]]) - _pitch(rotation[right["link"][k]])
    gain = min(1.0, dt / min(_SPLIT_S, state["swing_s"])) if dt > 0.0 else 1.0
    state["split"] += gain * (split - state["split"])
    state["split_variance"] += gain * ((split - state["split"]) ** 2 - state["split_variance"])
    share = (math.sqrt(state["split_variance"]) - _STILL_RAD) / (_WALKING_RAD - _STILL_RAD)
    gait["walking"] = min(1.0, max(0.0, share))


@subroutine
def _assume_thigh(
    leg: Record, other: Record, q: Array, walking: float, level: rot.Mat, rotation: Array
) -> None:
    if leg["is_known"][0]:
        return
    knee, ankle = _angle(leg, 1, 0, q), _angle(leg, 2, 0, q)
    knee = _angle(other, 1, 0, q) if math.isnan(knee) else knee
    ankle = _angle(other, 2, 0, q) if math.isnan(ankle) else ankle
    r = level
    if other["is_known"][0]:
        beside = rotation[other["link"][0]]
        r = rot.compose(
            rot.mat(beside), _about_y(2.0 * walking * (_MID_SWING_RAD - _pitch(beside)))
        )
    elif leg["is_known"][1] or other["is_known"][1]:
        r = rot.mat(rotation[leg["link"][1] if leg["is_known"][1] else other["link"][1]])
        if leg["is_known"][1] and other["is_known"][1]:
            lean = min(_pitch(rotation[leg["link"][1]]), _pitch(rotation[other["link"][1]]))
            r = rot.compose(r, _about_y(-max(0.0, lean - _SWAY_RAD) / (1.0 - _THIGH_SHARE)))
    elif not math.isnan(knee):
        r = rot.compose(level, _about_y(-_THIGH_SHARE * knee))
    elif not math.isnan(ankle):  # a straight leg on a flat foot
        r = rot.compose(level, _about_y(-ankle))
    rot.put_mat(rotation[leg["link"][0]], r)


@subroutine
def _assume_shank(leg: Record, other: Record, q: Array, walking: float, rotation: Array) -> None:
    if leg["is_known"][1]:
        return
    thigh, beside = rotation[leg["link"][0]], rotation[other["link"][0]]
    knee = _angle(leg, 1, 0, q)
    if math.isnan(knee):
        knee = max(0.0, -max(_pitch(thigh), _pitch(beside)))
        seen = _angle(other, 1, 0, q)
        if other["is_known"][1]:
            seen = _pitch(rotation[other["link"][1]]) - _pitch(beside)
        if not math.isnan(seen):
            alike = max(0.0, 1.0 - abs(_pitch(thigh) - _pitch(beside)) / _ALIKE_RAD)
            knee += alike * (1.0 - walking) * (seen - knee)
        if leg["is_known"][2]:
            knee = max(knee, walking * (_pitch(rotation[leg["link"][2]]) - _pitch(thigh)))
    r = rot.compose(rot.mat(thigh), _about_y(knee))
    if other["is_known"][1] and not leg["is_known"][0]:
        r = rot.mat(rotation[other["link"][1]])
    rot.put_mat(rotation[leg["link"][1]], r)


@subroutine
def _assume_foot(leg: Record, q: Array, walking: float, rotation: Array) -> None:
    if leg["is_known"][2]:
        return
    shank = rotation[leg["link"][1]]
    r = rot.compose(rot.mat(shank), _joint(leg, 2, q))
    if math.isnan(r[0]):
        pitch = _pitch(shank)
        beyond = pitch - min(_HEEL_OFF_RAD, max(_FOOT_FLAT_RAD, pitch))
        r = rot.compose(
            rot.about_z(rot.heading(rot.mat(shank))), _about_y(walking * _ROLL_GAIN * beyond)
        )
    rot.put_mat(rotation[leg["link"][2]], r)
