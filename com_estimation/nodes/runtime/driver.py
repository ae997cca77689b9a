"""What the three driver nodes share: publishers, ROS time, static frames and diagnostics."""

import math
import struct
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from com_estimation.core.errors import RigError
from com_estimation.core.problems import Problem
from com_estimation.core.samples import WIDTHS, WORLD, Block, Stream, Transform
from com_estimation.drivers.backend import Backend
from com_estimation.drivers.supervisor import Supervisor
from com_estimation.inputs.topics import topic_for
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.discovery import MESSAGES
from com_estimation.rig.drivers import Device
from com_estimation.wire import cdr

_REPORT_S = 0.05
_STAMP = struct.Struct("<iI")
_CLOCK_TOLERANCE_NS = 200_000


class _Outlet:
    """Publishes one stream as bytes, by filling in a message that is serialised once.

    `deviations` are the standard deviations of an Imu's three parts, or of a pressure.
    """

    def __init__(
        self, publisher: Any, stream: Stream, frame: str, deviations: Sequence[float]
    ) -> None:
        kind, self._publisher = stream.kind, publisher
        blank = Block(stream, np.zeros(1, np.int64), np.zeros((1, WIDTHS[kind])), frame)
        self._bytes = bytearray(cdr.encode(blank)[0])
        start = len(self._bytes) - 8 * cdr.DOUBLES[kind]
        self._doubles = np.frombuffer(self._bytes, "<f8", offset=start)
        self._columns = cdr.COLUMNS[kind]
        self._orientation_variance = None
        if kind == "imu":
            for first, deviation in zip(cdr.IMU_VARIANCES, deviations, strict=True):
                self._doubles[first : first + 9 : 4] = deviation**2
            self._orientation_variance = deviations[0] ** 2
        elif kind == "pressure":
            self._doubles[1] = deviations[0] ** 2

    def publish(self, block: Block, shift_ns: int) -> None:
        doubles = self._doubles
        for stamp, row in zip(block.stamps.tolist(), block.values, strict=True):
            _STAMP.pack_into(self._bytes, 4, *divmod(stamp + shift_ns, 1_000_000_000))
            doubles[self._columns] = row
            if self._orientation_variance is not None:
                doubles[4] = self._orientation_variance
                if math.isnan(row[0]):
                    doubles[:5] = 0.0, 0.0, 0.0, 1.0, -1.0  # REP 145: no orientation
            self._publisher.publish(bytes(self._bytes))


class DriverNode(RigNode):
    """Each device is read and published by a thread of its own, so none waits for another."""

    def serve(
        self,
        section: str,
        backends: Mapping[str, Backend],
        deviations: Callable[[Any], Sequence[float]] = lambda _: (),
    ) -> None:
        """Start the back ends of the rig's `drivers.<section>`."""
        if not backends:
            raise RigError(f"drivers.{section} is empty. Name a device there in the rig.")
        devices = getattr(self.rig.drivers, section)
        self._lock = threading.Lock()
        self._placed: dict[str, list[Transform]] = {}
        self._to_ros_ns = self._clock_offset()
        self._supervisors = [
            self._supervise(backend, devices[name], deviations(devices[name]))
            for name, backend in backends.items()
        ]
        self.every(_REPORT_S, self._report)
        for supervisor in self._supervisors:
            supervisor.start()

    def destroy_node(self) -> None:
        for supervisor in getattr(self, "_supervisors", []):
            supervisor.stop()
        super().destroy_node()

    def _supervise(self, backend: Backend, device: Device, noise: Sequence[float]) -> Supervisor:
        outlets, latency_ns = {}, round(device.latency_s * 1e9)
        for stream, frame in backend.frames.items():
            publisher = self.create_publisher(
                MESSAGES[stream.kind], self._topic(stream), qos.OUTPUT
            )
            outlets[stream] = _Outlet(publisher, stream, self._frame(frame), noise)
        self._place(backend)

        def deliver(blocks: list[Block]) -> None:
            if backend.transforms is not self._placed[backend.where]:
                self._place(backend)
            shift_ns = self._to_ros_ns - latency_ns
            for block in blocks:
                outlets[block.stream].publish(block, shift_ns)

        return Supervisor(backend, deliver, device.timeout_s)

    def _topic(self, stream: Stream) -> str:
        """Where the estimator expects a stream."""
        folder, _, name = stream.topic.partition("/")
        return (
            topic_for(self.rig, stream.kind, name or "worn")
            if folder == stream.kind
            else stream.topic
        )

    def _frame(self, frame: str) -> str:
        ros = self.rig.ros
        if frame in (WORLD, ros.world_frame):
            return ros.world_frame
        return f"{ros.tf_prefix.strip('/')}/{frame}".lstrip("/")

    def _place(self, backend: Backend) -> None:
        with self._lock:
            transforms = self._placed[backend.where] = backend.transforms
            self.publish_static(
                replace(t, parent=self._frame(t.parent), child=self._frame(t.child))
                for t in transforms
            )

    def _clock_offset(self) -> int:
        """ROS time minus monotonic time, from the least interrupted of a few readings."""
        readings = []
        for _ in range(3):
            before, now = time.monotonic_ns(), self.get_clock().now().nanoseconds
            after = time.monotonic_ns()
            readings.append((after - before, now - (before + after) // 2))
        return int(min(readings)[1])

    def _report(self) -> None:
        offset = self._clock_offset()
        if abs(offset - self._to_ros_ns) > _CLOCK_TOLERANCE_NS:  # the system clock was set
            self._to_ros_ns = offset
        problems, sources = [], {}
        for supervisor in self._supervisors:
            where = supervisor.backend.where
            figures = supervisor.health(self.rig.timing.timeout_s)._asdict()
            level, message = figures.pop("level"), figures.pop("message")
            problems += [Problem(where, level, message)] if level else []
            sources[where] = {"device": supervisor.backend.hardware} | supervisor.backend.details
            sources[where] |= {name: round(value, 3) for name, value in figures.items()}
        self.report(problems, sources)
