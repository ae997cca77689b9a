"""Turns a body whose links were posed by its joints alone.

The base takes the root pose's orientation, else an IMU's, else the one that lays the stance feet
flat, the way they were put down.
"""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.posture.feet import sole_axes

# What the anchoring's state needs.
BASE_FIELDS = [
    ("imu_link", "i8"),  # the first IMU's link among the tracked ones; -1 for none
    ("base", "f8", (4,)),  # quaternion
    ("imu_turn", "f8"),  # rad about z, from the IMU's world to odom
]

_HEADING_S = 1.0  # over which the IMU's heading is drawn to the feet's


@subroutine
def base_rotation(
    state: Record, feet: Array, dt: float, imu: Array, posed: rot.Mat, rotation: Array
) -> rot.Mat:
    """`posed` is the base's rotation by the root pose, or NaN."""
    base, sensed = rot.quat_at(state["base"], 0), rot.IDENTITY
    has_imu = state["imu_link"] >= 0 and not math.isnan(imu[0, 0])
    if has_imu:
        link = rot.mat(rotation[state["imu_link"]])
        sensed = rot.compose(rot.quat_at(imu[0], 0), rot.transpose(link))
    if not math.isnan(posed[0]):
        base = posed
    elif state["is_fixed"]:
        return rot.IDENTITY
    elif has_imu and not math.isnan(state["imu_turn"]):
        base = rot.compose(rot.about_z(state["imu_turn"]), sensed)
        if state["has_started"] and len(feet):
            turn = _misfit(feet, rotation, base)[2] * min(1.0, dt / _HEADING_S)
            base = rot.compose(rot.about_z(turn), base)
    elif len(feet):
        if not state["has_started"]:
            base = rot.transpose(sole_axes(feet[0], rotation, rot.IDENTITY))
        for _ in range(3):
            base = rot.compose(rot.from_rotvec(_misfit(feet, rotation, base)), base)
    rot.put_quat(state["base"], 0, base)
    r = rot.compose(base, rot.transpose(sensed))
    state["imu_turn"] = math.atan2(r[3] - r[1], r[0] + r[4]) if has_imu else math.nan
    return base


@subroutine
def _misfit(feet: Array, rotation: Array, base: rot.Mat) -> rot.Vec:
    """The small turn that lays the weighted feet flat."""
    total, weights = rot.ZERO, 0.0
    for foot in feet:
        turn = rot.spin(sole_axes(foot, rotation, base), rot.about_z(foot["yaw"]))
        total, weights = rot.add(total, rot.scale(turn, foot["weight"])), weights + foot["weight"]
    return rot.scale(total, 1.0 / weights)
