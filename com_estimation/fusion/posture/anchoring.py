"""Places the posed body in the world: by a root pose, else by legged odometry.

Without a pose, the feet that bear weight stay where they were put down. The base's tilt comes
from an IMU, else from those feet lying flat. Its heading is the gyroscope's, drawn to the feet's.
"""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.core.sweep import (
    AIRBORNE,
    ANCHORED,
    CHANGED,
    DOUBT,
    FLOOR,
    HEADING,
    STANCE,
    STEPPING,
)
from com_estimation.fusion.posture import feet as foot_ops
from com_estimation.fusion.posture.feet import ANCHORS, IS_DOWN, POINTS, WEIGHT, YAW

# The entries of `state`. Fixed: the pose's and the base IMU's link among the tracked ones (-1 for
# none); whether the base still has to be turned, or is fixed; then settings.
POSE_LINK, IMU_LINK, TURNS, IS_FIXED, MIN_LOAD, BELT, START = 0, 1, 2, 3, 4, 5, 7
# Changing.
STARTED, HAD_POSE, IMU_TURN, LEVEL, SINCE_STEP = range(9, 14)
FACING, TILT, BASE, STATE_WIDTH = 14, 16, 18, 22

_HEADING_S, _TILT_S = 1.0, 0.5
_SLOPE_RAD = math.radians(3)
_STEP_MEMORY_S = 1.0
_LOST_POSE_M = 0.02
_RAISED_M = 0.1  # under a pose, feet lower than this are taken to be on the floor


@kernel
def anchor(
    state: Array,
    feet: Array,
    dt: Array,
    imu: Array,
    pose: Array,
    wrench: Array,
    rotation: Array,
    position: Array,
    com: Array,
    posture: Array,
    contact: Array,
    out: Array,
) -> None:
    for n in range(len(dt)):
        has_pose = not math.isnan(rot.quat_at(pose[n], 3)[0] + rot.norm(rot.vec(pose[n], 0)))
        if state[POSE_LINK] >= 0:
            posture[n, CHANGED] = max(posture[n, CHANGED], has_pose != state[HAD_POSE])
            state[HAD_POSE] = has_pose
            if not has_pose:
                posture[n, DOUBT] = math.hypot(posture[n, DOUBT], _LOST_POSE_M)
                if not (state[STARTED] and len(feet)):
                    rotation[n], position[n], com[n] = math.nan, math.nan, math.nan
        if math.isnan(com[n, 0]):
            continue
        base = rot.IDENTITY
        if state[TURNS]:
            base = _base_rotation(state, feet, dt[n], imu[n], pose[n], has_pose, rotation[n])
        root = rot.ZERO
        if has_pose:
            link = rot.vec(position[n, int(state[POSE_LINK])], 0)
            root = rot.sub(rot.vec(pose[n], 0), rot.rotate(base, link))
        if len(feet):
            foot_ops.locate(feet, rotation[n], position[n], base)
            is_standing = state[SINCE_STEP] > _STEP_MEMORY_S
            by_force = foot_ops.weigh(feet, imu[n], wrench[n], state[MIN_LOAD], is_standing)
            is_placed = has_pose or state[IS_FIXED] > 0
            root = _stand(state, feet, dt[n], root, is_placed, by_force)
            posture[n, ANCHORED] = not is_placed
            if not is_placed:
                posture[n, AIRBORNE] = foot_ops.is_airborne(feet, wrench[n], state[MIN_LOAD])
            _report(state, feet, dt[n], root, rotation[n], base, posture[n], contact[n], out[n])
        state[STARTED] = 1.0
        for k in range(rotation.shape[1]):
            if state[TURNS]:
                rot.put_mat(rotation[n, k], rot.compose(base, rot.mat(rotation[n, k])))
            at = rot.rotate(base, rot.vec(position[n, k], 0))
            rot.put_vec(position[n, k], 0, rot.add(root, at))
        rot.put_vec(com[n], 0, rot.add(root, rot.rotate(base, rot.vec(com[n], 0))))


@subroutine
def _base_rotation(
    state: Array, feet: Array, dt: float, imu: Array, pose: Array, has_pose: bool, rotation: Array
) -> rot.Mat:
    base, sensed = rot.quat_at(state, BASE), rot.IDENTITY
    has_imu = state[IMU_LINK] >= 0 and not math.isnan(imu[0, 0])
    if has_imu:
        link = rot.mat(rotation[int(state[IMU_LINK])])
        sensed = rot.compose(rot.quat_at(imu[0], 0), rot.transpose(link))
    if has_pose:
        link = rot.mat(rotation[int(state[POSE_LINK])])
        base = rot.compose(rot.quat_at(pose, 3), rot.transpose(link))
    elif state[IS_FIXED]:
        return rot.IDENTITY
    elif has_imu and not math.isnan(state[IMU_TURN]):
        base = rot.compose(rot.about_z(state[IMU_TURN]), sensed)
        if state[STARTED] and len(feet):
            base = _with_feet(state, feet, dt, rotation, base)
    elif len(feet):
        if not state[STARTED]:
            base = rot.transpose(foot_ops.sole_axes(feet[0], rotation, rot.IDENTITY))
        for _ in range(3):
            base = rot.compose(rot.from_rotvec(_misfit(feet, rotation, base)), base)
    rot.put_quat(state, BASE, base)
    turn = rot.compose(base, rot.transpose(sensed))
    state[IMU_TURN] = math.atan2(turn[3] - turn[1], turn[0] + turn[4]) if has_imu else math.nan
    return base


@subroutine
def _with_feet(state: Array, feet: Array, dt: float, rotation: Array, base: rot.Mat) -> rot.Mat:
    """Walking misleads an IMU about the vertical as much as soft soles do, so split the two.

    A larger difference is a slope, where only the IMU is right.
    """
    misfit = _misfit(feet, rotation, base)
    for axis in range(2):
        wanted = 0.5 * misfit[axis] if abs(misfit[axis]) < _SLOPE_RAD else 0.0
        state[TILT + axis] += (wanted - state[TILT + axis]) * min(1.0, dt / _TILT_S)
    turn = (state[TILT], state[TILT + 1], misfit[2] * min(1.0, dt / _HEADING_S))
    return rot.compose(rot.from_rotvec(turn), base)


@subroutine
def _misfit(feet: Array, rotation: Array, base: rot.Mat) -> rot.Vec:
    """The small turn that lays the weighted feet flat, the way they were put down."""
    total, weights = rot.ZERO, 0.0
    for foot in feet:
        turn = rot.spin(foot_ops.sole_axes(foot, rotation, base), rot.about_z(foot[YAW]))
        total, weights = rot.add(total, rot.scale(turn, foot[WEIGHT])), weights + foot[WEIGHT]
    return rot.scale(total, 1.0 / weights)


@subroutine
def _stand(
    state: Array, feet: Array, dt: float, root: rot.Vec, is_placed: bool, by_force: bool
) -> rot.Vec:
    """The root's position. Only force sensors can tell that a foot stands on a stair."""
    bearing = foot_ops.mean_point(feet, POINTS)
    if is_placed:
        state[LEVEL] = root[2] + bearing[2]
    elif not state[STARTED]:
        x, y, _ = foot_ops.middle(feet)
        root = (state[START] - x, state[START + 1] - y, -bearing[2])
    else:
        foot_ops.carry(feet, (state[BELT] * dt, state[BELT + 1] * dt, 0.0))
        x, y, z = foot_ops.mean_point(feet, ANCHORS)
        state[LEVEL] = z if by_force else state[LEVEL]
        root = rot.sub((x, y, state[LEVEL]), bearing)
    foot_ops.release(feet, root, state[LEVEL], is_placed or not state[STARTED])
    return root


@subroutine
def _report(
    state: Array,
    feet: Array,
    dt: float,
    root: rot.Vec,
    rotation: Array,
    base: rot.Mat,
    posture: Array,
    contact: Array,
    out: Array,
) -> None:
    state[SINCE_STEP] += dt
    east = north = 0.0
    for f in range(len(feet)):
        foot = feet[f]
        yaw = rot.heading(foot_ops.sole_axes(foot, rotation, base))
        if foot[WEIGHT] == 0.0 or not (state[STARTED] and posture[ANCHORED]):
            foot[YAW] = yaw
        if not foot[IS_DOWN]:
            state[SINCE_STEP] = 0.0
        contact[f] = foot[IS_DOWN]
        east, north = east + math.cos(yaw), north + math.sin(yaw)
    gain = min(1.0, dt / _HEADING_S) if state[STARTED] else 1.0
    state[FACING] += gain * (east - state[FACING])
    state[FACING + 1] += gain * (north - state[FACING + 1])
    out[HEADING] = math.atan2(state[FACING + 1], state[FACING])
    out[FLOOR] = state[LEVEL] if posture[ANCHORED] or abs(state[LEVEL]) > _RAISED_M else 0.0
    posture[STEPPING] = state[SINCE_STEP] < _STEP_MEMORY_S
    x, y, _ = rot.add(root, foot_ops.middle(feet))
    rot.put_vec(posture, STANCE, (x, y, out[FLOOR]))
