"""Which feet bear weight, and where they were put down."""

import math

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.angles import matrix_quaternion
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.estimators.stage import Setup
from com_estimation.fusion.posture import strides

FOOT = np.dtype(
    [
        ("link", "i8"),  # among the tracked ones
        ("forces", "u8"),  # a bit for each of the first 64 force sensors that is on this leg
        ("gyro", "i8"),  # the lowest IMU of the leg; -1 for none
        ("centre", "f8", (3,)),  # of the sole, in the link
        ("reach", "f8"),  # from there to heel and toe
        ("axes", "f8", (4,)),
        ("load", "f8"),  # N; NaN where nothing measures it
        ("weight", "f8"),  # how far it anchors the body
        ("on_heel", "f8"),  # the heel's part of that
        ("is_down", "?"),
        ("points", "f8", (2, 3)),  # heel and toe, relative to the root
        ("instep", "f8", (3,)),  # where a foot's IMU sits, relative to the root
        ("instep_step", "f8", (3,)),  # how far that has moved with this row
        ("advance", "f8"),  # m/s: its forward speed relative to the root
        ("velocity", "f8", (3,)),  # the same in world axes, and smoother
        ("anchors", "f8", (2, 3)),  # where heel and toe are held in the world
        ("floor", "f8"),  # the height of what it stands on
        ("run", "f8"),  # in its swing, its horizontal distance from the stance foot
        ("landed_s", "f8"),  # since it took weight ahead; NaN once that step has been counted
        ("yaw", "f8"),  # the heading that it was put down with
        *strides.STRIDE_FIELDS,
    ]
)

_LIFT_M = 0.04  # a foot this much above the lowest is off the floor
_BLIND_LIFT_M = 0.006  # the same where height is the only clue
_ROLL_M = 0.03  # the same for heel against toe
_SWING_RAD_S = 1.5  # a leg that turns this much faster than the stillest is swinging
_SWING_M_S = 1.0  # and so is a walker's foot that advances this much faster
_SWING_LOAD = 0.3  # a foot with less than this part of the load may be scuffing or rolling off
_SAME_FLOOR_M = 0.02
_ADVANCE_S, _VELOCITY_S = 0.02, 0.06
_STEP_M_S = 0.25  # between two feet
_LEAD_M = 0.12  # of the shortest step
_LANDING_S = 0.12  # by then a foot has come down, and the other has not yet left
_SWITCH_N = 400.0  # what a closed foot switch stands for


def foot_table(setup: Setup, body: Body) -> Array:
    feet = np.zeros(len(body.soles), FOOT)
    feet["weight"], feet["instep"], feet["acceleration"] = 1.0, np.nan, np.nan
    feet["landed_s"] = np.nan
    for foot, sole in zip(feet, body.soles, strict=True):
        others = {k for s in body.soles if s is not sole for k in body.ancestry(s.link)}
        leg = [name for name in body.ancestry(sole.link) if name not in others]
        foot["link"] = setup.links.index(sole.link)
        foot["forces"] = sum(
            1 << k
            for k, frame in enumerate(setup.force_frames[:64])
            if frame.link and set(body.ancestry(frame.link)) & set(leg)
        )
        imus = [name for name in leg if name in setup.imus]
        foot["gyro"] = setup.imus.index(imus[0]) if imus else -1
        foot["imu"] = foot["gyro"] if body.is_person and imus[:1] == leg[1:2] else -1
        foot["centre"], foot["reach"] = sole.centre, 0.3 * sole.length * body.is_person
        foot["axes"] = matrix_quaternion(sole.axes)
    return feet


@subroutine
def sole_axes(foot: Record, rotation: Array, base: rot.Mat) -> rot.Mat:
    link = rot.compose(base, rot.mat(rotation[foot["link"]]))
    return rot.compose(link, rot.quat_at(foot["axes"], 0))


@subroutine
def locate(foot: Record, rotation: Array, position: Array, base: rot.Mat, dt: float) -> None:
    """Put the heel, toe and instep in world axes, for a body turned by `base`."""
    link, axes = foot["link"], sole_axes(foot, rotation, base)
    centre = rot.rotate(rot.mat(rotation[link]), rot.vec(foot["centre"], 0))
    centre = rot.rotate(base, rot.add(rot.vec(position[link], 0), centre))
    ahead = rot.rotate(axes, (foot["reach"], 0.0, 0.0))
    rot.put_vec(foot["points"][0], 0, rot.sub(centre, ahead))
    rot.put_vec(foot["points"][1], 0, rot.add(centre, ahead))
    foot["on_heel"] = min(1.0, max(0.0, 0.5 + ahead[2] / _ROLL_M))
    instep = rot.add(centre, rot.rotate(axes, (0.0, 0.0, strides.INSTEP_M)))
    step = rot.sub(instep, rot.vec(foot["instep"], 0))
    rot.put_vec(foot["instep"], 0, instep)
    rot.put_vec(foot["instep_step"], 0, step)
    if not math.isnan(step[0]):
        forward = step[0] * axes[4] - step[1] * axes[1]
        foot["advance"] += (forward - foot["advance"] * dt) / (dt + _ADVANCE_S)
        for axis in range(3):
            foot["velocity"][axis] += (step[axis] - foot["velocity"][axis] * dt) / (
                dt + _VELOCITY_S
            )


@subroutine
def read_load(foot: Record, wrench: Array, switch: float) -> None:
    """From its force sensors, else from its switch."""
    load = 0.0 if foot["forces"] else math.nan
    for k in range(min(len(wrench), 64)):
        if (foot["forces"] >> np.uint64(k)) & np.uint64(1):
            force = rot.vec(wrench[k], 0)
            load += abs(force[2]) if math.isnan(force[0] + force[1]) else rot.norm(force)
    foot["load"] = _SWITCH_N * switch if math.isnan(load) else load


@subroutine
def total_load(feet: Array) -> float:
    total = 0.0
    for foot in feet:
        total += foot["load"]
    return total


@subroutine
def weigh_by_load(feet: Array, min_load: float) -> None:
    total, slips = total_load(feet), _SWING_LOAD * 2.0 / max(2, len(feet))
    for foot in feet:
        foot["weight"] = max(0.0, foot["load"] / total - slips) / (1.0 - slips)
        foot["is_down"] = foot["weight"] > 0.0 or foot["load"] > min_load


@subroutine
def weigh_by_motion(feet: Array, imu: Array, walking: float, is_standing: bool) -> None:
    """The stance foot is the lowest and the stillest, and in walking it moves backwards."""
    rates, lowest, hindmost = 0.0, math.inf, math.inf
    for foot in feet:
        rates, lowest = rates + _rate(foot, imu), min(lowest, height(foot))
        hindmost = min(hindmost, foot["advance"])
    best, has_gyros = math.inf, not math.isnan(rates)
    has_clues = has_gyros or feet[0]["reach"] > 0.0
    for foot in feet:
        unlikeness = (height(foot) - lowest) / (_LIFT_M if has_clues else _BLIND_LIFT_M)
        unlikeness += _rate(foot, imu) / _SWING_RAD_S if has_gyros else 0.0
        unlikeness += walking * (foot["advance"] - hindmost) / _SWING_M_S
        foot["weight"] = 0.0 if walking > 0.5 and strides.rests(foot) else unlikeness
        best = min(best, foot["weight"])
    for foot in feet:
        slack = 1.0 if is_standing and has_clues else 0.0  # or noise would shift the weight
        foot["weight"] = min(1.0, max(0.0, 1.0 + slack - (foot["weight"] - best)))
        is_near = not has_clues and height(foot) - lowest < _SAME_FLOOR_M
        foot["is_down"] = foot["weight"] > 0.0 or is_near


@subroutine
def is_swinging(foot: Record, feet: Array) -> bool:
    """It is up, by its own sensor or because it moves. Askew straps also lift a sitter's foot."""
    fastest = 0.0
    for other in feet:
        apart = rot.sub(rot.vec(foot["velocity"], 0), rot.vec(other["velocity"], 0))
        fastest = max(fastest, rot.norm(apart))
    return not foot["is_down"] and (fastest > _STEP_M_S or not math.isnan(foot["load"]))


@subroutine
def _rate(foot: Record, imu: Array) -> float:
    return rot.norm(rot.vec(imu[foot["gyro"]], 4)) if foot["gyro"] >= 0 else math.nan


@subroutine
def height(foot: Record) -> float:
    """Of the point that it stands on, relative to the root."""
    points, on_heel = foot["points"], foot["on_heel"]
    return float(on_heel * points[0, 2] + (1.0 - on_heel) * points[1, 2])


@subroutine
def _point_weight(foot: Record, point: int) -> float:
    return float(foot["weight"] * (1.0 - foot["on_heel"] if point else foot["on_heel"]))


@subroutine
def held_root(feet: Array) -> tuple[rot.Vec, float]:
    """Where the weighted feet hold the root: the mean of anchor minus point. And their floor."""
    x = y = z = floor = weights = 0.0
    for foot in feet:
        for point in range(2):
            weight = _point_weight(foot, point)
            x += weight * (foot["anchors"][point, 0] - foot["points"][point, 0])
            y += weight * (foot["anchors"][point, 1] - foot["points"][point, 1])
        z += foot["weight"] * (foot["floor"] - height(foot))
        floor, weights = floor + foot["weight"] * foot["floor"], weights + foot["weight"]
    return rot.scale((x, y, z), 1.0 / weights), floor / weights


@subroutine
def middle(feet: Array) -> rot.Vec:
    """Midway between the soles that are on the floor, relative to the root."""
    total, count = rot.ZERO, 0
    for foot in feet:
        if foot["is_down"]:
            points = foot["points"]
            total = rot.add(total, rot.add(rot.vec(points[0], 0), rot.vec(points[1], 0)))
            count += 2
    return rot.scale(total, 1.0 / count)


@subroutine
def carry(foot: Record, x: float, y: float) -> None:
    """Move the anchors with the ground, as on a belt."""
    for point in range(2):
        foot["anchors"][point, 0] += x
        foot["anchors"][point, 1] += y


@subroutine
def release(foot: Record, root: rot.Vec, everything: bool) -> None:
    """Let the anchor of a point that bears nothing follow it."""
    for point in range(2):
        if everything or _point_weight(foot, point) == 0.0:
            rot.put_vec(foot["anchors"][point], 0, rot.add(root, rot.vec(foot["points"][point], 0)))


@subroutine
def step_rise(feet: Array, facing: float, dt: float) -> float:
    """Once for each step, the height of the foot that has landed ahead over the other. Else NaN."""
    rise, forward = math.nan, (math.cos(facing), math.sin(facing), 0.0)
    for f in range(2 * (len(feet) == 2)):
        foot, other = feet[f], feet[1 - f]
        lead = rot.dot(forward, rot.sub(rot.vec(foot["instep"], 0), rot.vec(other["instep"], 0)))
        if lead < _LEAD_M / 2:
            foot["landed_s"] = 0.0
        elif foot["landed_s"] > 0.0 or (lead > _LEAD_M and foot["weight"] > 0.0):
            foot["landed_s"] += dt
        if foot["landed_s"] > _LANDING_S:
            rise, foot["landed_s"] = height(foot) - height(other), math.nan
    return rise
