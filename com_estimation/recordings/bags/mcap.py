"""Reads MCAP files (https://mcap.dev/spec), whole or damaged.

A record is an opcode byte, a 64-bit length and the content. The summary at the end lists the
chunks; a file that lacks it is walked from the front instead.
"""

import struct
import zlib
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.recordings.bags.parts import PART_BYTES, Channel, Messages, Part, Storage, uint

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_RECORD = struct.Struct("<BQ")
_FOOTER_BYTES = _RECORD.size + 20 + len(MAGIC)


class Mcap(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, str] = {}
        self._size = path.stat().st_size
        footer = self.read(self._size - _FOOTER_BYTES, _FOOTER_BYTES)
        if not (footer.endswith(MAGIC) and footer[0] == _FOOTER):
            self.warn_cut_short()
        elif self._read_summary(struct.unpack_from("<Q", footer, _RECORD.size)[0]):
            return
        self.parts, self.counts = [], {}
        self._walk()

    def load(self, place: tuple[int, int]) -> Messages:
        return self._load(place)[0]

    def _read_summary(self, start: int) -> bool:
        """False unless the summary tells which channels every chunk holds."""
        data = self.read(start, self._size - start - len(MAGIC)) if start else b""
        _, others, end = _records(data)
        if not data or end < len(data):
            return False
        (crc,) = struct.unpack_from("<I", data, end - 4)
        if crc and crc != zlib.crc32(data[:-4]):
            return False
        try:
            for opcode, content in others:
                self._declare(opcode, content)
                if opcode == _CHUNK_INDEX:
                    first, last, at, size, length = struct.unpack_from("<4QI", content)
                    ids = tuple(i for i, _ in struct.iter_unpack("<HQ", content[36:][:length]))
                    self.parts.append(Part(first, last, ids, (at, size)))
                elif opcode == _STATISTICS:
                    self.counts = dict(struct.iter_unpack("<HQ", _field(content, 42)[0]))
        except struct.error:
            return False
        self.parts.sort(key=lambda part: part.place)
        used = {channel for channel, count in self.counts.items() if count}
        indexed = {channel for part in self.parts for channel in part.channels}
        return bool(used and self._schemas) and used <= indexed and used <= self.channels.keys()

    def _walk(self) -> None:
        at = len(MAGIC)
        while len(head := self.read(at, _RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode in (_FOOTER, _DATA_END):
                return
            size = _RECORD.size + length
            if opcode == 0 or (opcode != _CHUNK and at + size > self._size):
                break
            if opcode != _CHUNK:  # records outside chunks, up to the next chunk
                size = _records(self.read(at, max(size, PART_BYTES)))[2] or size
                if self.read(at + size, 1) == b"\0":
                    size += 1  # let `_load` see that zeros follow
            messages, others = self._load((at, size))
            for opcode, content in others:
                self._declare(opcode, content)
            self.survey((at, size), messages)
            at += size
        self.warn_damaged()

    def _load(self, place: tuple[int, int]) -> tuple[Messages, list[tuple[int, bytes]]]:
        data = self.read(*place)
        size = len(data)
        if data[:1] == bytes([_CHUNK]):
            data, size = self._chunk(data)
        messages, others, end = _records(data)
        if end < size:
            self.warn_damaged()
        if data[end : end + 1] == b"\0":  # unwritten disk blocks may begin in the last message
            messages = messages.take(slice(-1))
        return messages, others

    def _chunk(self, record: bytes) -> tuple[bytes, int]:
        """The records in a chunk, and how many bytes they should be."""
        try:
            size, crc = struct.unpack_from("<QI", record, _RECORD.size + 16)
            compression, at = _field(record, _RECORD.size + 28)
            (length,) = struct.unpack_from("<Q", record, at)
        except struct.error:
            return b"", 1
        data = self.unpack(record[at + 8 : at + 8 + length], compression.decode("latin-1"), size)
        if crc and len(data) == size and zlib.crc32(data) != crc:
            return b"", size
        return data, size

    def _declare(self, opcode: int, content: bytes) -> None:
        try:
            if opcode == _SCHEMA:
                raw, at = _field(content, 2)
                name = raw.decode(errors="replace")
                self._schemas[struct.unpack_from("<H", content)[0]] = name
                text, _ = _field(content, _field(content, at)[1])
                self.definitions[name] = text.decode(errors="replace")
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", content)
                topic, at = _field(content, 4)
                encoding = _field(content, at)[0]
                if encoding == b"ros1":
                    raise RecordingError(
                        f"{self.path} holds ROS 1 messages in MCAP. Give the original .bag file."
                    )
                kind = self._schemas.get(schema, "") if encoding == b"cdr" else ""
                self.channels[channel] = Channel(topic.decode(errors="replace"), kind)
        except struct.error:
            self.warn_damaged()


def _field(content: bytes, at: int) -> tuple[bytes, int]:
    """Bytes with a 32-bit length in front, and where the next field starts."""
    end = at + 4 + struct.unpack_from("<I", content, at)[0]
    return content[at + 4 : end], end


def _records(data: bytes) -> tuple[Messages, list[tuple[int, bytes]], int]:
    """The messages, the other records, and where a chunk or an incomplete record stopped it."""
    table = np.empty((len(data) // 31 + 1, 4), np.int64)
    array = np.frombuffer(data, np.uint8)
    others, at, count = [], 0, 0
    while True:
        at, count = _scan(array, at, count, table)
        if at + _RECORD.size > len(data):
            break
        opcode, length = _RECORD.unpack_from(data, at)
        end = at + _RECORD.size + length
        if opcode in (0, _MESSAGE, _CHUNK, _DATA_END) or end > len(data):
            break
        others.append((opcode, data[at + _RECORD.size : end]))
        at = end
    return Messages.of(data, table[:count]), others, at


@kernel
def _scan(data: Array, at: int, count: int, table: Array) -> tuple[int, int]:
    """Add a run of whole message records to `table`."""
    while at + 31 <= len(data) and data[at] == _MESSAGE:
        length = uint(data, at + 1, 8)
        if length < 22 or length > len(data) - at - 9:
            break
        table[count, 0] = uint(data, at + 9, 2)
        table[count, 1] = uint(data, at + 15, 8)
        table[count, 2] = at + 31
        table[count, 3] = length - 22
        at += 9 + length
        count += 1
    return at, count
