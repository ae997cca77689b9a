"""Places the posed body in the world: by a root pose, else by legged odometry.

    standing, or no IMUs on the feet   root = mean over the weighted points of (anchor - point)
    walking with IMUs on both feet     root moves by the mean of (foot's stride - its step
                                       relative to the root), in which the legs' errors cancel

The height is always that of the weighted feet over their floor.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.posture import feet as foot_ops
from com_estimation.fusion.posture import strides, tracker
from com_estimation.fusion.posture.base_rotation import BASE_FIELDS, base_rotation
from com_estimation.fusion.posture.legs import follow_heading

SETTINGS_FIELDS = [
    ("pose_link", "i8"),  # among the tracked links; -1 for none
    ("turns", "?"),  # the links were posed by their joints, so the base has yet to be turned
    ("is_fixed", "?"),
    ("climbs_by_strides", "?"),  # the feet's IMUs may find stairs, as no barometer will
    ("min_load", "f8"),
    ("belt", "f8", (2,)),
]
STATE = np.dtype(
    [
        *SETTINGS_FIELDS,
        ("has_started", "?"),
        ("has_root", "?"),  # `root` is from before the sensors changed, and is kept
        ("start", "f8", (2,)),  # else the middle of the feet starts here
        ("root", "f8", (3,)),
        ("floor", "f8"),
        ("had_pose", "?"),
        ("since_step_s", "f8"),
        ("facing", "f8"),
        ("floor_velocity", "f8", (2,)),  # running mean, while the body steps under a root pose
        ("floor_velocity_s", "f8"),
        *tracker.TRACKER_FIELDS,
        *BASE_FIELDS,
    ]
)

_HEADING_S = 0.7
_STEP_MEMORY_S = 1.0
_LOST_POSE_M = 0.02
_RAISED_M = 0.1  # under a pose, feet lower than this are taken to be on the floor
_FLOOR_VELOCITY_S, _STEP_ERROR_M = 3.0, 0.04
# A stair is higher and steeper than a level step can seem through a wrong mount or offset.
_LEAST_STAIR_M, _ROBOT_STAIR_M, _LEAST_SLOPE = 0.09, 0.04, math.tan(math.radians(19))


@kernel
def anchor(states: Array, feet: Array, filters: tuple, inputs: tuple, outputs: tuple) -> None:
    foot_filters, foot_sources, pose_filter, pose_sources = filters
    dt, imu, pose, pose_new, pose_age, wrench, switches = inputs
    rotation, position, com, contact, postures, gaits, out = outputs
    state = states[0]
    for n in range(len(dt)):
        posture, gait = postures[n], gaits[n]
        posed, at = rot.quat_at(pose[n], 3), rot.vec(pose[n], 0)
        has_pose = not math.isnan(posed[0] + rot.norm(at))
        state["since_pose_s"] += dt[n]
        state["refused_s"] += dt[n] * (state["refused_s"] > 0.0)
        if math.isnan(com[n, 0]):
            continue
        base = rot.IDENTITY
        if state["turns"]:
            link = rot.mat(rotation[n, max(state["pose_link"], 0)])
            posed = rot.compose(posed, rot.transpose(link))
            base = base_rotation(state, feet, dt[n], imu[n], posed, rotation[n])

        if gait["turn"]:  # the feet have swung round the root without moving
            posture["changed"], state["has_started"], state["has_root"] = 1.0, False, True
            for foot in feet:
                foot["since_rest_s"], foot["instep"][0] = math.inf, math.nan
        by_strides = len(feet) > 0
        for f in range(len(feet)):
            foot = feet[f]
            foot_ops.locate(foot, rotation[n], position[n], base, dt[n])
            foot_ops.read_load(
                foot, wrench[n], switches[n, f] if f < switches.shape[1] else math.nan
            )
            by_strides &= foot["imu"] >= 0 and strides.follow(
                foot, foot_filters[f], foot_sources[f], imu[n, foot["imu"]], dt[n]
            )
        root, last = rot.vec(state["root"], 0), rot.vec(state["root"], 0)
        if len(feet):
            gait["by_strides"] = by_strides and _is_stepping(state) and not posture["changed"]
            root = _walk(state, feet, imu[n], dt[n], gait)
        # A leg that is guessed anew in mid-stride moves its foot, and not the body.
        is_guessed_anew = posture["changed"] > 0 and state["has_started"] and _is_stepping(state)
        if is_guessed_anew and len(feet):
            root = last[0], last[1], root[2]

        is_corrected = False
        if has_pose and (pose_new[n] or not (state["had_pose"] or state["refused_s"])):
            link_at = rot.rotate(base, rot.vec(position[n, state["pose_link"]], 0))
            since = rot.scale(rot.sub(root, last), pose_age[n] / dt[n] if dt[n] else 0.0)
            error = rot.sub(rot.add(rot.sub(at, link_at), since), root)
            is_corrected = not state["has_started"] and rot.norm(at) + (len(feet) == 0) > 0.0
            if not is_corrected and tracker.believes(
                state, pose_filter[0], pose_sources, root, error
            ):
                is_corrected = True
                _watch_floor(state, error)
            elif not is_corrected and tracker.has_relocalised(state, error, at):
                is_corrected = True
                rot.put_vec(gait["relocation"], 0, error)
            if is_corrected:
                root, state["since_pose_s"] = rot.add(root, error), 0.0
                rot.put_vec(state["believed"], 0, root)
        has_pose = is_corrected or (has_pose and state["had_pose"] and not state["refused_s"])
        if state["pose_link"] >= 0:
            if has_pose != state["had_pose"] and not rot.norm(rot.vec(gait["relocation"], 0)):
                posture["changed"] = 1.0
            state["had_pose"] = has_pose
            if not has_pose:
                posture["doubt"] = math.hypot(posture["doubt"], _LOST_POSE_M)
                if not (state["has_started"] and len(feet)):
                    rotation[n], position[n], com[n] = math.nan, math.nan, math.nan
                    continue
        elif state["is_fixed"]:
            root, is_corrected = rot.ZERO, True

        rot.put_vec(state["root"], 0, root)
        if len(feet):
            posture["anchored"] = not (has_pose or state["is_fixed"])
            _put_down(state, feet, is_corrected, is_guessed_anew, gait)
            if not is_corrected:
                gait["step_rise"] = foot_ops.step_rise(feet, state["facing"], dt[n])
            _face(state, feet, dt[n], rotation[n], base, is_corrected)
            _report(state, feet, posture, gait, contact[n], out[n])
        state["has_started"] = True
        for k in range(rotation.shape[1]):
            if state["turns"]:
                rot.put_mat(rotation[n, k], rot.compose(base, rot.mat(rotation[n, k])))
            link_at = rot.rotate(base, rot.vec(position[n, k], 0))
            rot.put_vec(position[n, k], 0, rot.add(root, link_at))
        rot.put_vec(com[n], 0, rot.add(root, rot.rotate(base, rot.vec(com[n], 0))))


@subroutine
def _is_stepping(state: Record) -> bool:
    return bool(state["since_step_s"] < _STEP_MEMORY_S)


@subroutine
def _walk(state: Record, feet: Array, imu: Array, dt: float, gait: Record) -> rot.Vec:
    """Where odometry puts the root."""
    if foot_ops.total_load(feet) > state["min_load"]:
        foot_ops.weigh_by_load(feet, state["min_load"])
    else:
        foot_ops.weigh_by_motion(feet, imu, gait["walking"], not _is_stepping(state))
    state["since_step_s"] += dt
    belt_x, belt_y = state["belt"][0] * dt, state["belt"][1] * dt
    x, y = state["root"][0] + belt_x, state["root"][1] + belt_y
    for foot in feet:
        if foot_ops.is_swinging(foot, feet):
            state["since_step_s"] = 0.0
        foot_ops.carry(foot, belt_x, belt_y)
        x += (foot["stride"][0] - foot["instep_step"][0]) / len(feet)
        y += (foot["stride"][1] - foot["instep_step"][1]) / len(feet)
    held, state["floor"] = foot_ops.held_root(feet)
    if not state["has_started"]:
        middle = foot_ops.middle(feet)
        x, y = state["start"][0] - middle[0], state["start"][1] - middle[1]
        if state["has_root"]:
            x, y = state["root"][0], state["root"][1]
    elif not gait["by_strides"]:
        x, y = held[0], held[1]
    return (x, y, held[2])


@subroutine
def _watch_floor(state: Record, error: rot.Vec) -> None:
    """What a root pose keeps taking back of the odometry is the motion of a belt."""
    elapsed = state["since_pose_s"]
    if not _is_stepping(state):
        state["floor_velocity_s"] = 0.0
    elif 0.0 < elapsed < _STEP_MEMORY_S:
        span = state["floor_velocity_s"] = min(
            _FLOOR_VELOCITY_S, state["floor_velocity_s"] + elapsed
        )
        mean = state["floor_velocity"]
        for axis in range(2):
            mean[axis] += (error[axis] - mean[axis] * elapsed) / span


@subroutine
def _put_down(
    state: Record, feet: Array, is_corrected: bool, frees_all: bool, gait: Record
) -> None:
    """Let what bears nothing follow the body, and find the floor under each swinging foot."""
    root = rot.vec(state["root"], 0)
    if is_corrected:
        state["floor"] += root[2] - foot_ops.held_root(feet)[0][2]
    by_load = foot_ops.total_load(feet) > state["min_load"]
    climbs = gait["sees_steps"] and (by_load or (gait["by_strides"] and state["climbs_by_strides"]))
    middle = foot_ops.middle(feet)
    frees_all |= is_corrected or gait["by_strides"] > 0 or not state["has_started"]
    for foot in feet:
        foot_ops.release(foot, root, frees_all)
        rise = root[2] + foot_ops.height(foot) - state["floor"]
        if is_corrected:
            foot["floor"] = state["floor"]
        elif foot["weight"] == 0.0:
            if not foot["is_down"]:
                foot["run"] = math.hypot(
                    foot["instep"][0] - middle[0], foot["instep"][1] - middle[1]
                )
            least = (
                max(_LEAST_STAIR_M, _LEAST_SLOPE * foot["run"]) if foot["reach"] else _ROBOT_STAIR_M
            )
            foot["floor"] = state["floor"] + (rise if climbs and abs(rise) > least else 0.0)


@subroutine
def _face(
    state: Record, feet: Array, dt: float, rotation: Array, base: rot.Mat, is_corrected: bool
) -> None:
    """Forward is where the feet have lately pointed."""
    east = north = 0.0
    for foot in feet:
        yaw = rot.heading(foot_ops.sole_axes(foot, rotation, base))
        if foot["weight"] == 0.0 or is_corrected or not state["has_started"]:
            foot["yaw"] = yaw
        east, north = east + math.cos(yaw), north + math.sin(yaw)
    memory_s = _HEADING_S if state["has_started"] else 0.0
    state["facing"] = follow_heading(state["facing"], math.atan2(north, east), dt, memory_s)


@subroutine
def _report(
    state: Record, feet: Array, posture: Record, gait: Record, contact: Array, out: Record
) -> None:
    down = 0
    for f in range(len(feet)):
        contact[f] = feet[f]["is_down"]
        down += feet[f]["is_down"]
    out["heading"] = state["facing"]
    out["floor"] = state["floor"] if posture["anchored"] or abs(state["floor"]) > _RAISED_M else 0.0
    posture["stepping"] = _is_stepping(state)
    gait["has_lifted"] = _is_stepping(state) and not math.isnan(foot_ops.total_load(feet))
    posture["airborne"] = posture["anchored"] and foot_ops.total_load(feet) <= state["min_load"]
    x, y, _ = rot.add(rot.vec(state["root"], 0), foot_ops.middle(feet))
    rot.put_vec(posture["stance"], 0, (x, y, out["floor"]))
    if down == 1:
        gait["stance_foot"][0], gait["stance_foot"][1] = x, y
    if state["floor_velocity_s"] > 0.0 and not posture["anchored"]:
        for axis in range(2):
            gait["floor_velocity"][axis] = state["floor_velocity"][axis]
        gait["floor_velocity_sd"] = _STEP_ERROR_M / state["floor_velocity_s"]
