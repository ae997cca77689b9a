"""Records the live sensor topics for a few seconds, for `com-estimation check`."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from com_estimation.core.samples import Block, MemoryRecording, Stream, Transform, stack_rows
from com_estimation.inputs.topics import is_candidate, recognise
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.discovery import Discovery
from com_estimation.nodes.runtime.feeds import Sink
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import UNSTAMPED, Cursor, Sample, decode_transforms

_DISCOVERY_S = 5.0  # how long the first sample may take, beyond the time of listening
_SETTLING_S = 1.0  # after the first sample, in which the other topics are found
_ONE_CHUNK_S = 4e9


class Listener(RigNode):
    """Finishes when it has listened for `seconds`. It publishes nothing."""

    def __init__(self, rig: Rig | None = None, seconds: float = 5.0, **options: Any) -> None:
        super().__init__("check", rig, **options)
        self._seconds = seconds
        self._heard: dict[Stream, list[tuple[int, Sample]]] = {}
        self._transforms: dict[Transform, None] = {}
        self._description: str | None = None
        self._start: float | None = None
        self._end = time.monotonic() + _DISCOVERY_S + seconds
        discovery = Discovery(self, self._accept)
        discovery.follow_latched(TFMessage, "/tf_static", self._on_transforms)
        discovery.follow_latched(String, "robot_description", self._on_description)
        self.every(0.05, self._tick)

    def result(self) -> tuple[MemoryRecording, dict[Stream, int]]:
        """What was heard, and each stream's median of header stamp minus arrival, in ns."""
        blocks, offsets = [], {}
        for stream, messages in self._heard.items():
            apart = [sample[0] - arrival for arrival, sample in messages]
            sources: dict[tuple[str, ...], list[Sample]] = {}
            for _, sample in messages:
                sources.setdefault(sample[3], []).append(sample)
            for names, samples in sources.items():
                stamps, rows, frames, _ = zip(*samples, strict=True)
                table = stack_rows(rows)
                blocks.append(Block.of_rows(stream, np.array(stamps), table, frames[0], names))
                offsets[stream] = int(np.median(apart))
        recording = MemoryRecording(blocks, list(self._transforms), self._description, _ONE_CHUNK_S)
        recording.streams = list(self._heard)  # silent topics too
        return recording, offsets

    def _accept(self, stream: Stream) -> Sink | None:
        if stream.kind == "contact" and not recognise(self.rig, stream, self.get_namespace()):
            return None
        messages, clock = self._heard.setdefault(stream, []), self.get_clock()
        given = self.rig, stream, self.get_namespace()
        if recognise(*given) is None and not is_candidate(*given):
            return None

        def receive(sample: Sample | None) -> None:
            now = time.monotonic()
            if self._start is None:
                self._start = now + _SETTLING_S
                self._end = self._start + self._seconds
            if sample and self._start <= now <= self._end:
                arrival = clock.now().nanoseconds
                stamped = (arrival, *sample[1:]) if sample[0] == UNSTAMPED else sample
                messages.append((arrival, stamped))

        return receive

    def _on_transforms(self, raw: bytes) -> None:
        with suppress(ValueError):
            self._transforms |= dict.fromkeys(decode_transforms(raw))

    def _on_description(self, raw: bytes) -> None:
        with suppress(ValueError):
            self._description = Cursor(raw).text()

    def _tick(self) -> None:
        self.finished = time.monotonic() > self._end
