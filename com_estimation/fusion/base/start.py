"""The base's first pose. The robot may be moving, so its first IMU sample may mislead."""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.fusion.base import inertial

_TILT_SD_RAD, _VELOCITY_SD_M_S = 0.1, 0.5
_AGREE_RAD = math.radians(12)
_AT_REST = 0.15 * GRAVITY


@subroutine
def orient(noise: Record, kf: Record, feet: Array, imu: Array, body: Record, motion: Array) -> None:
    """Take the IMU's heading. Take its tilt too, if the feet or a quiet accelerometer bear that
    out; else the tilt that lays the feet level."""
    imu_axes = rot.quat_at(body["imu_axes"], 0)
    sensed = rot.quat_at(imu, 0)
    root = rot.compose(sensed, rot.transpose(imu_axes))
    up = _up_by_feet(feet, motion)
    residual = rot.sub(rot.rotate(sensed, rot.vec(imu, 7)), (0.0, 0.0, GRAVITY))
    if math.isnan(root[0]):
        root = _levelled(up, 0.0)
    elif rot.rotate(root, up)[2] < math.cos(_AGREE_RAD) and rot.norm(residual) > _AT_REST:
        root = _levelled(up, rot.heading(root))
    rot.put_mat(kf["R"], rot.compose(root, imu_axes))
    restart(noise, kf, feet)


@subroutine
def resume(noise: Record, kf: Record, feet: Array, body: Record, root: Array) -> None:
    """Start from a known pose of the root link."""
    axes = rot.quat_at(root, 3)
    rot.put_mat(kf["R"], rot.compose(axes, rot.quat_at(body["imu_axes"], 0)))
    rot.put_vec(
        kf["p"], 0, rot.add(rot.vec(root, 0), rot.rotate(axes, rot.vec(body["imu_position"], 0)))
    )
    restart(noise, kf, feet)


@subroutine
def restart(noise: Record, kf: Record, feet: Array) -> None:
    """Forget the velocity and the biases, and doubt the tilt."""
    for axis in range(3):
        kf["v"][axis] = kf["gyro_bias"][axis] = kf["accelerometer_bias"][axis] = 0.0
    inertial.start(noise, kf, feet, _TILT_SD_RAD, _VELOCITY_SD_M_S)


@subroutine
def _up_by_feet(feet: Array, motion: Array) -> rot.Vec:
    """In the root's axes: the mean normal of flat soles, or of the plane through point feet."""
    total = rot.ZERO
    for f in range(len(feet)):
        centre = rot.vec(motion[f]["position"], 0)
        if feet[f]["is_flat"]:
            total = rot.add(total, rot.rotate(rot.quat_at(motion[f]["axes"], 0), (0.0, 0.0, 1.0)))
        elif len(feet) > 2:
            first = rot.sub(rot.vec(motion[(f + 1) % len(feet)]["position"], 0), centre)
            normal = rot.cross(
                first, rot.sub(rot.vec(motion[(f + 2) % len(feet)]["position"], 0), centre)
            )
            total = rot.add(total, rot.scale(normal, -math.copysign(1.0, rot.dot(normal, centre))))
    return rot.scale(total, 1.0 / rot.norm(total)) if rot.norm(total) > 0.0 else (0.0, 0.0, 1.0)


@subroutine
def _levelled(up: rot.Vec, heading: float) -> rot.Mat:
    """The rotation that turns `up` to z, and has that heading."""
    tilt = upright(up)
    return rot.compose(rot.about_z(heading - rot.heading(tilt)), tilt)


@subroutine
def upright(up: rot.Vec) -> rot.Mat:
    """The least rotation that turns `up` to z."""
    sine = math.hypot(up[0], up[1])
    axis = (up[1] / sine, -up[0] / sine, 0.0) if sine > 0.0 else (1.0, 0.0, 0.0)
    return rot.from_rotvec(rot.scale(axis, math.atan2(sine, up[2])))
