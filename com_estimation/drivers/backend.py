"""What every back end offers: bytes of one device in, blocks in SI units out."""

from abc import ABC, abstractmethod
from typing import TypeVar

import numpy as np

from com_estimation.core.errors import RigError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT, Array, Block, Stream, Transform
from com_estimation.drivers.clock import DeviceClock

WAIT_S = 0.05  # the longest that `read` waits
MAX_GYRO, MAX_ACC = 200.0, 5000.0  # rad/s, m/s^2: beyond any worn sensor, so damaged bytes
_SATURATED = 0.99  # of the range; ST chips stop a few counts short of theirs

Value = TypeVar("Value")


class Backend(ABC):
    """One device. Its constructor checks the settings and touches no hardware.

    Blocks carry the conventional topic, and stamps on the clock of `time.monotonic_ns`.
    `open` and `read` raise DeviceError, with the remedy, or OSError; `close` may follow either,
    and then `open` again.
    """

    reopens_when_silent = True

    def __init__(self, where: str, hardware: str, clock: DeviceClock) -> None:
        self.where = where  # the device's dotted name in the rig
        self.hardware = hardware
        self.clock = clock
        self.frames: dict[Stream, str] = {}  # what it delivers, and in which frame
        self.transforms: list[Transform] = []  # may be replaced by `open`
        self.lost = 0  # samples that never came
        self.damaged = 0  # frames that could not be used
        self.saturated = 0  # samples at the end of an IMU's range; they are delivered too
        self.details: dict[str, float | str] = {}  # for diagnostics: how the device is set
        self._gyro_range: Array | float = np.inf  # rad/s
        self._acceleration_range: Array | float = np.inf  # m/s^2

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def read(self) -> list[Block]:
        """The samples that have arrived, after waiting briefly for any."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def advice(self) -> str:
        """What to do when the open device delivers nothing."""

    def saturation_advice(self) -> str:
        return "Cushion its mount, or use a sensor of wider range."

    def _block(self, stamps: Array | list[int], values: Array) -> list[Block]:
        """The usable rows, as a block of a device that has one stream."""
        ((stream, frame),) = self.frames.items()
        good = plausible_imu(values) if stream.kind == "imu" else np.isfinite(values).all(axis=1)
        self.damaged += len(values) - int(good.sum())
        block = Block(stream, np.asarray(stamps, np.int64)[good], values[good], frame)
        if stream.kind == "imu":
            clipped = np.abs(block.values[:, GYRO]) >= _SATURATED * self._gyro_range
            clipped |= np.abs(block.values[:, ACC]) >= _SATURATED * self._acceleration_range
            self.saturated += int(clipped.any(axis=1).sum())
        return [block] if len(block.stamps) else []

    def _set_ranges(self, acceleration: Array | float, gyro: Array | float) -> None:
        """An IMU's ranges in m/s^2 and rad/s, for all axes or for each; infinite if unknown."""
        self._acceleration_range, self._gyro_range = acceleration, gyro
        ranges = {
            "acceleration_range_g": float(np.min(acceleration)) / GRAVITY,
            "gyro_range_deg_s": float(np.degrees(np.min(gyro))),
        }
        self.details |= {name: round(x, 1) for name, x in ranges.items() if np.isfinite(x)}

    def _count_lost(self, before: int | None, now: int, modulus: int) -> None:
        """From a sample counter. A counter that falls or leaps has restarted."""
        if before is not None and (missing := (now - before - 1) % modulus) < 30_000:
            self.lost += missing

    def _count_gaps(self, stamps: Array, before: int, period_s: float, least_s: float = 0) -> None:
        """From the spacing of stamps, for a device without a counter. `before` may be 0."""
        steps = np.diff(stamps, prepend=before or stamps[0]) * 1e-9
        gaps = steps[steps > max(1.5 * period_s, least_s)]
        self.lost += int(np.round(gaps / period_s - 1).sum())


def plausible_imu(rows: Array) -> Array:
    """Which rows are in a sensor's range, with a unit quaternion or none."""
    with np.errstate(invalid="ignore", over="ignore"):
        unit = np.abs((rows[:, QUAT] ** 2).sum(axis=1) - 1) < 0.1
        return (
            (unit | np.isnan(rows[:, QUAT]).all(axis=1))
            & (np.abs(rows[:, GYRO]) < MAX_GYRO).all(axis=1)
            & (np.abs(rows[:, ACC]) < MAX_ACC).all(axis=1)
        )


def imu_frames(name: str) -> dict[Stream, str]:
    return {Stream(f"imu/{name}", "imu"): f"imu_{name}"}


def barometer_frames(name: str) -> dict[Stream, str]:
    topic = "pressure" if name == "worn" else "pressure/ambient"
    return {Stream(topic, "pressure"): f"barometer_{name}"}


def needed(value: Value | None, name: str, what: str) -> Value:
    """A setting that is optional for other back ends."""
    if value is None or value == "":
        raise RigError(f"{name} is missing. Add it: {what}.")
    return value
