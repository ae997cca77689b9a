"""Serialises the outputs that only a legged robot has, as `wire.outputs` does the others."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from com_estimation.body.tree import Body
from com_estimation.core.sweep import VELOCITY_VALID
from com_estimation.rig.ros import Ros
from com_estimation.wire.outputs import CDR, Row, frame_name, padded, string

_SECOND = 1_000_000_000


class RobotTopic(NamedTuple):
    message_type: str
    extra: str  # the key of `Sweep.extras` that holds its values


ROBOT_TOPICS = {
    "odometry": RobotTopic("nav_msgs/msg/Odometry", "base"),
    "contacts": RobotTopic("com_estimation/msg/FootContacts", "contact_probability"),
    "momentum": RobotTopic("com_estimation/msg/CentroidalMomentum", "momentum"),
    "external_force": RobotTopic("geometry_msgs/msg/Vector3Stamped", "external_force"),
}


class RobotEncoder:
    """Each message is a header, some fixed bytes, and then nothing but doubles."""

    def __init__(self, ros: Ros, body: Body) -> None:
        feet, root = (
            [sole.link for sole in body.soles],
            frame_name(ros.tf_prefix, body.links[0].name),
        )
        frame, count = padded(string(ros.world_frame), 4), struct.pack("<I", len(feet))
        names = b"".join(padded(string(foot), 4) for foot in feet)
        contacts = frame + count + names + count
        self._layouts = {
            "odometry": _layout(padded(frame + string(root), 8), 85),
            "contacts": _layout(padded(contacts, 8) if feet else contacts, len(feet)),
            "momentum": _layout(padded(frame, 8), 6),
            "external_force": _layout(padded(frame, 8), 3),
        }

    def encode(self, topic: str, stamp_ns: int, row: Row, values: list[float]) -> bytes | None:
        """None unless the values are valid; contacts are always sent. `row` is of `Sweep.out`."""
        if topic != "contacts" and not (row[VELOCITY_VALID] and math.isfinite(sum(values))):
            return None
        if topic == "odometry":  # pose, twist, their covariances: each goes after its own
            values = values[:7] + values[13:49] + values[7:13] + values[49:]
        pack, fixed = self._layouts[topic]
        return pack(CDR, *divmod(stamp_ns, _SECOND), fixed, *values)


def _layout(fixed: bytes, doubles: int) -> tuple[Callable[..., bytes], bytes]:
    return struct.Struct(f"<4siI{len(fixed)}s{doubles}d").pack, fixed
