"""What the storage formats of bags have in common: a file is a row of parts that load alone."""

import bz2
import logging
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import lz4.frame
import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PART_BYTES = 1 << 20  # what is read at once where the file has no chunks of its own
MAX_PART_BYTES = 1 << 30
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class Channel(NamedTuple):
    topic: str
    message_type: str  # as in ROS 2: sensor_msgs/msg/Imu


@dataclass(slots=True)
class Messages:
    """Serialised messages in recorded order: message i is `data[start[i]:][:size[i]]`."""

    data: Array  # uint8, read-only
    channel: Array  # ids within the file; this and the following are int64
    time_ns: Array  # when it was recorded, which only orders the reading
    start: Array
    size: Array
    ros1: bool = False

    def take(self, which: slice | Array) -> "Messages":
        arrays = (self.channel, self.time_ns, self.start, self.size)
        channel, time_ns, start, size = (array[which] for array in arrays)
        return Messages(self.data, channel, time_ns, start, size, self.ros1)

    def raw(self, index: int) -> bytes:
        return bytes(self.data[self.start[index] :][: self.size[index]])

    def replaced(self, raws: list[bytes]) -> "Messages":
        """The same messages with other bytes."""
        size = np.fromiter(map(len, raws), np.int64, len(raws))
        data = np.frombuffer(b"".join(raws), np.uint8)
        return replace(self, data=data, start=np.cumsum(size) - size, size=size)

    @staticmethod
    def of(data: bytes, table: Array, ros1: bool = False) -> "Messages":
        """From rows of channel, time, start and size."""
        channel, time_ns, start, size = np.ascontiguousarray(table.T)
        return Messages(np.frombuffer(data, np.uint8), channel, time_ns, start, size, ros1)


@dataclass(slots=True)
class Part:
    first_ns: int
    last_ns: int
    channels: tuple[int, ...]  # the ids that it holds
    place: tuple[int, int]  # what `Storage.load` needs to find it


@dataclass
class Storage:
    """One file of a bag. A subclass lists its channels and parts when it is built."""

    path: Path
    channels: dict[int, Channel] = field(default_factory=dict)
    counts: dict[int, int] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)  # the text of each type
    _warned: set[str] = field(default_factory=set)

    def load(self, place: tuple[int, int]) -> Messages:
        raise NotImplementedError

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes of the file."""
        with self.path.open("rb") as file:
            size = min(size, file.seek(0, 2) - start)
            if size <= 0 or start < 0:
                return b""
            self.check_size(size)
            file.seek(start)
            return file.read(size)

    def check_size(self, size: int) -> None:
        if size > MAX_PART_BYTES:
            raise RecordingError(
                f"{self.path} has a chunk of {size >> 20} MiB; the limit is "
                f"{MAX_PART_BYTES >> 20} MiB. Rewrite it with `ros2 bag convert` or `mcap recover`."
            )

    def survey(self, place: tuple[int, int], messages: Messages) -> None:
        """List a part for which the file has no index."""
        if len(messages.channel):
            ids, counts = (a.tolist() for a in np.unique(messages.channel, return_counts=True))
            for channel, count in zip(ids, counts, strict=True):
                self.counts[channel] = self.counts.get(channel, 0) + count
            first, last = int(messages.time_ns.min()), int(messages.time_ns.max())
            self.parts.append(Part(first, last, tuple(ids), place))

    def unpack(self, data: bytes, compression: str, size: int) -> bytes:
        """As much of a chunk's `size` bytes as can be recovered."""
        if compression in ("", "none"):
            return data
        if compression not in _DECOMPRESSORS:
            return b""
        self.check_size(size)
        return decompress(data, compression, size)

    def warn_cut_short(self) -> None:
        self._warn("was not closed or is cut short, as after a power loss. Reading what it holds.")

    def warn_damaged(self) -> None:
        self._warn("is damaged. What cannot be read is left out, so expect gaps.")

    def _warn(self, text: str) -> None:
        if not self._warned:
            logging.getLogger(__name__).warning("%s %s", self.path, text)
        self._warned.add(text)


def decompress(data: bytes, compression: str, limit: int) -> bytes:
    """Up to `limit` bytes: fewer if `data` is cut short, and none if it is damaged."""
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data, limit))
    except (zstd.ZstdError, RuntimeError, OSError):
        return b""


def unzstd_file(path: Path) -> Iterator[bytes]:
    """The content of a compressed file, piece by piece, as far as it is intact."""
    try:
        with zstd.open(path) as file:
            while piece := file.read1(PART_BYTES):
                yield piece
    except (zstd.ZstdError, EOFError):
        return  # the storage inside then finds itself cut short, and says so


@subroutine
def uint(data: Array, at: int, size: int) -> int:
    """A little-endian integer; one of 8 bytes with the top bit set comes out negative."""
    value = 0
    for i in range(size - 1, -1, -1):
        value = value << 8 | data[at + i]
    return value
