"""The baseline: a plain rclpy node that computes nothing, on the estimator's executor.

_relay.py joints NAMESPACE      joint_states in, a point with its header out
_relay.py all NAMESPACE         the same, and it also receives the three other sensor topics
_relay.py driver FROM TO        hands on all four topics, as a driver process would
"""

import gc
import signal
import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PointStamped, WrenchStamped
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Imu, JointState

from com_estimation.nodes.process import make_executor, spin_briefly

TOPICS = {
    "wrench/left_sole": WrenchStamped,
    "wrench/right_sole": WrenchStamped,
    "imu/imu_link": Imu,
    "joint_states": JointState,
}


def main(role, namespace, target=None):
    rclpy.init(args=[])
    node = rclpy.create_node(role, namespace=namespace)
    out = node.create_publisher(PointStamped, "com_estimation/com", 10)
    for topic, kind in TOPICS.items():
        if role == "driver":
            onward = node.create_publisher(kind, f"{target}/{topic}", 10)
            node.create_subscription(kind, topic, onward.publish, 10)
        elif kind is JointState:
            node.create_subscription(
                kind, topic, lambda m: out.publish(PointStamped(header=m.header)), 10
            )
        elif role == "all":
            node.create_subscription(kind, topic, lambda _: None, 10)
    executor = make_executor()
    executor.add_node(node)
    for number in (signal.SIGINT, signal.SIGTERM):  # the executor has put its own handlers there
        signal.signal(number, signal.default_int_handler)
    gc.freeze()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        while rclpy.ok():
            spin_briefly(executor)


if __name__ == "__main__":
    main(*sys.argv[1:])
