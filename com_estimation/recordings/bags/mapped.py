"""Decodes the topics of a bag that the rig describes: mapped types, and poses on /tf."""

import logging
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from com_estimation.core.errors import RigError
from com_estimation.core.samples import Array, Block, Stream
from com_estimation.recordings.bags.cdr_blocks import Recorded
from com_estimation.recordings.bags.parts import Messages
from com_estimation.rig.messages import Message
from com_estimation.wire.cdr import UNSTAMPED
from com_estimation.wire.definitions import types_from_folder, types_from_text
from com_estimation.wire.mapping import Mapper, Shape, values_of
from com_estimation.wire.tf_poses import pose_on_tf

_log = logging.getLogger(__name__)


def mapper_for(name: str, message: Message, message_type: str, definition: str) -> Mapper:
    """`definition` is the text that the bag holds for the type, if any."""
    if definition.strip() and not message.definitions:
        types = types_from_text(message_type, definition)
    else:
        types = types_from_folder(message_type, message.definitions)
    if message_type not in types:
        raise RigError(
            f"the bag does not define {message_type}, as those recorded in sqlite3 before Iron "
            f"do not. Set messages.{name}.definitions to the folder with its .msg files."
        )
    mapper = Mapper(name, message, message_type, types)
    if not mapper.is_stamped:
        _log.warning("%s has no stamp, so the time of arrival in the bag is used.", message.topic)
    return mapper


class MappedDecoder:
    def __init__(self, mapper: Mapper) -> None:
        self.damaged = 0
        self._mapper, self._has_read = mapper, False

    def recorded(self, messages: Messages) -> list[Recorded]:
        """A block for each sensor and each set of joints, in recorded order."""
        sets: dict[tuple[str, ...], list[tuple[Shape, Array, Array, Array]]] = {}
        for shape, rows in self._shapes(messages):
            stamps, columns = _read(shape, messages.take(rows))
            sets.setdefault(shape.outputs[-1].names, []).append((shape, rows, stamps, columns))
        self._has_read |= bool(sets)
        if self._mapper.misfit and not self._has_read:
            raise RigError(self._mapper.misfit)
        blocks = []
        for pieces in sets.values():
            rows, stamps, columns = (np.concatenate([p[k] for p in pieces]) for k in (1, 2, 3))
            order = np.argsort(rows)
            order = order[stamps[order] != UNSTAMPED]
            stamps, columns, times = stamps[order], columns[order], messages.time_ns[rows[order]]
            for stream, out in zip(self._mapper.streams, pieces[0][0].outputs, strict=True):
                block = Block.of_rows(stream, stamps, values_of(columns, out), out.frame, out.names)
                blocks += [(block, times)] * bool(len(stamps))
        return blocks

    def _shapes(self, messages: Messages) -> Iterator[tuple[Shape, Array]]:
        """Each shape with the numbers of its messages."""
        rest = np.arange(len(messages.start))
        while len(rest):
            shape = self._mapper.shape_of(messages.raw(rest[0]), messages.ros1)
            if shape is None:
                self.damaged, rest = self.damaged + 1, rest[1:]
                continue
            rows = rest[messages.size[rest] == messages.size[rest[0]]]
            for at, held in shape.guards:
                found = _bytes(messages.data, messages.start[rows] + at, len(held))
                rows = rows[(found == np.frombuffer(held, np.uint8)).all(axis=1)]
            yield shape, rows
            rest = np.setdiff1d(rest, rows, assume_unique=True)


def _bytes(data: Array, starts: Array, size: int) -> Array:
    return np.ascontiguousarray(sliding_window_view(data, size)[starts])


def _read(shape: Shape, messages: Messages) -> tuple[Array, Array]:
    """The stamps and the columns."""
    records = _bytes(messages.data, messages.start, shape.dtype.itemsize).view(shape.dtype)[:, 0]
    fields = [records[name] for name in shape.dtype.names or ()]
    with np.errstate(all="ignore"):  # what is no number is dealt with as missing
        columns = shape.columns(np.stack([*fields, np.zeros(len(records))], axis=1))
        if shape.has_seconds:
            stamps = np.round(columns[:, -1] * 1e9).astype(np.int64)
            return np.where(np.abs(columns[:, -1]) < 2**32, stamps, UNSTAMPED), columns
    if not shape.time:
        return messages.time_ns, columns
    seconds, nanoseconds = (fields[k].astype(np.int64) for k in shape.time)
    return seconds * 1_000_000_000 + nanoseconds, columns


class TfDecoder:
    """`streams` has the stream of each child frame."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self.damaged = 0
        self._streams = streams

    def recorded(self, messages: Messages) -> list[Recorded]:
        blocks = []
        for child, stream in self._streams.items():
            found = []
            for k, time in enumerate(messages.time_ns.tolist()):
                try:
                    found += [(time, *s) for s in pose_on_tf(messages.raw(k), child, messages.ros1)]
                except ValueError:
                    self.damaged += 1
            if found:
                times, stamps, rows, frames, _ = zip(*found, strict=True)
                block = Block(stream, np.array(stamps), np.array(rows), frames[0])
                blocks.append((block, np.array(times)))
        return blocks
