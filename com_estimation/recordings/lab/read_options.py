"""What a user can say about lab files where the files themselves do not."""

from collections.abc import Mapping
from dataclasses import dataclass, field

ALIGNMENTS = ("auto", "stamps", "start", "movement")
UP_AXES = ("x", "y", "z", "-x", "-y", "-z")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name; docs/files.md describes them."""

    segments: Mapping[str, str] = field(default_factory=dict)  # sensor or file ("": the only one)
    columns: Mapping[str, str] = field(default_factory=dict)  # "pelvis.acc": "ax,ay,az"
    units: Mapping[str, str] = field(default_factory=dict)  # "gyro": "deg/s"
    rate: float | None = None  # Hz, for files without times
    up: str | None = None
    plates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # x, y (m), yaw (deg)
    zero_plates: bool = True
    align: str = "auto"
    offsets: Mapping[str, float] = field(default_factory=dict)  # file: s added after alignment
    pelvis_pose: bool = False
    mass: float | None = None  # kg; the load of a plate that gives only its CoP
