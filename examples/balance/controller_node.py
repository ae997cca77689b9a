"""The balance controller as a ROS node: com_estimation/state in, joint_commands out."""

import signal
import threading
from collections.abc import Callable

import numpy as np
import rclpy
from com_estimation.msg import BalanceState
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import JointState

from .law import JOINTS, MAX_AGE_NS, Balancer

# A real robot wants only the newest state: depth 1. A simulator that waits for the answer to
# each sample needs every one.
QUEUE = 10


class Controller(Node):
    """Answers each state with a command of the same stamp. With no state it sends nothing, and
    the drives' own timeout takes over."""

    def __init__(self) -> None:
        super().__init__("balance_controller")
        self._balancer, self._was_usable = Balancer(), False
        self._commands = self.create_publisher(JointState, "joint_commands", QUEUE)
        self.create_subscription(BalanceState, "com_estimation/state", self._answer, QUEUE)

    def _answer(self, state: BalanceState) -> None:
        stamp_ns = Time.from_msg(state.header.stamp).nanoseconds
        is_fresh = self.get_clock().now().nanoseconds - stamp_ns <= MAX_AGE_NS
        is_usable = is_fresh and state.com_valid and state.capture_point_valid
        if is_usable:
            com, capture = (np.array([p.x, p.y]) for p in (state.com, state.capture_point))
            targets = self._balancer.balance(stamp_ns, com, capture)
        else:
            targets = self._balancer.hold(stamp_ns)
        self._commands.publish(
            JointState(header=state.header, name=JOINTS, position=targets.tolist())
        )
        if is_usable != self._was_usable:
            self._was_usable = is_usable
            why = "invalid" if is_fresh else "too old"
            self.get_logger().info(
                "the state is usable" if is_usable else f"holding: the state is {why}"
            )


def main(make_node: Callable[[], Node] = Controller) -> None:
    # rclpy's own signal handlers shut ROS down under a callback that is still running.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor, controller = SingleThreadedExecutor(), make_node()
    executor.add_node(controller)
    while not stop.is_set():
        executor.spin_once(timeout_sec=0.1)
    controller.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
