"""The node that turns sensor topics into CoM, CoP and capture point."""

import re
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PolygonStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from std_msgs.msg import String

from com_estimation.body.export import to_urdf
from com_estimation.core.errors import RigError
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.sweep import COM, COM_VALID, COP_VALID, FLOOR, Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.msg import BalanceState, CentroidalMomentum, FootContacts, Scene
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.runtime.broadcaster import Broadcaster
from com_estimation.nodes.runtime.inputs import Inputs
from com_estimation.nodes.runtime.restarts import Restarts
from com_estimation.rig.schema import Rig
from com_estimation.wire.outputs import FLAGS, POINTS
from com_estimation.wire.robot import ROBOT_TOPICS, RobotEncoder

_LAST_STAMP_NS = 2**31 * 10**9
_NOTHING = np.empty((0, 2))
_FLAG_NAMES = ("com", "com_velocity", "cop", "capture_point", "margin")

_MESSAGES = {
    kind.__name__: kind for kind in (Odometry, FootContacts, CentroidalMomentum, Vector3Stamped)
}


class Estimator(RigNode):
    """Publishes a state for every row, and each point and its frame while it is valid.

    The CoM goes first and the state second, and nothing is built for a topic without subscribers.
    """

    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("estimator", rig, **options)
        self._com = self.output(PointStamped, "com")
        self._state = self.output(BalanceState, "state")
        self._points = [(self.output(PointStamped, k), *POINTS[k]) for k in POINTS if k != "com"]
        self._polygon = self.output(PolygonStamped, "support_polygon")
        self._scene = self.output(Scene, "scene", qos.profile(1, reliable=True))
        self._body = self.output(String, "body", qos.LATCHED)
        self._plates: dict[str, Publisher] = {}
        self._restarts = Restarts(self)
        self._robot: RobotEncoder | None = None
        self._robot_outputs = [
            (name, extra, self.output(_MESSAGES[kind.rpartition("/")[2]], name))
            for name, (kind, extra) in ROBOT_TOPICS.items()
        ]
        self._tf = Broadcaster(self)
        self._tf.claim(POINTS)
        self._setup: Setup | None = None
        self._plate_outputs: list[tuple[int, Publisher]] = []
        self._skeleton, self._announce = b"", False
        self._last: Sweep | None = None
        self._rows, self._next_scene = 0, 0.0
        self._inputs = self.inputs = Inputs(self, self._publish, on_silence=self._withdraw)
        pipeline = self._inputs.pipeline
        self.trigger("zero", lambda: pipeline.zero() or "The present pose is the neutral pose.")
        self.trigger("tare", lambda: pipeline.tare() or "The present loads are zero.")
        self.every(0.2, self._report)
        self.get_logger().info("ready")

    def _publish(self, sweep: Sweep) -> None:
        encoder = self.encoder
        if (starts := self._inputs.pipeline.starts) != self._restarts.told:
            self._restarts.tell(starts, int(sweep.stamps[0]))
        for i, (stamp, row) in enumerate(
            zip(sweep.stamps.tolist(), sweep.out.tolist(), strict=True)
        ):
            if abs(stamp) >= _LAST_STAMP_NS:
                raise RigError("a ROS stamp ends in January 2038. Check time_offset_s in the rig.")
            if row[COM_VALID] and self._com.get_subscription_count():
                self._com.publish(encoder.point(stamp, row, COM))
            if self._state.get_subscription_count():
                self._state.publish(encoder.state(stamp, row))
            for publisher, start, flag in self._points:
                if row[flag] and publisher.get_subscription_count():
                    publisher.publish(encoder.point(stamp, row, start))
            if self._tf.wanted():
                self._tf.send(encoder.transforms(stamp, row))
            if self._inputs.pipeline.setup is not self._setup:
                self._introduce(self._inputs.pipeline.setup)
            self._publish_robot(sweep, i, stamp, row)
            self._publish_contacts(sweep, i, stamp, row)
        self._last = sweep
        self._rows += len(sweep)
        self._publish_scene(sweep, stamp, row)

    def _publish_robot(self, sweep: Sweep, i: int, stamp: int, row: list[float]) -> None:
        for name, extra, publisher in self._robot_outputs:
            if self._robot and extra in sweep.extras and publisher.get_subscription_count():
                message = self._robot.encode(name, stamp, row, sweep.extras[extra][i].tolist())
                if message:
                    publisher.publish(message)

    def _publish_contacts(self, sweep: Sweep, i: int, stamp: int, row: list[float]) -> None:
        if "polygon" in sweep.extras and self._polygon.get_subscription_count():
            self._polygon.publish(
                self.encoder.polygon(stamp, sweep.extras["polygon"][i], row[FLOOR])
            )
        if row[COP_VALID] and "plate_cop" in sweep.extras:
            for k, publisher in self._plate_outputs:
                if publisher.get_subscription_count():
                    point = sweep.extras["plate_cop"][i, k].tolist()
                    if point[0] == point[0]:
                        publisher.publish(self.encoder.point(stamp, point))

    def _publish_scene(self, sweep: Sweep, stamp: int, row: list[float]) -> None:
        now = time.monotonic()
        if now < self._next_scene:
            return
        period = 1 / self.rig.ros.display_rate_hz
        self._next_scene = max(self._next_scene + period, now + period / 2)
        if self._scene.get_subscription_count():
            names = ("position", "rotation", "polygon")
            *poses, corners = (
                sweep.extras[k][-1] if k in sweep.extras else _NOTHING for k in names
            )
            arrays = [*poses, corners[~np.isnan(corners[:, 0])]]
            self._scene.publish(self.encoder.scene(stamp, row, arrays, self._skeleton))

    def _withdraw(self) -> None:
        """Repeat the last state with no flag set."""
        if self._last is not None:
            stamp, row = int(self._last.stamps[-1]), self._last.out[-1].tolist()
            row[FLAGS] = [0.0] * len(row[FLAGS])
            self._state.publish(self.encoder.state(stamp, row))
            self._publish_scene(self._last, stamp, row)

    def _introduce(self, setup: Setup) -> None:
        """Prepare the outputs that depend on the sensors and the body."""
        self._setup, body, links = setup, setup.body, setup.links
        names = [re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII) for name in setup.wrenches]
        for name in set(names) - set(self._plates):
            self._plates[name] = self.output(PointStamped, f"cop/{name}")
        self._plate_outputs = [(k, self._plates[name]) for k, name in enumerate(names)]
        self._skeleton = self.encoder.skeleton(False, (), ())
        if body:
            index = {link: i for i, link in enumerate(links)}
            above = [[index[k] for k in body.ancestry(link)[1:] if k in index] for link in links]
            parents = [ancestors[0] if ancestors else -1 for ancestors in above]
            self._skeleton = self.encoder.skeleton(body.is_person, links, parents)
        self._robot = RobotEncoder(self.rig.ros, body) if body else None
        self._announce = True

    def _report(self) -> None:
        if self._announce and self._setup:
            self._announce = False
            self.get_logger().info(_summary(self._setup))
            if self._setup.body:
                self._body.publish(String(data=to_urdf(self._setup.body)))
        problems = self._inputs.problems() + self._tf.problems(self._inputs.static_frames)
        if self.count_publishers(self._state.topic_name) > 1:
            message = f"another {PACKAGE} publishes here too. Stop one, or give it a namespace."
            problems.append(Problem(self._state.topic_name, WARNING, message))
        live = self._last is not None and not self._inputs.watchdog.silent
        flags = self._last.out[-1, FLAGS] if self._last is not None and live else ()
        valid = " ".join(name for name, flag in zip(_FLAG_NAMES, flags, strict=False) if flag)
        figures = {"method": self.rig.method, "rows": self._rows, "valid": valid}
        self.report(problems, {"estimate": figures, **self._inputs.figures()})


def _summary(setup: Setup) -> str:
    sensors = {
        f"IMUs ({len(setup.imus)})": setup.imus,
        f"force sensors ({len(setup.wrenches)})": setup.wrenches,
        "joint states": setup.has_joints,
        "a root pose": setup.pose_link,
        "a barometer": setup.has_barometer,
    }
    body = f" for {setup.body.name} ({setup.body.mass:.1f} kg)" if setup.body else ""
    return f"{setup.rig.method}{body} from {', '.join(k for k, used in sensors.items() if used)}"
