"""Finds the sensor topics in the ROS graph and subscribes in a way that their publishers match."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import FluidPressure, Imu, JointState
from std_msgs.msg import Bool

from com_estimation.body.human import SEGMENTS
from com_estimation.core.samples import KINDS, ODOMETRY, Kind, Stream
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

MESSAGES: dict[Kind, Any] = {
    "imu": Imu,
    "pose": PoseStamped,
    "wrench": WrenchStamped,
    "pressure": FluidPressure,
    "joints": JointState,
    "contact": Bool,
}
# Reading the graph holds up the samples, so it is read less often once it has settled.
_EAGER_S, _SETTLED_S, _SETTLES_AFTER_S = 0.1, 0.5, 3.0

Receiver = Callable[[bytes], None]


def subscribe(node: RigNode, kind: Any, topic: str, receive: Receiver, profile: Any) -> Any:
    """A raw subscription that keeps quiet about publishers it does not match."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, receive, profile, raw=True, event_callbacks=events)


class Discovery:
    """Asks `accept` once about each sensor topic and its type, for what receives the bytes."""

    def __init__(self, node: RigNode, accept: Callable[[Stream, str], Receiver | None]) -> None:
        self._node, self._accept = node, accept
        self._subscriptions: dict[Stream, Subscription] = {}
        self._refused: set[Stream] = set()
        self._latched: dict[str, tuple[Any, Receiver, set[tuple[bool, bool]]]] = {}
        self._names = self._remapped()
        self._changed = self._looked = 0.0
        node.every(_EAGER_S, self._look)

    def follow_latched(self, kind: Any, topic: str, receive: Receiver) -> None:
        """Receive a topic that should be latched, even if it is not. Messages may come twice."""
        self._latched[topic] = (kind, receive, set())
        for latched in (True, False):  # a volatile publisher does not wait to be discovered
            self._add_latched(topic, reliable=True, latched=latched)

    def _add_latched(self, topic: str, reliable: bool, latched: bool) -> None:
        kind, receive, profiles = self._latched[topic]
        if (reliable, latched) not in profiles:
            profiles.add((reliable, latched))
            subscribe(self._node, kind, topic, receive, qos.profile(100, reliable, latched))

    def _remapped(self) -> dict[str, str]:
        """The conventional topic for each topic that a remapping rule puts in its place."""
        node, rig = self._node, self._node.rig
        names = ["joint_states", "pressure", "pressure/ambient"]
        names += [f"imu/{name}" for name in (*SEGMENTS, *rig.imus)]
        names += [f"pose/{name}" for name in ("pelvis", *rig.poses)]
        names += [f"wrench/{name}" for name in ("left", "right", *rig.wrenches)]
        plain = [name for name in names if name.replace("/", "_").isidentifier()]
        space = node.get_namespace().rstrip("/")
        return {node.resolve_topic_name(name): f"{space}/{name}" for name in plain}

    def _look(self) -> None:
        now = time.monotonic()
        settled = self._subscriptions and now - self._changed > _SETTLES_AFTER_S
        if settled and now - self._looked < _SETTLED_S:
            return
        self._looked = now
        for topic, types in self._node.get_topic_names_and_types():
            for name in (name for name in types if name in KINDS):
                self._follow(topic, Stream(self._names.get(topic, topic), KINDS[name]), name)
        for topic in self._latched:
            resolved = self._node.resolve_topic_name(topic)
            for info in self._node.get_publishers_info_by_topic(resolved):
                offer = info.qos_profile
                if offer.reliability == ReliabilityPolicy.BEST_EFFORT:
                    latched = offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
                    self._add_latched(topic, reliable=False, latched=latched)

    def _suits_reliable(self, publisher: Any) -> bool:
        """Over a network, one lost packet would hold up all later samples until it is resent."""
        wish = self._node.rig.ros.reliability
        if wish == "best_effort" or publisher.qos_profile.reliability != ReliabilityPolicy.RELIABLE:
            return False
        if wish == "reliable" or "fastrtps" not in get_rmw_implementation_identifier():
            return True
        # Fast DDS starts each GUID with two bytes for the vendor and two for the host.
        name, space = self._node.get_name(), self._node.get_namespace()
        events = self._node.resolve_topic_name("/parameter_events")  # every node publishes these
        return any(
            info.endpoint_gid[:4] == publisher.endpoint_gid[:4]
            for info in self._node.get_publishers_info_by_topic(events)
            if (info.node_name, info.node_namespace) == (name, space)
        )

    def _follow(self, topic: str, stream: Stream, message_type: str) -> None:
        node, current = self._node, self._subscriptions.get(stream)
        if stream in self._refused:
            return
        if current and current.qos_profile.reliability != ReliabilityPolicy.RELIABLE:
            return  # it matches any publisher
        publishers = node.get_publishers_info_by_topic(topic)
        if not publishers:
            return
        reliable = all(map(self._suits_reliable, publishers))
        if current and reliable:
            return
        receive = current.callback if current else self._accept(stream, message_type)
        if receive is None:
            self._refused.add(stream)
            return
        if current:
            node.destroy_subscription(current)
        profile = qos.profile(node.rig.ros.queue_size, reliable)
        kind = Odometry if message_type == ODOMETRY else MESSAGES[stream.kind]
        self._subscriptions[stream] = subscribe(node, kind, topic, receive, profile)
        self._changed = time.monotonic()
