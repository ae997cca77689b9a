"""Turns the bytes of a subscription into the samples of one or more streams."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from rclpy.node import Node

from com_estimation.core.errors import RigError
from com_estimation.core.samples import Stream
from com_estimation.wire.cdr import UNSTAMPED, Decoder, Sample
from com_estimation.wire.mapping import Mapper
from com_estimation.wire.tf_poses import pose_on_tf

Receiver = Callable[[bytes], None]
Sink = Callable[[Sample | None], None]  # None stands for a damaged message


def message_class(name: str) -> Any:
    """The class of a type such as sensor_msgs/msg/Imu."""
    package, _, message = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), message)
    except (ImportError, AttributeError) as error:
        raise RigError(
            f"its type {name} is not installed. Source the workspace that has {package}."
        ) from error


def plain_feed(stream: Stream, message_type: str, sink: Sink) -> Receiver:
    decode = Decoder(stream.kind, message_type)
    return lambda raw: sink(decode(raw))


def tf_feed(sinks: dict[str, Sink]) -> Receiver:
    def receive(raw: bytes) -> None:
        for child, sink in sinks.items():
            samples: Sequence[Sample | None] = [None]
            with suppress(ValueError):
                samples = pose_on_tf(raw, child)
            for sample in samples:
                sink(sample)

    return receive


class MappedFeed:
    """`error` says why the mapping does not fit the latest message."""

    def __init__(self, node: Node, mapper: Mapper, sinks: Sequence[Sink | None]) -> None:
        self.error = ""
        self._clock, self._mapper, self._sinks = node.get_clock(), mapper, sinks

    def receive(self, raw: bytes) -> None:
        arrival = UNSTAMPED if self._mapper.is_stamped else self._clock.now().nanoseconds
        try:
            samples = self._mapper(raw)
            self.error = "" if samples else self._mapper.misfit
        except RigError as error:
            samples, self.error = None, str(error)
        for k, sink in enumerate(self._sinks):
            if sink and samples:
                sink(samples[k] if arrival == UNSTAMPED else (arrival, *samples[k][1:]))
            elif sink:
                sink(None)
