"""The assistance as a ROS node: com_estimation/state in, joint_commands (efforts) out."""

import signal
import threading

import rclpy
from com_estimation.msg import BalanceState
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import JointState

from .law import JOINTS, MAX_AGE_NS, Assistant

QUEUE = 10  # a real device wants only the newest state: depth 1


class Controller(Node):
    """Answers each state with a command of the same stamp. With no state it sends nothing, and
    the drives' own timeout lets go."""

    def __init__(self) -> None:
        super().__init__("assistance")
        self._assistant = Assistant()
        self._commands = self.create_publisher(JointState, "joint_commands", QUEUE)
        self.create_subscription(BalanceState, "com_estimation/state", self._answer, QUEUE)

    def _answer(self, state: BalanceState) -> None:
        stamp_ns = Time.from_msg(state.header.stamp).nanoseconds
        is_fresh = self.get_clock().now().nanoseconds - stamp_ns <= MAX_AGE_NS
        if is_fresh and state.capture_point_valid:
            efforts = self._assistant.assist(stamp_ns, state.capture_point.x)
        else:
            efforts = self._assistant.release(stamp_ns)
        self._commands.publish(
            JointState(header=state.header, name=JOINTS, effort=efforts.tolist())
        )


if __name__ == "__main__":
    # rclpy's own signal handlers shut ROS down under a callback that is still running.
    ended = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: ended.set())
    signal.signal(signal.SIGTERM, lambda *_: ended.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    controller = Controller()
    while not ended.is_set():
        rclpy.spin_once(controller, timeout_sec=0.1)
    rclpy.shutdown()
