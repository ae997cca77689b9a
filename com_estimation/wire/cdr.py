"""Decodes and encodes the sensor messages as serialised bytes, without message objects.

Building a message object costs tens of microseconds; picking the doubles out of its bytes costs
one or two. After a 4-byte encapsulation header, CDR aligns each number to its size (XCDR2 to at
most 4). ROS 1 has neither header nor padding, and a sequence number before the stamp.
"""

import struct
from typing import NamedTuple

import numpy as np

from com_estimation.core.errors import OutputError
from com_estimation.core.samples import ACC, GYRO, QUAT, Array, Block, Kind, Transform

LITTLE_ENDIAN = b"\x00\x01\x00\x00"

# How many doubles follow the header, and which of them make a row of a Block.
DOUBLES: dict[Kind, int] = {"imu": 37, "pose": 7, "wrench": 6, "pressure": 2}
COLUMNS: dict[Kind, Array] = {
    "imu": np.array([0, 1, 2, 3, 13, 14, 15, 25, 26, 27]),
    "pose": np.arange(7),
    "wrench": np.arange(6),
    "pressure": np.arange(1),
}
# The first covariance element of each part of an Imu is -1 if the sensor does not give that part.
IMU_PARTS, IMU_VARIANCES = (QUAT, GYRO, ACC), np.array([4, 16, 28])

Sample = tuple[int, Array, str, tuple[str, ...]]  # stamp in ns, row, frame, joint names


class Cursor:
    """Reads the fields of one message in turn. Raises ValueError if it is damaged."""

    def __init__(self, raw: bytes, ros1: bool = False) -> None:
        if not ros1 and (len(raw) < 4 or raw[0] or raw[1] not in (0, 1, 6, 7)):
            raise ValueError("not CDR")
        self.raw, self.ros1 = raw, ros1
        self.order = "<" if ros1 or raw[1] & 1 else ">"
        self.at = 0 if ros1 else 4
        self._widest = 1 if ros1 else 4 if raw[1] > 1 else 8

    def skip(self, size: int, count: int = 1) -> int:
        """Pass `count` numbers of `size` bytes, and return where they start."""
        start = self.at + (4 - self.at) % min(size, self._widest) if count else self.at
        self.at = start + size * count
        if self.at > len(self.raw):
            raise ValueError("cut short")
        return start

    def count(self) -> int:
        return int(struct.unpack_from(self.order + "I", self.raw, self.skip(4))[0])

    def doubles(self, count: int) -> tuple[float, ...]:
        return struct.unpack_from(f"{self.order}{count}d", self.raw, self.skip(8, count))

    def text(self) -> str:
        start = self.skip(1, self.count())
        return self.raw[start : self.at].rstrip(b"\0").decode(errors="replace")

    def texts(self) -> tuple[str, ...]:
        if not self.ros1 and self._widest == 4:
            self.skip(4)  # XCDR2 gives a sequence of strings its size in bytes first
        return tuple(self.text() for _ in range(self.count()))

    def frame(self) -> str:
        """Pass a std_msgs/Header. ROS 1 frames may start with a slash, which tf2 drops."""
        self.skip(4, 3 if self.ros1 else 2)
        return self.text().lstrip("/")


class _Layout(NamedTuple):
    """Where the doubles lie in every message that has the same length, frame and names."""

    encapsulation: int
    strings: bytes
    stamp: struct.Struct  # followed by IMU_VARIANCES, for an Imu
    dtype: np.dtype
    start: int
    doubles: int
    frame: str
    names: tuple[str, ...]


class Decoder:
    """Decodes the messages of one topic one by one, as a raw subscription delivers them."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._columns = COLUMNS.get(kind)
        self._layouts: dict[int, _Layout] = {}

    def __call__(self, raw: bytes) -> Sample | None:
        """The stamp, a new row as in a Block, the frame and the joint names.

        None for a damaged message, and for a JointState without one position for each name.
        """
        layout = self._layouts.get(len(raw))
        if layout is None or raw[1] != layout[0] or not raw.startswith(layout[1], 12):
            try:
                layout = self._learn(raw)
            except ValueError:
                return None
        _, _, stamp, dtype, start, count, frame, names = layout
        head = stamp.unpack_from(raw, 4)
        doubles = np.frombuffer(raw, dtype, count, start)
        row = doubles.copy() if self._columns is None else doubles[self._columns]
        if not dtype.isnative:
            row = row.astype(float)
        if self._kind == "imu" and -1.0 in head:
            for i in range(3):
                if head[2 + i] == -1.0:
                    row[IMU_PARTS[i]] = np.nan
        return head[0] * 1_000_000_000 + head[1], row, frame, names

    def _learn(self, raw: bytes) -> _Layout:
        cursor = Cursor(raw)
        frame = cursor.frame()
        names = cursor.texts() if self._kind == "joints" else ()
        if self._kind == "joints" and (not names or cursor.count() != len(names)):
            raise ValueError("no positions")
        strings = raw[12 : cursor.at]
        count = len(names) or DOUBLES[self._kind]
        start = cursor.skip(8, count)
        variances = f"{start - 12 + 32}xd88xd88xd" if self._kind == "imu" else ""
        stamp, dtype = struct.Struct(f"{cursor.order}iI{variances}"), np.dtype(cursor.order + "f8")
        layout = _Layout(raw[1], strings, stamp, dtype, start, count, frame, names)
        if len(self._layouts) > 100:
            self._layouts.clear()
        self._layouts[len(raw)] = layout
        return layout


def decode_transforms(raw: bytes, ros1: bool = False) -> list[Transform]:
    """The transforms of a tf2_msgs/TFMessage. Raises ValueError if it is damaged."""
    cursor = Cursor(raw, ros1)
    transforms = []
    for _ in range(cursor.count()):
        parent, child = cursor.frame(), cursor.text().lstrip("/")
        x, y, z, qx, qy, qz, qw = cursor.doubles(7)
        transforms.append(Transform(parent, child, (x, y, z), (qx, qy, qz, qw)))
    return transforms


def encode(block: Block) -> Array:
    """The messages of a block, as the rows of a uint8 array; `row.tobytes()` can be published."""
    kind, doubles = block.stream.kind, block.values
    strings, tail = _string(block.frame), b""
    if kind == "joints":
        count = struct.pack("<I", len(block.names))
        strings += count + b"".join(map(_string, block.names)) + count
        tail = bytes(8)  # no velocities and no efforts
    else:
        doubles = np.zeros((len(block.stamps), DOUBLES[kind]))
        doubles[:, COLUMNS[kind]] = block.values
    if kind == "imu":
        for part, variance in zip(IMU_PARTS, IMU_VARIANCES, strict=True):
            absent = np.isnan(block.values[:, part]).all(axis=1)
            doubles[absent, variance - (part.stop - part.start) : variance] = 0.0
            doubles[absent, variance] = -1.0
    return _stamped(block.stamps, strings, doubles, tail)


def encode_stamped(stamps: Array, frame: str, doubles: Array) -> Array:
    """Messages that are a header and then only doubles, such as PointStamped."""
    return _stamped(stamps, _string(frame), doubles, b"")


def _stamped(stamps: Array, strings: bytes, doubles: Array, tail: bytes) -> Array:
    seconds, nanoseconds = np.divmod(stamps, 1_000_000_000)
    if len(stamps) and not -(2**31) <= seconds.min() <= seconds.max() < 2**31:
        raise OutputError("a ROS stamp ends in January 2038. Check the unit of the time column.")
    head = LITTLE_ENDIAN + bytes(8) + strings + bytes(-len(strings) % 8)
    size = 8 * doubles.shape[1]
    rows = np.tile(np.frombuffer(head + bytes(size) + tail, np.uint8), (len(stamps), 1))
    rows[:, 4:12] = np.column_stack([seconds, nanoseconds]).astype("<i4").view(np.uint8)
    rows[:, len(head) : len(head) + size] = np.ascontiguousarray(doubles, "<f8").view(np.uint8)
    return rows


def _string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
