"""The simulated wearer as a ROS node: joint_commands in; the device's sensors and /clock out.

Simulated time waits for the controller, so the result does not depend on the machine's load.
"""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import rclpy
from com_estimation.msg import BalanceState
from geometry_msgs.msg import Point, Vector3, Wrench, WrenchStamped
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Header

from .law import JOINTS
from .model import IMUS, SOLES
from .options import parse
from .wearer import DELAY_NS, PERIOD_NS, Sample, Wearer

FELL, NOT_CONNECTED = 3, 2  # exit statuses

_START_S = 600.0  # for the other nodes; the estimator's very first start compiles it
_PATIENCE_S = 5.0  # for each command
_QUEUE = 100


class WearerNode(Node):
    def __init__(self, wearer: Wearer) -> None:
        super().__init__("wearer")
        self.wearer, self._answered_ns = wearer, -DELAY_NS
        self._time = self.create_publisher(Clock, "/clock", 1)
        self._encoders = self.create_publisher(JointState, "joint_states", _QUEUE)
        self._imus = [self.create_publisher(Imu, f"imu/{name}", _QUEUE) for name in IMUS]
        self._insoles = [self.create_publisher(WrenchStamped, f"wrench/{s}", _QUEUE) for s in SOLES]
        self._truth = self.create_publisher(BalanceState, "ground_truth/state", _QUEUE)
        self.create_subscription(JointState, "joint_commands", self._obey, _QUEUE)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def connect(self, feedback: str) -> bool:
        """Wait until the loop is closed. False if it never is."""
        heard = (
            [self._truth] if feedback == "truth" else [self._encoders, *self._imus, *self._insoles]
        )
        counts = [lambda: self.count_publishers("joint_commands")]
        counts += [publisher.get_subscription_count for publisher in heard]
        is_closed = self._wait(lambda: all(count() for count in counts), _START_S)
        self._wait(lambda: False, 1.0)  # the other ends learn of the matches a moment later
        return is_closed

    def run(self, waits: bool) -> int:
        """The number of commands that came late. After one, it goes on in real time."""
        late, is_answered = 0, True
        while not self.wearer.is_done:
            due = self.wearer.now_ns - DELAY_NS
            patience = (_PATIENCE_S if is_answered else PERIOD_NS * 1e-9) * waits
            is_answered = self._wait(lambda due=due: self._answered_ns >= due, patience)  # type: ignore[misc]
            late += not is_answered
            self._publish(self.wearer.step())
        return late

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._spinner.spin_once(timeout_sec=min(seconds, 0.1))
        return condition()

    def _obey(self, command: JointState) -> None:
        efforts = dict(zip(command.name, command.effort, strict=False))
        stamp_ns = Time.from_msg(command.header.stamp).nanoseconds
        self._answered_ns = max(self._answered_ns, stamp_ns)
        self.wearer.command(stamp_ns, np.array([efforts.get(name, np.nan) for name in JOINTS]))

    def _publish(self, sample: Sample) -> None:
        stamp = Time(nanoseconds=sample.stamp_ns).to_msg()
        self._time.publish(Clock(clock=stamp))
        for publisher, name, felt in zip(self._imus, IMUS, sample.imus.tolist(), strict=True):
            imu = Imu(header=Header(stamp=stamp, frame_id=name))
            imu.angular_velocity, imu.linear_acceleration = _vector(felt[:3]), _vector(felt[3:])
            imu.orientation_covariance[0] = -1.0  # raw: com_estimation finds the orientation
            publisher.publish(imu)
        for publisher, sole, load in zip(
            self._insoles, SOLES, sample.insoles.tolist(), strict=True
        ):
            wrench = Wrench(force=_vector(load[:3]), torque=_vector(load[3:]))
            publisher.publish(
                WrenchStamped(header=Header(stamp=stamp, frame_id=sole), wrench=wrench)
            )
        joints = JointState(header=Header(stamp=stamp), name=JOINTS)
        joints.position, joints.velocity, joints.effort = sample.joints.tolist()
        self._encoders.publish(joints)
        if self._truth.get_subscription_count():
            truth = BalanceState(header=Header(stamp=stamp, frame_id="odom"))
            x, y = sample.capture_point.tolist()
            truth.capture_point, truth.capture_point_valid = Point(x=x, y=y), True
            self._truth.publish(truth)


def _vector(values: Sequence[float]) -> Vector3:
    return Vector3(x=values[0], y=values[1], z=values[2])


def main() -> int:
    trial, feedback = parse(remove_ros_args()[1:], __doc__)
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        node = WearerNode(wearer := Wearer(trial))
        if feedback != "none" and not node.connect(feedback):
            print(
                "error: nothing answers. Start the estimator and the assistance.", file=sys.stderr
            )
            return NOT_CONNECTED
        late = node.run(waits=feedback != "none")
        outcome = f"fell at {wearer.now_ns * 1e-9:.2f} s" if wearer.has_fallen else "stayed up"
        print(f"Pushed with {trial.push_n_s:g} N s, the wearer {outcome}.")
        if feedback != "none":
            print(f"{late} of {wearer.now_ns // PERIOD_NS} commands were late or missing.")
        return FELL if wearer.has_fallen else 0
    return 0


if __name__ == "__main__":
    sys.exit(main())
