"""Frames of the Xsens XBus protocol, and the MTData2 packets that they carry.

A frame is 0xFA, 0xFF, message id, length, payload and a checksum with which all bytes after the
first sum to zero. Length 0xFF announces a 16-bit length. Everything is big-endian.
"""

import math
import struct
from typing import NamedTuple

from transforms3d.quaternions import axangle2quat, qmult

GO_TO_MEASUREMENT, GO_TO_CONFIG, MTDATA2, ERROR, OUTPUTS = 0x10, 0x30, 0x36, 0x42, 0xC0
COUNTER, TIME, QUATERNION, ACCELERATION, GYRO = 0x1020, 0x1060, 0x2010, 0x4020, 0x8020
STATUS, _CLIPPED = 0xE020, 0x3F00  # the status word; its clip flags of accelerometer and gyroscope
TIME_WRAPS = 2**32, 864_000_000  # Sample Time Fine: at its word's end, or after a day
MAX_PAYLOAD = 512  # a damaged length may hold back no more than this many good bytes

_START = b"\xfa\xff"
# The turn, w x y z, into east-north-up from the world that bits 3:2 of the data id name.
_TO_ENU = {4: axangle2quat((1, 1, 0), math.pi), 8: axangle2quat((0, 0, 1), math.pi / 2)}  # NED, NWU


class Packet(NamedTuple):
    """What an MTData2 packet holds of the quantities we use; None for the others."""

    counter: int | None
    ticks: int | None  # 10 kHz
    quaternion: tuple[float, ...] | None  # x y z w, in ENU
    gyro: tuple[float, ...] | None
    acceleration: tuple[float, ...] | None
    is_clipped: bool


def frame(message: int, payload: bytes = b"") -> bytes:
    body = bytes([0xFF, message, len(payload)]) + payload
    return b"\xfa" + body + bytes([-sum(body) % 256])


class Framer:
    """Cuts a byte stream into frames. After damage it searches on from the next byte."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._in_step = False  # bytes before the first frame are no damage

    def feed(self, data: bytes) -> tuple[list[tuple[int, bytes]], int]:
        """The message id and payload of each complete frame, and the number of damaged spots."""
        buffer, frames, damaged, at = self._buffer, [], 0, 0
        buffer += data
        while len(buffer) - at >= 5:
            length, begin = buffer[at + 3], at + 4
            starts = buffer.startswith(_START, at)
            if starts and length == 0xFF:
                if len(buffer) - at < 6:
                    break
                length, begin = int.from_bytes(buffer[begin : begin + 2], "big"), begin + 2
            end = begin + length + 1
            if starts and length <= MAX_PAYLOAD:
                if end > len(buffer):
                    break
                # One cut frame in 256 has a right sum, but it holds the next frame's header.
                is_cut = buffer.find(buffer[at : at + 4], begin, end) >= 0
                if sum(buffer[at + 1 : end]) % 256 == 0 and not is_cut:
                    frames.append((buffer[at + 2], bytes(buffer[begin : end - 1])))
                    at, self._in_step = end, True
                    continue
            damaged += self._in_step
            self._in_step = False
            at = found if (found := buffer.find(_START, at + 1)) >= 0 else len(buffer) - 1
        del buffer[:at]
        return frames, damaged


def parse_packet(payload: bytes) -> Packet:
    """Read the (id, size, data) items of an MTData2 payload; ValueError if they do not fit."""
    items, at = {}, 0
    while at < len(payload):
        if at + 3 > len(payload) or (end := at + 3 + payload[at + 2]) > len(payload):
            raise ValueError("an item runs past the end of its packet")
        identifier = int.from_bytes(payload[at : at + 2], "big")
        items[identifier & 0xFFF0] = (identifier, payload[at + 3 : end])
        at = end
    counter, ticks, status = (
        int.from_bytes(items[key][1], "big") if key in items else None
        for key in (COUNTER, TIME, STATUS)
    )
    quaternion, gyro, acceleration = (
        _reals(*items[key], count) if key in items else None
        for key, count in ((QUATERNION, 4), (GYRO, 3), (ACCELERATION, 3))
    )
    if quaternion:
        w, x, y, z = qmult(_TO_ENU.get(items[QUATERNION][0] & 0x0C, (1, 0, 0, 0)), quaternion)
        quaternion = (x, y, z, w)
    return Packet(counter, ticks, quaternion, gyro, acceleration, bool((status or 0) & _CLIPPED))


def parse_outputs(payload: bytes) -> dict[int, int]:
    """The rate in Hz of each quantity in an output configuration."""
    pairs = struct.iter_unpack(">HH", payload[: len(payload) // 4 * 4])
    return {identifier & 0xFFF0: rate for identifier, rate in pairs}


def _reals(identifier: int, data: bytes, count: int) -> tuple[float, ...]:
    """Bits 1:0 of the id choose float32, fixed point 12.20, fixed point 16.32 or float64."""
    form = identifier & 3
    try:
        numbers = struct.unpack(">" + ("f", "i", "Ih", "d")[form] * count, data)
    except struct.error as error:
        raise ValueError("an item has the wrong size") from error
    if not all(map(math.isfinite, numbers)):
        raise ValueError("an item is not a number")
    if form == 1:
        return tuple(number / 2**20 for number in numbers)
    if form == 2:  # the fraction comes first
        return tuple(numbers[i + 1] + numbers[i] / 2**32 for i in range(0, 2 * count, 2))
    return numbers
