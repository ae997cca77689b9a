"""Writes ROS 2 bags: MCAP with zstd chunks, through `rosbags`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from com_estimation.core.files import atomic
from com_estimation.core.samples import MESSAGE_TYPES, Array, Recording, Transform
from com_estimation.wire.cdr import encode

_UNLIMITED = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _UNLIMITED,
    _UNLIMITED,
    interfaces.QosLiveliness.AUTOMATIC,
    _UNLIMITED,
    False,
)

Rows = tuple[str, str, Array, Sequence[Any] | Array]  # topic, type, stamps, serialised messages


class BagWriter:
    """Writes serialised messages in the order of their stamps."""

    def __init__(self, writer: Writer) -> None:
        self.store = get_typestore(Stores.ROS2_JAZZY)
        self._writer = writer
        self._connections: dict[tuple[str, str], interfaces.Connection] = {}
        self._latest: dict[str, int] = {}

    def write(self, topics: Sequence[Rows]) -> None:
        """Write one stretch of time. Where a topic's stamps go back, bag time stands still."""
        times: list[int] = []
        entries: list[Any] = []
        latest = dict(self._latest)
        for topic, message_type, stamps, messages in topics:
            rising = np.maximum.accumulate(np.maximum(stamps, latest.get(topic, 0))).tolist()
            self._latest[topic] = max([self._latest.get(topic, 0), *rising[-1:]])
            connection = self._connection(topic, message_type)
            times += rising
            entries += [(connection, message) for message in messages]
        for index in np.argsort(times, kind="stable").tolist():
            connection, message = entries[index]
            self._writer.write(connection, times[index], message)

    def latch(self, topic: str, stamp_ns: int, message: Any) -> None:
        """Write one message that a player offers to late subscribers as well."""
        connection = self._connection(topic, message.__msgtype__, [_LATCHED])
        raw = self.store.serialize_cdr(message, message.__msgtype__)
        self._writer.write(connection, max(stamp_ns, 0), raw)

    def message(self, name: str, *fields: Any) -> Any:
        """A message of a type such as "std_msgs/String"."""
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def _connection(
        self, topic: str, message_type: str, qos: Sequence[interfaces.Qos] = ()
    ) -> interfaces.Connection:
        if (topic, message_type) not in self._connections:
            self._connections[topic, message_type] = self._writer.add_connection(
                topic, message_type, typestore=self.store, offered_qos_profiles=qos
            )
        return self._connections[topic, message_type]


@contextmanager
def new_bag(path: Path) -> Iterator[BagWriter]:
    """A bag that appears at `path` only when it is complete. Nothing is overwritten."""
    with atomic(path, overwrite=False) as scratch:
        writer = Writer(scratch, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            yield BagWriter(writer)


def write_bag(path: str | Path, recording: Recording) -> None:
    """Write the streams, /tf_static and /robot_description into the new folder `path`."""
    with new_bag(Path(path)) as bag:
        started = False
        for chunk in recording.chunks():
            blocks = [block for block in chunk if len(block.stamps)]
            rows: list[Rows] = [
                (b.stream.topic, MESSAGE_TYPES[b.stream.kind], b.stamps, encode(b)) for b in blocks
            ]
            if blocks and not started:
                _write_static(bag, recording, min(int(block.stamps[0]) for block in blocks))
                started = True
            bag.write(rows)


def _write_static(bag: BagWriter, recording: Recording, stamp_ns: int) -> None:
    if recording.transforms:
        transforms = [_transform(bag, transform, stamp_ns) for transform in recording.transforms]
        bag.latch("/tf_static", stamp_ns, bag.message("tf2_msgs/TFMessage", transforms))
    if recording.description:
        text = bag.message("std_msgs/String", recording.description)
        bag.latch("/robot_description", stamp_ns, text)


def _transform(bag: BagWriter, transform: Transform, stamp_ns: int) -> Any:
    stamp = bag.message("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
    position = bag.message("geometry_msgs/Vector3", *map(float, transform.position))
    rotation = bag.message("geometry_msgs/Quaternion", *map(float, transform.quaternion))
    return bag.message(
        "geometry_msgs/TransformStamped",
        bag.message("std_msgs/Header", stamp, transform.parent),
        transform.child,
        bag.message("geometry_msgs/Transform", position, rotation),
    )
