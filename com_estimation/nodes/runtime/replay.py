"""Turns a recording back into messages on its topics."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from com_estimation.core.samples import Array, Recording, Stream
from com_estimation.inputs.stamps import JUMP_NS
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import static_message
from com_estimation.nodes.runtime.discovery import MESSAGES
from com_estimation.wire.cdr import encode

Timed = tuple[int, Stream, bytes]


def _unwrapped(stamps: Array) -> Array:
    """Times that go on rising where the stamps jump back, or stray ahead for one sample."""
    steps = np.diff(stamps)
    back = steps < -JUMP_NS
    stray = np.append(back[1:], False)[: len(steps)] & (steps > JUMP_NS)
    steps[back | stray] = 0
    return np.maximum.accumulate(stamps[0] + np.append(0, np.cumsum(steps)))


def messages(recording: Recording, shift_ns: int = 0) -> Iterator[Timed]:
    """Every sample in the order of the stamps, which are moved by `shift_ns`.

    Where a stream's stamps jump back, as in a bag that loops, its recorded order is kept.
    """
    for chunk in recording.chunks():
        blocks = [replace(b, stamps=b.stamps + shift_ns) for b in chunk if len(b.stamps)]
        if not blocks:
            continue
        encoded = [encode(block) for block in blocks]
        due = np.concatenate([_unwrapped(block.stamps) for block in blocks])
        which = np.concatenate([np.full(len(b.stamps), i) for i, b in enumerate(blocks)])
        rows = np.concatenate([np.arange(len(block.stamps)) for block in blocks])
        order = np.argsort(due, kind="stable")
        for when, i, row in zip(*(a[order].tolist() for a in (due, which, rows)), strict=True):
            yield when, blocks[i].stream, encoded[i][row].tobytes()


class Outlets:
    """Publishers for a recording's topics, which move under `namespace`."""

    def __init__(
        self, node: Node, namespace: str = "", reliable: bool = True, latched: bool = True
    ) -> None:
        self.publishers: dict[Stream, Publisher] = {}
        self._node, self._namespace = node, namespace.rstrip("/")
        self.reliable = reliable
        self._latched_profile = qos.profile(1, reliable, latched)
        self._latched: dict[str, Any] = {}

    def advertise(self, recording: Recording) -> None:
        for stream in recording.streams:
            if stream not in self.publishers:
                self.publishers[stream] = self._node.create_publisher(
                    MESSAGES[stream.kind],
                    self._moved(stream.topic),
                    qos.profile(4000, self.reliable),
                )
        if recording.transforms:
            self._advertise_latched(TFMessage, "/tf_static")
        if recording.description:
            self._advertise_latched(String, self._moved("/robot_description"))

    def publish_latched(self, recording: Recording) -> None:
        for publisher in self._latched.values():
            if publisher.msg_type is TFMessage and recording.transforms:
                publisher.publish(static_message(recording.transforms))
            elif publisher.msg_type is String and recording.description:
                publisher.publish(String(data=recording.description))

    def subscribers(self) -> list[int]:
        return [publisher.get_subscription_count() for publisher in self.publishers.values()]

    def fewest_subscribers(self) -> int:
        return min(self.subscribers(), default=0)

    def _advertise_latched(self, kind: Any, topic: str) -> None:
        if topic not in self._latched:
            self._latched[topic] = self._node.create_publisher(kind, topic, self._latched_profile)

    def _moved(self, topic: str) -> str:
        return f"{self._namespace}/{topic.lstrip('/')}"
