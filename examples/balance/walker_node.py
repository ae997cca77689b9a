"""The walking law as a ROS node: com_estimation's state, odometry and contacts in, commands out."""

from functools import partial
from typing import Any

import numpy as np
from com_estimation.msg import BalanceState, FootContacts
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import JointState

from com_estimation.core.samples import Array

from .controller_node import QUEUE, main
from .gait import JOINTS, State, Walker

_INPUTS = {
    "com_estimation/state": BalanceState,
    "com_estimation/odometry": Odometry,
    "com_estimation/contacts": FootContacts,
    "joint_states": JointState,
}


class WalkerNode(Node):
    """Answers the four messages of one stamp with a command. It answers an invalid state with an
    empty one, so that the drives' own timeout takes over."""

    def __init__(self) -> None:
        super().__init__("walker")
        speed, turn = (self.declare_parameter(name, 0.0).value for name in ("speed", "turn"))
        self._walker = Walker(speed, turn)
        self._waiting: dict[int, dict[type, Any]] = {}
        self._commands = self.create_publisher(JointState, "joint_commands", QUEUE)
        for topic, kind in _INPUTS.items():
            self.create_subscription(kind, topic, partial(self._collect, kind), QUEUE)

    def _collect(self, kind: type, message: Any) -> None:
        stamp_ns = Time.from_msg(message.header.stamp).nanoseconds
        found = self._waiting.setdefault(stamp_ns, {})
        found[kind] = message
        if kind is BalanceState and not message.capture_point_valid:
            self._commands.publish(JointState(header=message.header))
        elif len(found) == len(_INPUTS) and found[BalanceState].capture_point_valid:
            targets = self._walker.walk(stamp_ns, _state(found)).tolist()
            self._commands.publish(JointState(header=message.header, name=JOINTS, position=targets))
        if len(self._waiting) > QUEUE:
            del self._waiting[next(iter(self._waiting))]


def _state(found: dict[type, Any]) -> State:
    balance, pose, joints = found[BalanceState], found[Odometry].pose.pose, found[JointState]
    angles = dict(zip(joints.name, joints.position, strict=True))
    vectors = map(_array, (balance.com, balance.com_velocity, pose.position, pose.orientation))
    com, velocity, position, orientation = vectors
    contacts = np.array(found[FootContacts].probability)
    return State(
        com, velocity, position, orientation, contacts, np.array([angles[k] for k in JOINTS])
    )


def _array(field: Any) -> Array:
    return np.array([getattr(field, axis) for axis in "xyzw" if hasattr(field, axis)])


if __name__ == "__main__":
    main(WalkerNode)
