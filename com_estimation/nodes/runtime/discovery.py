"""Finds the sensor topics in the ROS graph and subscribes in a way that their publishers match."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, WrenchStamped
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import FluidPressure, Imu, JointState
from std_msgs.msg import Bool

from com_estimation.body.human import SEGMENTS
from com_estimation.core.errors import RigError
from com_estimation.core.problems import ERROR, Problem
from com_estimation.core.samples import KINDS, Kind, Stream
from com_estimation.inputs.topics import absolute
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.feeds import (
    MappedFeed,
    Receiver,
    Sink,
    message_class,
    plain_feed,
    tf_feed,
)
from com_estimation.wire.definitions import types_from_classes
from com_estimation.wire.mapping import Mapper, streams_of
from com_estimation.wire.tf_poses import tf_streams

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


def subscribe(
    node: RigNode,
    kind: Any,
    topic: str,
    receive: Receiver,
    profile: Any,
    on_mismatch: Callable[[Any], Any] | None = None,
) -> Any:
    """A raw subscription that logs nothing about publishers whose QoS it does not match."""
    events = SubscriptionEventCallbacks(incompatible_qos=on_mismatch, use_default_callbacks=False)
    return node.create_subscription(kind, topic, receive, profile, raw=True, event_callbacks=events)


class Discovery:
    """Asks `accept` once about each sensor; it returns what takes the samples, or None."""

    def __init__(self, node: RigNode, accept: Callable[[Stream], Sink | None]) -> None:
        self._node, self._accept = node, accept
        self._subscriptions: dict[tuple[str, str], Subscription] = {}  # by topic and type
        self._publishers: dict[tuple[str, str], int] = {}  # how many, when last looked at
        self._refused: set[tuple[str, str]] = set()
        self._mapped = {
            node.resolve_topic_name(m.topic): name for name, m in node.rig.messages.items()
        }
        self._feeds: dict[str, MappedFeed] = {}
        self._errors: dict[str, str] = {}
        self._tf = node.resolve_topic_name("/tf") if tf_streams(node.rig) else None
        streams = [s for item in node.rig.messages.items() for s in streams_of(*item)]
        self._taken = {self._own(s).topic for s in (*streams, *tf_streams(node.rig).values())}
        self._latched: dict[str, tuple[Any, Receiver, set[tuple[bool, bool]]]] = {}
        self._names = self._remapped()
        self._changed = self._looked = 0.0
        node.every(_EAGER_S, self._look)

    def problems(self) -> list[Problem]:
        """What keeps a mapped topic from being read."""
        errors = {topic: feed.error for topic, feed in self._feeds.items()} | self._errors
        return [Problem(topic, ERROR, text) for topic, text in errors.items() if text]

    def awaited(self) -> list[str]:
        """The mapped topics that nobody has published yet."""
        return [topic for topic in self._mapped if topic not in {**self._feeds, **self._errors}]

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
            for name in types:
                if name in KINDS or topic in self._mapped or topic == self._tf:
                    self._follow(topic, name)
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

    def _own(self, stream: Stream) -> Stream:
        """A sensor that has no topic of its own goes by one in the node's namespace."""
        return Stream(absolute(stream.topic.lstrip("/"), self._node.get_namespace()), stream.kind)

    def _feed(self, topic: str, message_type: str) -> Receiver | None:
        if topic in self._mapped:
            return self._mapped_feed(topic, message_type)
        if topic == self._tf:
            sinks = {k: self._accept(self._own(s)) for k, s in tf_streams(self._node.rig).items()}
            return tf_feed({child: sink for child, sink in sinks.items() if sink})
        stream = Stream(self._names.get(topic, topic), KINDS[message_type])
        sink = None if stream.topic in self._taken else self._accept(stream)
        return plain_feed(stream, message_type, sink) if sink else None

    def _mapped_feed(self, topic: str, message_type: str) -> Receiver | None:
        name, node = self._mapped[topic], self._node
        try:
            types = types_from_classes(message_type, message_class)
        except RigError as error:
            self._errors[topic] = str(error)
            return None
        mapper = Mapper(name, node.rig.messages[name], message_type, types)
        if not mapper.is_stamped:
            node.get_logger().info(f"{topic} has no stamp, so the time of arrival is used")
        sinks = [self._accept(self._own(stream)) for stream in mapper.streams]
        self._feeds[topic] = MappedFeed(node, mapper, sinks)
        return self._feeds[topic].receive

    def _follow(self, topic: str, message_type: str) -> None:
        key = topic, message_type
        node, current = self._node, self._subscriptions.get(key)
        if key in self._refused:
            return
        if current and current.qos_profile.reliability != ReliabilityPolicy.RELIABLE:
            return  # it matches any publisher
        count = node.count_publishers(topic)
        if current and count == self._publishers.get(key):
            return
        self._publishers[key] = count
        publishers = node.get_publishers_info_by_topic(topic)
        if not publishers:
            return
        reliable = all(map(self._suits_reliable, publishers))
        if current and reliable:
            return
        receive = current.callback if current else self._feed(topic, message_type)
        if receive is None:
            self._refused.add(key)
            return
        if current:
            node.destroy_subscription(current)
        profile = qos.profile(node.rig.ros.queue_size, reliable)

        def forget(_: Any) -> None:  # a publisher was replaced, which leaves their number the same
            self._publishers.pop(key, None)

        self._subscriptions[key] = subscribe(
            node, message_class(message_type), topic, receive, profile, forget
        )
        self._changed = time.monotonic()
