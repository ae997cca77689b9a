"""What all nodes of this package share: the rig, names, timers, services and diagnostics."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.timer import Timer
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from com_estimation.core.errors import ComEstimationError
from com_estimation.core.problems import ERROR, Problem
from com_estimation.core.samples import WORLD, Transform
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.parameters import read_rig
from com_estimation.rig.schema import Rig
from com_estimation.wire.outputs import OutputEncoder

PACKAGE = "com_estimation"
_LOG_AT_ONCE = 3
_LOG_AGAIN_S = 10.0  # a source that keeps complaining is logged this often at most


def static_message(transforms: Iterable[Transform]) -> TFMessage:
    messages = []
    for transform in transforms:
        message = TransformStamped(child_frame_id=transform.child)
        message.header.frame_id = transform.parent
        at, turn = message.transform.translation, message.transform.rotation
        at.x, at.y, at.z = map(float, transform.position)
        turn.x, turn.y, turn.z, turn.w = map(float, transform.quaternion)
        messages.append(message)
    return TFMessage(transforms=messages)


class RigNode(Node):
    """A node that is described by a rig: the one given, or else the one in its parameters.

    A subclass is built as `Subclass(rig, **options)`, with the options of `rclpy.node.Node`, and
    passes its own short name here. It raises ComEstimationError for a user's mistake, and frees
    threads and devices in `destroy_node`.
    """

    OWN_PARAMETERS: tuple[str, ...] = ()  # that are no part of the rig

    def __init__(self, name: str, rig: Rig | None = None, **options: Any) -> None:
        super().__init__(PACKAGE if name == "estimator" else f"{PACKAGE}_{name}", **options)
        self.rig = read_rig(self, rig, self.OWN_PARAMETERS)
        self.encoder = OutputEncoder(self.rig.ros.world_frame, self.rig.ros.tf_prefix)
        self.finished = False  # set it to end the process, with exit status 0
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics: Publisher | None = None
        self._reported: tuple[float, set[tuple[str, int]]] = (0.0, set())
        self._logged: dict[tuple[str, int], tuple[float, str]] = {}
        self._static: Publisher | None = None
        self._static_frames: dict[str, Transform] = {}

    def output(self, kind: Any, name: str, profile: QoSProfile = qos.OUTPUT) -> Publisher:
        """A publisher on `com_estimation/<name>`. It takes messages or their CDR bytes."""
        return self.create_publisher(kind, f"{PACKAGE}/{name}", profile)

    def every(self, seconds: float, action: Callable[[], None]) -> Timer:
        """A timer on the wall clock, which a stopped or fast /clock does not affect."""
        return self.create_timer(seconds, action, clock=self._steady)

    def trigger(self, name: str, action: Callable[[], str]) -> None:
        """Serve `com_estimation/<name>`. The reply is what `action` returns, or its error."""

        def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.message, response.success = action(), True
            except ComEstimationError as error:
                response.message = str(error)
            return response

        self.create_service(Trigger, f"{PACKAGE}/{name}", serve)

    def publish_static(self, transforms: Iterable[Transform]) -> None:
        """Add to this node's latched /tf_static. The parent `odom` becomes the world frame."""
        self._static = self._static or self.create_publisher(TFMessage, "/tf_static", qos.LATCHED)
        for transform in transforms:
            parent = self.rig.ros.world_frame if transform.parent == WORLD else transform.parent
            self._static_frames[transform.child] = replace(transform, parent=parent)
        self._static.publish(static_message(self._static_frames.values()))

    def report(
        self,
        problems: Iterable[Problem],
        sources: Mapping[str, Mapping[str, object]] | None = None,
    ) -> None:
        """Log new problems, and publish /diagnostics when they change and once a second.

        Each source of a problem gets a status. So does each of `sources`, with its figures, and
        as OK if it has no problem. Call it a few times a second.
        """
        problems, now = list(problems), time.monotonic()
        self._log(problems, now)
        state = {(problem.source, problem.level) for problem in problems}
        if now - self._reported[0] < 1.0 and state == self._reported[1]:
            return
        self._reported = (now, state)
        if self._diagnostics is None:
            self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if self._diagnostics.get_subscription_count():
            figures = {**{problem.source: {} for problem in problems}, **(sources or {})}
            array = DiagnosticArray(status=[self._status(*it, problems) for it in figures.items()])
            array.header.stamp = self.get_clock().now().to_msg()
            self._diagnostics.publish(array)

    def _status(
        self, source: str, figures: Mapping[str, object], problems: list[Problem]
    ) -> DiagnosticStatus:
        own = [problem for problem in problems if problem.source == source]
        return DiagnosticStatus(
            level=bytes([max((problem.level for problem in own), default=0)]),
            name=f"{self.get_fully_qualified_name()[1:]}: {source}",
            message=" ".join(problem.message for problem in own) or "OK",
            hardware_id=source,
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )

    def _log(self, problems: list[Problem], now: float) -> None:
        """Many sensors often fail at once, so only the first few are spelt out."""
        news = []
        for problem in sorted(problems, key=lambda problem: -problem.level):
            when, said = self._logged.get(problem[:2], (-_LOG_AGAIN_S, ""))
            if problem.message != said and now - when >= _LOG_AGAIN_S:
                self._logged[problem[:2]] = (now, problem.message)
                news.append(problem)
        for source, level, message in news[:_LOG_AT_ONCE]:
            text = message if source in message else f"{source}: {message}"
            if level >= ERROR:  # rclpy wants one line of code for each severity
                self.get_logger().error(text)
            else:
                self.get_logger().warning(text)
        if rest := [problem.source for problem in news[_LOG_AT_ONCE:]]:
            self.get_logger().warning(f"See /diagnostics about {', '.join(rest)} as well.")
