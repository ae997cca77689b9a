"""Collects live samples into blocks. It stands where a Pipeline would."""

import numpy as np

from com_estimation.calibration.takes import Stored
from com_estimation.core.problems import Problem
from com_estimation.core.samples import Array, Block, Stream, Transform
from com_estimation.inputs.frames import MAX_FRAMES
from com_estimation.inputs.topics import absolute, recognise, topic_for
from com_estimation.rig.schema import Rig

_Key = tuple[str, str, tuple[str, ...]]  # topic, frame and joint names


class Recorder:
    """Topics lose their namespace, so that the blocks read like those of a bag."""

    def __init__(self, rig: Rig, namespace: str = "") -> None:
        self.recording = False
        self._rig, self._namespace = rig, namespace
        self._streams: dict[str, Stream] = {}
        self._transforms: dict[str, Transform] = {}
        self._description: str | None = None
        self._pending: dict[_Key, tuple[list[int], list[Array]]] = {}

    def add_stream(self, stream: Stream) -> bool:
        name = recognise(self._rig, stream, self._namespace)
        if name is None or stream.kind in ("pressure", "contact"):
            return False
        topic = absolute(topic_for(self._rig, stream.kind, name))
        self._streams[stream.topic] = Stream(topic, stream.kind)
        return True

    def add_transform(self, transform: Transform) -> None:
        if len(self._transforms) < MAX_FRAMES:
            self._transforms[transform.child] = transform

    def set_description(self, text: str) -> None:
        self._description = text

    def push_sample(
        self, topic: str, stamp: int, row: Array, frame: str, names: tuple[str, ...] = ()
    ) -> bool:
        if self.recording:
            stamps, rows = self._pending.setdefault((topic, frame, names), ([], []))
            stamps.append(stamp)
            rows.append(np.array(row, float))
        return False

    def problems(self) -> list[Problem]:
        return []

    @property
    def has_sensors(self) -> bool:
        return bool(self._streams)

    def take(self, stored: Stored) -> list[Block]:
        """The samples since the last call. `stored` gets the frames and the URDF known by now."""
        stored.transforms, stored.description = list(self._transforms.values()), self._description
        pending, self._pending, blocks = self._pending, {}, []
        for (topic, frame, names), (stamps, rows) in pending.items():
            block = Block(self._streams[topic], np.array(stamps), np.array(rows), frame, names)
            blocks.append(block.rows(np.argsort(block.stamps, kind="stable")))
        return blocks
