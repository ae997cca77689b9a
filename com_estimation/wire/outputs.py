"""Serialises rows of `Sweep.out` as ROS 2 messages, for the live node and for result bags.

Each message has a fixed layout in little-endian CDR, so it costs one `struct.pack`: a few
microseconds, where building and serialising the rclpy object takes a hundred or more. Fields are
aligned to their size, counted from the end of the four-byte encapsulation header.
"""

import struct
from collections.abc import Iterable, Sequence

from com_estimation.core import sweep as column
from com_estimation.core.samples import WORLD, Array

Row = Sequence[float]  # a row of `Sweep.out`; fastest as a list

# The name of each point's topic and frame: its first column and its flag.
POINTS = {
    "com": (column.COM, column.COM_VALID),
    "cop": (column.COP, column.COP_VALID),
    "capture_point": (column.CAPTURE, column.CAPTURE_VALID),
}
FLAGS = slice(column.COM_VALID, column.COP_ESTIMATED + 1)  # in the order of BalanceState

CDR = b"\0\1\0\0"
_COUNT, _STAMP, _POSE = struct.Struct("<I"), struct.Struct("<iI"), struct.Struct("<7d")
_SECOND = 1_000_000_000


def frame_name(prefix: str, name: str) -> str:
    return f"{prefix.strip('/')}/{name}".lstrip("/")


def string(text: str) -> bytes:
    raw = text.encode() + b"\0"
    return _COUNT.pack(len(raw)) + raw


def padded(data: bytes, size: int, offset: int = 0) -> bytes:
    return data + bytes(-(offset + len(data)) % size)


class OutputEncoder:
    """Messages in the frame `world`. `prefix` goes before the name of each child frame."""

    def __init__(self, world: str = WORLD, prefix: str = "") -> None:
        self._world, self._prefix = padded(string(world), 4), prefix
        self._frame = padded(self._world, 8)
        header = f"<4siI{len(self._frame)}s"
        self._point = struct.Struct(f"{header}3d").pack
        # Only the diagonals of the covariance's four 3 x 3 blocks are not zero.
        rows = [f"{8 * axis}xd16xd{16 - 8 * axis}x" for axis in range(3)] * 2
        self._state = struct.Struct(f"{header}6d{''.join(rows)}7d6?2x").pack
        self._frame_pairs: dict[tuple[str, bool], bytes] = {}

    def point(self, stamp_ns: int, row: Row, start: int = 0) -> bytes:
        """geometry_msgs/PointStamped of the three values from column `start`."""
        return self._point(CDR, *divmod(stamp_ns, _SECOND), self._frame, *row[start : start + 3])

    def state(self, stamp_ns: int, row: Row) -> bytes:
        """com_estimation/BalanceState."""
        px, py, pz = row[column.COM_VARIANCE : column.COM_VARIANCE + 3]
        vx, vy, vz = row[column.VELOCITY_VARIANCE : column.VELOCITY_VARIANCE + 3]
        cx, cy, cz = row[column.CROSS_COVARIANCE : column.CROSS_COVARIANCE + 3]
        return self._state(
            *(CDR, *divmod(stamp_ns, _SECOND), self._frame),
            *row[column.COM : column.COM + 3],
            *row[column.VELOCITY : column.VELOCITY + 3],
            *(px, cx, py, cy, pz, cz, cx, vx, cy, vy, cz, vz),
            *row[column.COP : column.COP + 3],
            *row[column.CAPTURE : column.CAPTURE + 3],
            row[column.MARGIN],
            *row[FLAGS],
        )

    def transforms(self, stamp_ns: int, row: Row) -> bytes | None:
        """tf2_msgs/TFMessage with a frame for each valid point, or None if none is valid."""
        frames = [
            (name, (*row[start : start + 3], 0.0, 0.0, 0.0, 1.0))
            for name, (start, flag) in POINTS.items()
            if row[flag]
        ]
        return self.poses(stamp_ns, frames) if frames else None

    def poses(self, stamp_ns: int, frames: Iterable[tuple[str, Row]]) -> bytes:
        """tf2_msgs/TFMessage of named poses: x y z, then a quaternion x y z w."""
        stamp = _STAMP.pack(*divmod(stamp_ns, _SECOND))
        parts = [
            stamp + self._frame_pair(name, not i) + _POSE.pack(*pose)
            for i, (name, pose) in enumerate(frames)
        ]
        return CDR + _COUNT.pack(len(parts)) + b"".join(parts)

    def polygon(self, stamp_ns: int, corners: Array, floor: float) -> bytes:
        """geometry_msgs/PolygonStamped of rows x y, of which those with NaN are left out."""
        values = [v for x, y in corners.tolist() if x == x for v in (x, y, floor)]
        header = CDR + _STAMP.pack(*divmod(stamp_ns, _SECOND)) + self._world
        return header + struct.pack(f"<I{len(values)}f", len(values) // 3, *values)

    def scene(self, stamp_ns: int, row: Row, arrays: Sequence[Array], skeleton: bytes) -> bytes:
        """com_estimation/Scene. `arrays` are its positions, rotations and support polygon."""
        data = self.state(stamp_ns, row)[4:]
        for array in arrays:
            data += _COUNT.pack(array.size)
            if array.size:
                data = padded(data, 8) + array.astype("<f8").tobytes()
        return CDR + padded(data, 8) + struct.pack("<d", row[column.FLOOR]) + skeleton

    @staticmethod
    def skeleton(is_person: bool, links: Sequence[str], parents: Sequence[int]) -> bytes:
        """The last fields of a Scene, which change only with the body."""
        names = b"".join(padded(string(link), 4) for link in links)
        tree = struct.pack(f"<I{len(parents)}i", len(parents), *parents)
        return struct.pack("<?3xI", is_person, len(links)) + names + tree

    def _frame_pair(self, child: str, first: bool) -> bytes:
        if (child, first) not in self._frame_pairs:
            names = self._world + string(frame_name(self._prefix, child))
            self._frame_pairs[child, first] = padded(names, 8, offset=4 * first)
        return self._frame_pairs[child, first]
