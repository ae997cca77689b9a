"""Reads ROS 1 bags (http://wiki.ros.org/Bags/Format/2.0), whole or damaged.

A record is a header of `name=value` fields and then data, each with a 32-bit length in front.
The index at the end lists the chunks; a file that lacks it is walked from the front instead.
"""

import struct
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.recordings.bags.parts import Channel, Messages, Part, Storage, uint

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = 2, b"\5", b"\6", b"\7"
_OP, _CONN, _TIME = (int.from_bytes(name, "little") for name in (b"op=", b"conn=", b"time="))
_MAX_HEADER_BYTES = 4096

Fields = dict[bytes, bytes]


class Ros1Bag(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        header, start, size = self._record(len(MAGIC))
        if header.get(b"encryptor"):
            raise RecordingError(f"{path} is encrypted. Run `rosbag decrypt` on it first.")
        if not self._read_index(header):
            self.warn_cut_short()
            self.parts, self.counts = [], {}
            self._walk(start + size)

    def load(self, place: tuple[int, int]) -> Messages:
        header, start, size = self._record(place[0])
        whole = _number(header, b"size")
        if not size:  # the recorder fills in the sizes when it closes the chunk
            size, whole = self._size - start, 1 << 27
        compression = header.get(b"compression", b"?").decode("latin-1")
        data = self.unpack(self.read(start, size), compression, whole)
        table = np.empty((len(data) // 46 + 1, 4), np.int64)
        array, at, count = np.frombuffer(data, np.uint8), 0, 0
        while True:
            at, count = _scan(array, at, count, table)
            fields, start, size = _head(data, at)
            if fields.get(b"op") != _CONNECTION or start + size > len(data):
                break
            self._declare(fields, data[start : start + size])
            at = start + size
        if at < whole or not whole:
            self.warn_damaged()
        if count and data[at : at + 4] == bytes(4):
            count -= 1  # unwritten disk blocks may begin in the last message
        return Messages.of(data, table[:count], ros1=True)

    def _record(self, at: int) -> tuple[Fields, int, int]:
        fields, start, size = _head(self.read(at, _MAX_HEADER_BYTES), 0)
        return fields, at + start, size

    def _read_index(self, header: Fields) -> bool:
        at = _number(header, b"index_pos")
        for _ in range(_number(header, b"conn_count") + _number(header, b"chunk_count")):
            fields, start, size = self._record(at)
            at = start + size
            if not fields or at > self._size:
                return False
            if fields.get(b"op") == _CONNECTION:
                self._declare(fields, self.read(start, size))
            elif fields.get(b"op") == _CHUNK_INFO and size % 8 == 0:
                counts = dict(struct.iter_unpack("<II", self.read(start, size)))
                for channel, count in counts.items():
                    self.counts[channel] = self.counts.get(channel, 0) + count
                first, last = (_time(fields, name) for name in (b"start_time", b"end_time"))
                place = (_number(fields, b"chunk_pos"), 0)
                self.parts.append(Part(first, last, tuple(counts), place))
            else:
                return False
        return at > 0

    def _walk(self, at: int) -> None:
        while True:
            fields, start, size = self._record(at)
            if fields.get(b"op") == _CHUNK:
                self.survey((at, 0), self.load((at, 0)))
            if not fields or not size:
                return
            at = start + size

    def _declare(self, fields: Fields, data: bytes) -> None:
        topic = "/" + fields.get(b"topic", b"").decode(errors="replace").lstrip("/")
        kind = _fields(data).get(b"type", b"").decode(errors="replace").replace("/", "/msg/")
        self.definitions[kind] = (
            _fields(data).get(b"message_definition", b"").decode(errors="replace")
        )
        self.channels[_number(fields, b"conn")] = Channel(topic, kind)


def _head(data: bytes, at: int) -> tuple[Fields, int, int]:
    """The fields of the record at `at`, and the start and size of its data."""
    end = at + 4 + int.from_bytes(data[at : at + 4], "little")
    if end + 4 > len(data):
        return {}, at, 0
    return _fields(data[at + 4 : end]), end + 4, int.from_bytes(data[end : end + 4], "little")


def _fields(data: bytes) -> Fields:
    fields, at = {}, 0
    while length := int.from_bytes(data[at : at + 4], "little"):
        name, _, value = data[at + 4 : at + 4 + length].partition(b"=")
        fields[name] = value
        at += 4 + length
    return fields


def _number(fields: Fields, name: bytes) -> int:
    return int.from_bytes(fields.get(name, b"")[:8], "little")


def _time(fields: Fields, name: bytes) -> int:
    nanoseconds, seconds = divmod(_number(fields, name), 1 << 32)
    return seconds * 1_000_000_000 + nanoseconds


@kernel
def _scan(data: Array, at: int, count: int, table: Array) -> tuple[int, int]:
    """Add a run of whole message records to `table`. Their fields may come in any order."""
    while at + 46 <= len(data):
        end = at + 4 + uint(data, at, 4)
        if end + 4 > len(data) or end + 4 + uint(data, end, 4) > len(data):
            break
        field, seen = at + 4, 0
        while field + 8 <= end:
            length = uint(data, field, 4)
            if field + 4 + length > end:
                break
            if length == 4 and uint(data, field + 4, 3) == _OP and data[field + 7] == _MESSAGE:
                seen |= 1
            elif length == 9 and uint(data, field + 4, 5) == _CONN:
                seen |= 2
                table[count, 0] = uint(data, field + 9, 4)
            elif length == 13 and uint(data, field + 4, 5) == _TIME:
                seen |= 4
                table[count, 1] = uint(data, field + 9, 4) * 10**9 + uint(data, field + 13, 4)
            field += 4 + length
        if seen != 7:
            break
        table[count, 2] = end + 4
        table[count, 3] = uint(data, end, 4)
        at = end + 4 + table[count, 3]
        count += 1
    return at, count
