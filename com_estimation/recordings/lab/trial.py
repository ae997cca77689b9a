"""What one lab file holds: SI units, z up, but still on its own clock and with its own names."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from com_estimation.core.samples import Array, Kind, Transform

if TYPE_CHECKING:
    from com_estimation.recordings.lab.formats.parts import Part


@dataclass
class Signal:
    """One sensor. `values` are laid out as in a Block, with NaN for what the file lacks."""

    kind: Kind
    label: str  # the sensor's name in the file; may be empty
    stamps: Array
    values: Array
    position: Array | None = None  # of a plate's origin; None if the file does not place it
    topic: str = ""  # given when files are merged
    frame: str = ""
    names: tuple[str, ...] = ()


@dataclass
class Markers:
    stamps: Array
    points: dict[str, Array]  # (n, 3) m, NaN in gaps
    com: Array | None = None  # (n, 3): a whole-body CoM that the file's own program computed


@dataclass
class Trial:
    path: Path
    format: str
    signals: list[Signal] = field(default_factory=list)
    markers: Markers | None = None
    clock: str = ""  # files that name the same clock share it
    device_clock: bool = False  # it counts from power-on, so other clocks say nothing about it
    wraps_ns: int = 0  # the period of a counter
    minor: bool = False  # a logger's side file, left out when there are others
    mapped: set[str] = field(default_factory=set)  # the --column options that it used
    transforms: list[Transform] = field(default_factory=list)
    description: str | None = None
    parts: list["Part"] = field(default_factory=list)  # of a device that other files complete
    device: str = ""  # the name of that device, if the folder holds several
    joined: list[Path] = field(default_factory=list)  # the other files of that device
    doubts: list[str] = field(default_factory=list)  # mistakes that were mended

    def of_kind(self, kind: Kind) -> list[Signal]:
        return [signal for signal in self.signals if signal.kind == kind]

    def span(self) -> tuple[int, int]:
        """The first and the last stamp."""
        parts = self._timed()
        return min(int(p.stamps[0]) for p in parts), max(int(p.stamps[-1]) for p in parts)

    def shift(self, by_ns: int) -> None:
        for part in self._timed():
            part.stamps = part.stamps + by_ns

    def _timed(self) -> list[Signal | Markers]:
        return [*self.signals, *([self.markers] if self.markers else [])]


def seconds(stamps: Array) -> Array:
    """Seconds since the first stamp."""
    return (stamps - stamps[0]) * 1e-9


def rate_hz(stamps: Array) -> float:
    return 1e9 / max(1.0, float(np.median(np.diff(stamps)))) if len(stamps) > 1 else 1.0


def moving_mean(values: Array, stamps: Array, width_s: float) -> Array:
    """The centred mean of the finite values in a window; NaN where it has none."""
    from scipy.ndimage import uniform_filter1d

    size, known = min(round(width_s * rate_hz(stamps)), len(stamps)) | 1, np.isfinite(values)
    total = uniform_filter1d(np.where(known, values, 0.0), size, axis=0)
    share = uniform_filter1d(known.astype(float), size, axis=0)
    return total / np.where(share > 0.5 / size, share, np.nan)
