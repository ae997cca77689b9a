"""Sensor samples as drivers, recordings, the simulator and ROS topics deliver them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kind = Literal["imu", "pose", "wrench", "pressure", "joints", "contact"]

GRAVITY = 9.80665  # m/s^2
WORLD = "odom"

# Columns of an IMU row. The quaternion is x y z w, and NaN for a raw IMU.
QUAT, GYRO, ACC = slice(0, 4), slice(4, 7), slice(7, 10)

WIDTHS: dict[Kind, int] = {"imu": 10, "pose": 7, "wrench": 6, "pressure": 1, "contact": 1}
MESSAGE_TYPES: dict[Kind, str] = {
    "imu": "sensor_msgs/msg/Imu",
    "pose": "geometry_msgs/msg/PoseStamped",
    "wrench": "geometry_msgs/msg/WrenchStamped",
    "pressure": "sensor_msgs/msg/FluidPressure",
    "joints": "sensor_msgs/msg/JointState",
    "contact": "std_msgs/msg/Bool",
}
ODOMETRY = "nav_msgs/msg/Odometry"
# The kind of sensor behind each type of message that is read without a mapping.
KINDS: dict[str, Kind] = {**{name: kind for kind, name in MESSAGE_TYPES.items()}, ODOMETRY: "pose"}


@dataclass(frozen=True)
class Stream:
    """One topic of sensor data."""

    topic: str
    kind: Kind


@dataclass(slots=True)
class Block:
    """Consecutive samples of one stream, in the order they were recorded or received.

    `stamps` are header stamps, int64 nanoseconds. `values` is C-contiguous float64, a row each:

    imu       quaternion x y z w, angular velocity (rad/s), specific force (m/s^2)
    pose      position (m), quaternion x y z w
    wrench    force (N), torque (N m) on the body, about the origin of `frame`
    pressure  Pa
    joints    one position (rad or m) for each of `names`
    contact   1.0 while the foot is on the ground, else 0.0

    `rates` holds what else was sent, with NaN for what was not:

    pose      linear (m/s) and angular (rad/s) velocity, in the moving frame
    joints    a velocity for each of `names`, then an effort for each

    `delays` says how long after its stamp each pose arrived, in seconds.
    """

    stream: Stream
    stamps: Array
    values: Array
    frame: str = ""
    names: tuple[str, ...] = ()
    rates: Array | None = None
    delays: Array | None = None

    def rows(self, which: slice | Array) -> "Block":
        rates, delays = (None if a is None else a[which] for a in (self.rates, self.delays))
        stamps, values = self.stamps[which], self.values[which]
        return Block(self.stream, stamps, values, self.frame, self.names, rates, delays)

    def whole_rows(self) -> Array:
        """Values and rates side by side, as `Pipeline.push_sample` takes them."""
        return self.values if self.rates is None else np.hstack([self.values, self.rates])

    @staticmethod
    def of_rows(
        stream: Stream, stamps: Array, rows: Array, frame: str = "", names: tuple[str, ...] = ()
    ) -> "Block":
        """The inverse of `whole_rows`."""
        width = WIDTHS.get(stream.kind, len(names))
        rates = np.ascontiguousarray(rows[:, width:]) if rows.shape[1] > width else None
        return Block(stream, stamps, np.ascontiguousarray(rows[:, :width]), frame, names, rates)


def stack_rows(parts: Sequence[Array]) -> Array:
    """Rows, or tables of rows, one below the other. The shorter are filled up with NaN."""
    tables = [np.atleast_2d(part) for part in parts]
    width = max(table.shape[1] for table in tables)
    return np.concatenate([widened(table, width) for table in tables])


def widened(table: Array, width: int) -> Array:
    """`table` with columns of NaN added, up to `width`."""
    if table.shape[1] >= width:
        return table
    return np.hstack([table, np.full((len(table), width - table.shape[1]), np.nan)])


@dataclass(frozen=True)
class Transform:
    """A static transform: the pose of `child` in `parent`."""

    parent: str
    child: str
    position: tuple[float, float, float]
    quaternion: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)


class Recording(Protocol):
    """Stored sensor data. Streams, transforms and description are known before any sample."""

    streams: list[Stream]
    transforms: list[Transform]
    description: str | None  # URDF text
    sample_count: int

    def chunks(self) -> Iterator[list[Block]]:
        """Yield the samples of all streams, one bounded stretch of time after another."""
        ...


@dataclass
class MemoryRecording:
    """A recording held as one block a stream, each with rising stamps."""

    blocks: list[Block]
    transforms: list[Transform] = field(default_factory=list)
    description: str | None = None
    chunk_s: float = 20.0
    streams: list[Stream] = field(init=False)
    sample_count: int = field(init=False)

    def __post_init__(self) -> None:
        self.blocks = [block for block in self.blocks if len(block.stamps)]
        self.streams = list(dict.fromkeys(block.stream for block in self.blocks))
        self.sample_count = sum(len(block.stamps) for block in self.blocks)

    def frames(self) -> dict[Stream, str]:
        """The frame that each stream starts with. Other recordings may offer this too."""
        return {block.stream: block.frame for block in reversed(self.blocks)}

    def chunks(self) -> Iterator[list[Block]]:
        rest = self.blocks
        while rest:
            end = min(int(block.stamps[0]) for block in rest) + max(1, round(self.chunk_s * 1e9))
            cuts = [(block, int(np.searchsorted(block.stamps, end))) for block in rest]
            yield [block.rows(slice(cut)) for block, cut in cuts if cut]
            rest = [block.rows(slice(cut, None)) for block, cut in cuts if cut < len(block.stamps)]


def to_stamps(seconds: Array | Sequence[float], start_ns: int = 0) -> Array:
    """Nanosecond stamps for times in seconds after `start_ns`."""
    return start_ns + np.round(np.asarray(seconds, float) * 1e9).astype(np.int64)
