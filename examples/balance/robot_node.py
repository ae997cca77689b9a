"""The simulated humanoid as a ROS node: joint_commands in; sensors and /clock out.

Simulated time waits for the controller, so the result does not depend on the machine's load. It
waits a bounded time, and then goes on in real time until commands arrive again.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import rclpy
from com_estimation.msg import BalanceState
from geometry_msgs.msg import WrenchStamped
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Header

from com_estimation.core.samples import Array

from .options import trial_from, trial_parser
from .robot import DELAY_NS, PERIOD_NS, SOLES, Robot, Sample

FELL, NOT_CONNECTED = 3, 2  # exit statuses
TRUTH = "ground_truth/state"

_START_S = 600.0  # for the other nodes; the estimator's very first start compiles it
_QUEUE = 100


class RobotNode(Node):
    def __init__(self, robot: Robot) -> None:
        super().__init__("robot")
        self.robot, self.late = robot, 0
        self._answered_ns = -1
        self._time = self.create_publisher(Clock, "/clock", 1)
        self._joints = self.create_publisher(JointState, "joint_states", _QUEUE)
        self._imu = self.create_publisher(Imu, "imu/imu_link", _QUEUE)
        self._feet = [self.create_publisher(WrenchStamped, f"wrench/{s}", _QUEUE) for s in SOLES]
        self._truth = self.create_publisher(BalanceState, TRUTH, _QUEUE)
        self.create_subscription(JointState, "joint_commands", self._obey, _QUEUE)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def connect(self, feedback: str) -> bool:
        """Wait until the loop is closed. False if it never is."""
        outputs = [self._joints, self._imu, *self._feet] if feedback != "truth" else [self._truth]

        def is_closed() -> bool:
            return (
                all(publisher.get_subscription_count() for publisher in outputs)
                and self.count_publishers("joint_commands") > 0
            )

        if feedback != "none" and not self._wait(is_closed, _START_S):
            return False
        self._wait(lambda: False, 1.0)  # the other ends learn of the matches a moment later
        return True

    def run(self, patience_s: float) -> None:
        """Wait this long at most for each command; with 0, run in real time."""
        robot, is_answered, due = self.robot, True, time.monotonic()
        while not robot.is_done:
            is_silent = robot.trial.drops_out(robot.now_ns)
            if patience_s and is_answered and not is_silent:
                self._wait(self._has_command, patience_s)
                due = time.monotonic()
            else:
                due = max(due + PERIOD_NS * 1e-9, time.monotonic())  # no burst after a stall
                self._wait(lambda: False, due - time.monotonic())
                self._drain()
            self.late += not self._has_command()
            is_answered = self._has_command() or is_silent
            self._publish(robot.step())

    def _drain(self) -> None:
        before = None
        while before != self._answered_ns:
            before = self._answered_ns
            self._spinner.spin_once(timeout_sec=0)

    def _has_command(self) -> bool:
        return self.robot.now_ns < DELAY_NS or self._answered_ns >= self.robot.now_ns - DELAY_NS

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not condition() and (left := end - time.monotonic()) > 0:
            self._spinner.spin_once(timeout_sec=min(left, 0.1))
        return condition()

    def _obey(self, command: JointState) -> None:
        stamp_ns = Time.from_msg(command.header.stamp).nanoseconds
        targets = dict(zip(command.name, command.position, strict=False))
        driven = self.robot.trial.driven
        self.robot.command(stamp_ns, np.array([targets.get(name, np.nan) for name in driven]))
        self._answered_ns = max(self._answered_ns, stamp_ns)

    def _publish(self, sample: Sample) -> None:
        stamp = Time(nanoseconds=sample.stamp_ns).to_msg()
        self._time.publish(Clock(clock=stamp))

        imu = Imu(header=Header(stamp=stamp, frame_id="imu_link"))
        if np.isnan(sample.imu[0]):
            imu.orientation_covariance[0] = -1.0  # raw: com_estimation finds the orientation
        else:
            _fill(imu.orientation, sample.imu[:4])
        _fill(imu.angular_velocity, sample.imu[4:7])
        _fill(imu.linear_acceleration, sample.imu[7:])
        self._imu.publish(imu)

        for publisher, sole, load in zip(self._feet, SOLES, sample.wrenches, strict=True):
            foot = WrenchStamped(header=Header(stamp=stamp, frame_id=sole))
            _fill(foot.wrench.force, load[:3])
            _fill(foot.wrench.torque, load[3:])
            publisher.publish(foot)

        if not self.robot.trial.drops_out(sample.stamp_ns):
            joints = JointState(name=self.robot.joint_names, position=sample.joints.tolist())
            joints.header.stamp = stamp
            if self.robot.trial.walks:
                joints.velocity, joints.effort = sample.rates.tolist()
            self._joints.publish(joints)

        if self._truth.get_subscription_count():
            truth = BalanceState(header=Header(stamp=stamp, frame_id="odom"))
            truth.com_valid = truth.com_velocity_valid = truth.capture_point_valid = True
            _fill(truth.com, sample.com)
            _fill(truth.com_velocity, sample.com_velocity)
            _fill(truth.capture_point, sample.capture_point)
            self._truth.publish(truth)


def _fill(field: object, values: Array) -> None:
    for name, value in zip("xyzw", values.tolist(), strict=False):
        setattr(field, name, value)


def main() -> int:
    args = trial_parser(__doc__).parse_args(remove_ros_args()[1:])
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        node = RobotNode(robot := Robot(trial_from(args)))
        if not node.connect(args.feedback):
            print(
                "error: the loop is open. Start the estimator and the controller.", file=sys.stderr
            )
            return NOT_CONNECTED
        node.run(0.0 if args.real_time or args.feedback == "none" else args.patience)
        outcome = f"fell at {robot.now_ns * 1e-9:.2f} s" if robot.has_fallen else "stayed up"
        push = robot.trial.push_n_s
        print(f"Pushed with {push:g} N s towards {args.direction:g} deg, the robot {outcome}.")
        if robot.trial.walks:
            x, y, _ = robot.data.qpos[:3]
            print(f"It walked to x = {x:.2f} m, y = {y:.2f} m.")
        if args.feedback != "none":
            print(f"{node.late} of {robot.now_ns // PERIOD_NS} commands were late or missing.")
        return FELL if robot.has_fallen else 0
    return 0


if __name__ == "__main__":
    sys.exit(main())
