"""Which feet bear weight, and where they were put down."""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array

# Columns of `feet`, a row a sole. Fixed: its link among the tracked ones, its force sensor and
# the lowest IMU of its leg (-1 for none), its centre, half its length, and its axes.
LINK, FORCE, GYRO, CENTRE, REACH, AXES = 0, 1, 2, 3, 6, 7
# Changing: its weight and the heel's part of that; the heel and toe relative to the root; where
# they are anchored in the world; the heading it was put down with; whether it touches the floor.
WEIGHT, ON_HEEL, POINTS, ANCHORS, YAW, IS_DOWN, FEET_WIDTH = 11, 12, 13, 19, 25, 26, 27

_LIFT_M = 0.04  # a foot this much above the lowest is off the floor
_BLIND_LIFT_M = 0.006  # the same where height is the only clue
_ROLL_M = 0.03  # the same for heel against toe
_SWING_RAD_S = 1.5  # a leg that turns this much faster than the stillest is swinging
_SWING_LOAD = 0.3  # a foot with less than this part of the load may be scuffing or rolling off
_SAME_FLOOR_M, _LEAST_STAIR_M = 0.02, 0.04


@subroutine
def sole_axes(foot: Array, rotation: Array, base: rot.Mat) -> rot.Mat:
    link = rot.compose(base, rot.mat(rotation[int(foot[LINK])]))
    return rot.compose(link, rot.quat_at(foot, AXES))


@subroutine
def locate(feet: Array, rotation: Array, position: Array, base: rot.Mat) -> None:
    """Put each heel and toe in world axes, for a body turned by `base`."""
    for foot in feet:
        link = int(foot[LINK])
        centre = rot.rotate(rot.mat(rotation[link]), rot.vec(foot, CENTRE))
        centre = rot.rotate(base, rot.add(rot.vec(position[link], 0), centre))
        ahead = rot.rotate(sole_axes(foot, rotation, base), (foot[REACH], 0.0, 0.0))
        rot.put_vec(foot, POINTS, rot.sub(centre, ahead))
        rot.put_vec(foot, POINTS + 3, rot.add(centre, ahead))
        foot[ON_HEEL] = min(1.0, max(0.0, 0.5 + ahead[2] / _ROLL_M))


@subroutine
def weigh(feet: Array, imu: Array, wrench: Array, min_load: float, is_standing: bool) -> bool:
    """Set each foot's `WEIGHT` and `IS_DOWN`. True if force sensors decided them."""
    total, rates, lowest = 0.0, 0.0, math.inf
    for foot in feet:
        total, rates = total + _load(foot, wrench), rates + _rate(foot, imu)
        lowest = min(lowest, _height(foot))
    if total > min_load:
        slips = _SWING_LOAD * 2.0 / max(2, len(feet))
        for foot in feet:
            foot[WEIGHT] = max(0.0, _load(foot, wrench) / total - slips) / (1.0 - slips)
            foot[IS_DOWN] = foot[WEIGHT] > 0.0 or _load(foot, wrench) > min_load
        return True
    best, has_gyros = math.inf, not math.isnan(rates)
    for foot in feet:  # how unlike a stance foot it is
        foot[WEIGHT] = _height(foot) / (_LIFT_M if has_gyros else _BLIND_LIFT_M)
        foot[WEIGHT] += _rate(foot, imu) / _SWING_RAD_S if has_gyros else 0.0
        best = min(best, foot[WEIGHT])
    for foot in feet:
        slack = 1.0 if is_standing and has_gyros else 0.0  # or noise would shift the weight
        foot[WEIGHT] = min(1.0, max(0.0, 1.0 + slack - (foot[WEIGHT] - best)))
        is_near = not has_gyros and _height(foot) - lowest < _SAME_FLOOR_M
        foot[IS_DOWN] = foot[WEIGHT] > 0.0 or is_near
    return False


@subroutine
def is_airborne(feet: Array, wrench: Array, min_load: float) -> bool:
    total = 0.0
    for foot in feet:
        total += _load(foot, wrench)
    return total <= min_load


@subroutine
def _load(foot: Array, wrench: Array) -> float:
    if foot[FORCE] < 0:
        return math.nan
    force = rot.vec(wrench[int(foot[FORCE])], 0)
    return abs(force[2]) if math.isnan(force[0] + force[1]) else rot.norm(force)


@subroutine
def _rate(foot: Array, imu: Array) -> float:
    return rot.norm(rot.vec(imu[int(foot[GYRO])], 4)) if foot[GYRO] >= 0 else math.nan


@subroutine
def _height(foot: Array) -> float:
    return float(min(foot[POINTS + 2], foot[POINTS + 5]))


@subroutine
def _point_weight(foot: Array, point: int) -> float:
    return float(foot[WEIGHT] * (1.0 - foot[ON_HEEL] if point else foot[ON_HEEL]))


@subroutine
def mean_point(feet: Array, at: int) -> rot.Vec:
    """The weighted mean of the heels and toes, of `POINTS` or of `ANCHORS`."""
    total, weights = rot.ZERO, 0.0
    for foot in feet:
        for point in range(2):
            weight = _point_weight(foot, point)
            total = rot.add(total, rot.scale(rot.vec(foot, at + 3 * point), weight))
            weights += weight
    return rot.scale(total, 1.0 / weights)


@subroutine
def middle(feet: Array) -> rot.Vec:
    """Midway between the soles that are on the floor, relative to the root."""
    total, count = rot.ZERO, 0
    for foot in feet:
        if foot[IS_DOWN]:
            total = rot.add(total, rot.add(rot.vec(foot, POINTS), rot.vec(foot, POINTS + 3)))
            count += 2
    return rot.scale(total, 1.0 / count)


@subroutine
def carry(feet: Array, shift: rot.Vec) -> None:
    """Move the anchors with the ground, as on a belt."""
    for foot in feet:
        for at in (ANCHORS, ANCHORS + 3):
            rot.put_vec(foot, at, rot.add(rot.vec(foot, at), shift))


@subroutine
def release(feet: Array, root: rot.Vec, floor: float, everything: bool) -> None:
    """Let the anchors of points in the air follow them, settling on the floor when near it."""
    for foot in feet:
        for point in range(2):
            if everything or _point_weight(foot, point) == 0.0:
                x, y, z = rot.add(root, rot.vec(foot, POINTS + 3 * point))
                z = floor if abs(z - floor) < _LEAST_STAIR_M + 0.5 * foot[REACH] else z
                rot.put_vec(foot, ANCHORS + 3 * point, (x, y, z))
