"""Decodes and encodes the sensor messages as serialised bytes, without message objects.

Building a message object costs tens of microseconds; picking the doubles out of its bytes costs
one or two. After a 4-byte encapsulation header, CDR aligns each number to its size (XCDR2 to at
most 4). ROS 1 has neither header nor padding, and a sequence number before the stamp.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from com_estimation.core.errors import OutputError
from com_estimation.core.samples import (
    ACC,
    GYRO,
    ODOMETRY,
    QUAT,
    Array,
    Block,
    Kind,
    Transform,
    widened,
)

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
# After child_frame_id an Odometry has pose, covariance, twist and covariance.
ODOMETRY_DOUBLES, ODOMETRY_COLUMNS, TWIST_VARIANCE = 85, np.r_[0:7, 43:49], 49
TWIST = slice(7, 13)  # of a pose's row
UNSTAMPED = -(2**63)  # in place of the stamp of a message that has none

Sample = tuple[int, Array, str, tuple[str, ...]]  # stamp in ns, row, frame, joint names


class Cursor:
    """Reads the fields of one message in turn. Raises ValueError if it is damaged."""

    def __init__(self, raw: bytes, ros1: bool = False) -> None:
        if not ros1 and (len(raw) < 4 or raw[0] or raw[1] not in (0, 1, 6, 7)):
            raise ValueError("not CDR")
        self.raw, self.ros1 = raw, ros1
        self.order = "<" if ros1 or raw[1] & 1 else ">"
        self.at = 0 if ros1 else 4
        self.is_xcdr2 = not ros1 and raw[1] > 1
        self._widest = 1 if ros1 else 4 if self.is_xcdr2 else 8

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
        if self.is_xcdr2:
            self.skip(4)  # XCDR2 gives a sequence of strings its size in bytes first
        return tuple(self.text() for _ in range(self.count()))

    def header(self) -> tuple[int, str]:
        """The stamp and frame of a Header. ROS 1 frames may start with a slash, which tf2 drops."""
        self.skip(4, int(self.ros1))
        seconds, nanoseconds = struct.unpack_from(self.order + "iI", self.raw, self.skip(4, 2))
        return seconds * 1_000_000_000 + nanoseconds, self.text().lstrip("/")

    def frame(self) -> str:
        return self.header()[1]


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
    counts: bytes = b""  # of a JointState: the length of `velocity`, as it follows the positions
    rates: tuple[tuple[slice, int], ...] = ()  # where velocities and efforts go, and start


class Decoder:
    """Decodes the messages of one topic one by one, as a raw subscription delivers them."""

    def __init__(self, kind: Kind, message_type: str = "") -> None:
        self._kind, self._is_odometry = kind, message_type == ODOMETRY
        self._columns = ODOMETRY_COLUMNS if self._is_odometry else COLUMNS.get(kind)
        self._layouts: dict[int, _Layout] = {}

    def __call__(self, raw: bytes) -> Sample | None:
        """The stamp, a new row as `Block.whole_rows` has it, the frame and the joint names.

        None for a damaged message, and for a JointState without one position for each name.
        """
        if self._kind == "contact":
            is_sound = len(raw) > 4 and not raw[0]
            return (UNSTAMPED, np.array([float(raw[4] > 0)]), "", ()) if is_sound else None
        layout = self._layouts.get(len(raw))
        if (
            layout is None
            or raw[1] != layout.encapsulation
            or not raw.startswith(layout.strings, 12)
            or not raw.startswith(layout.counts, layout.start + 8 * layout.doubles)
        ):
            try:
                layout = self._learn(raw)
            except ValueError:
                return None
        _, _, stamp, dtype, start, count, frame, names, _, rates = layout
        head = stamp.unpack_from(raw, 4)
        doubles = np.frombuffer(raw, dtype, count, start)
        if rates:
            row = np.empty(3 * count) if len(rates) == 2 else np.full(3 * count, np.nan)
            row[:count] = doubles
            for part, at in rates:
                row[part] = np.frombuffer(raw, dtype, count, at)
        else:
            row = doubles.copy() if self._columns is None else doubles[self._columns]
        if self._is_odometry and doubles[TWIST_VARIANCE] == -1.0:
            row[TWIST] = np.nan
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
        if self._is_odometry:
            cursor.text()
        strings = raw[12 : cursor.at]
        count = ODOMETRY_DOUBLES if self._is_odometry else len(names) or DOUBLES[self._kind]
        start = cursor.skip(8, count)
        rates = (raw[cursor.at :][:4], _joint_rates(cursor, count)) if names else ()
        variances = f"{start - 12 + 32}xd88xd88xd" if self._kind == "imu" else ""
        stamp, dtype = struct.Struct(f"{cursor.order}iI{variances}"), np.dtype(cursor.order + "f8")
        layout = _Layout(raw[1], strings, stamp, dtype, start, count, frame, names, *rates)
        if len(self._layouts) > 100:
            self._layouts.clear()
        self._layouts[len(raw)] = layout
        return layout


def _joint_rates(cursor: Cursor, joints: int) -> tuple[tuple[slice, int], ...]:
    """Velocities and efforts count only if there is one for each joint."""
    found = []
    with suppress(ValueError):
        for k in (1, 2):
            count = cursor.count()
            start = cursor.skip(8, count)
            if count == joints:
                found.append((slice(k * joints, (k + 1) * joints), start))
    return tuple(found)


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
    if kind == "contact":
        rows = np.tile(np.frombuffer(LITTLE_ENDIAN + bytes(4), np.uint8), (len(doubles), 1))
        rows[:, 4] = doubles[:, 0] > 0.5
        return rows
    if kind == "joints":
        count = struct.pack("<I", len(block.names))
        strings += count + b"".join(map(_string, block.names)) + count
        tail = bytes(8)  # no velocities and no efforts
        if block.rates is not None:  # a count and its padding take the place of one double
            gap = np.frombuffer(count + bytes(4), "<f8")[0]
            whole = widened(block.whole_rows(), 3 * len(block.names))
            doubles, tail = np.insert(whole, len(block.names) * np.array([1, 2]), gap, axis=1), b""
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
