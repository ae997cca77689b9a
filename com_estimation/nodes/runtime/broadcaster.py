"""Broadcasts frames on /tf, and notices another node that broadcasts the same ones."""

import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from com_estimation.core.problems import WARNING, Problem
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.runtime.discovery import subscribe
from com_estimation.wire.cdr import decode_transforms
from com_estimation.wire.outputs import frame_name

# /tf can be very busy, so it is only sampled, and only while strangers publish on it.
_LISTEN_S, _PAUSE_S = 1.2, 10.0


class Broadcaster:
    def __init__(self, node: RigNode) -> None:
        self._node = node
        enabled = node.rig.ros.publish_tf
        self._publisher = node.create_publisher(TFMessage, "/tf", qos.OUTPUT) if enabled else None
        self._frames: set[str] = set()
        self._listener: Subscription | None = None
        self._sent: Counter[bytes] = Counter()
        self._heard: set[str] = set()
        self._clashes: set[str] = set()
        self._publishers, self._switched = 0, 0.0
        if enabled:
            node.every(0.3, self._look)

    def claim(self, names: Iterable[str]) -> None:
        """Name the child frames, without the prefix, that `send` is used for."""
        self._frames = {frame_name(self._node.rig.ros.tf_prefix, name) for name in names}

    def wanted(self) -> bool:
        return bool(self._publisher and self._publisher.get_subscription_count())

    def send(self, message: bytes | None) -> None:
        if message and self._publisher:
            if self._listener:
                self._sent[message] += 1
            self._publisher.publish(message)

    def problems(self, static_frames: Iterable[str] = ()) -> list[Problem]:
        clashes = self._clashes | self._frames.intersection(static_frames)
        if not clashes or not self._publisher:
            return []
        message = (
            f"another node also broadcasts {', '.join(sorted(clashes))}, so listeners see a "
            "mixture. Stop it, or set ros.tf_prefix."
        )
        return [Problem("/tf", WARNING, message)]

    def _look(self) -> None:
        node, now = self._node, time.monotonic()
        if self._listener:
            if now - self._switched > _LISTEN_S:
                node.destroy_subscription(self._listener)
                self._listener, self._switched, self._clashes = None, now, self._heard
            return
        topic = node.resolve_topic_name("/tf")
        count = node.count_publishers(topic)
        if self._frames and (count != self._publishers or now - self._switched > _PAUSE_S):
            self._publishers, self._switched = count, now
            if self._has_strangers(topic):
                self._sent, self._heard = Counter(), set()
                profile = qos.profile(1000, reliable=False)
                self._listener = subscribe(node, TFMessage, "/tf", self._hear, profile)
            else:
                self._clashes = set()

    def _has_strangers(self, topic: str) -> bool:
        infos = self._node.get_publishers_info_by_topic(topic)
        space = self._node.get_namespace()
        family = {i.node_name for i in infos if i.node_namespace == space}
        return len(infos) > len(family & {PACKAGE, f"{PACKAGE}_display"})

    def _hear(self, raw: bytes) -> None:
        if self._sent[raw]:  # a twin sends the very same bytes, but then they come twice
            self._sent[raw] -= 1
            return
        with suppress(ValueError):
            self._heard |= self._frames & {it.child for it in decode_transforms(raw)}
            self._clashes = self._clashes | self._heard
