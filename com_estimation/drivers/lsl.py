"""IMUs and force plates on Lab Streaming Layer.

liblsl measures the offset of the sender's clock, so the sender's own stamps are used.
"""

import time
from abc import abstractmethod
from typing import Any

import numpy as np

from com_estimation.core.errors import DeviceError, MissingExtraError, RigError
from com_estimation.core.extras import require
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT, Array, Block
from com_estimation.drivers.backend import WAIT_S, Backend, imu_frames, needed
from com_estimation.drivers.clock import DeviceClock
from com_estimation.drivers.plates import channel_matrix, placed_by_rig, plate_frames
from com_estimation.rig.drivers import ImuDevice, LslDevice, PlateDevice
from com_estimation.rig.sensors import ACCELERATION_UNITS, GYRO_UNITS

_RESOLVE_S, _CONNECT_S = 1.0, 3.0
_BURST_S = 0.03  # senders that stamp a burst as they push it leave shorter gaps, and lose nothing
_AMTI_TWO_PLATES = "AMTI_Plate13_"  # how App-AMTIForcePlate begins that source id
_AMTI_SAMPLES = 50  # a second at its usual rate


class _LslBackend(Backend):
    def __init__(self, where: str, settings: LslDevice, channels: tuple[int, ...]) -> None:
        self._name = needed(settings.stream, f"{where}.stream", "the name of the LSL stream")
        super().__init__(where, f"LSL stream {self._name!r}", DeviceClock(1e-6))
        if len(set(channels)) < len(channels):
            raise RigError(f"{where} uses a channel twice. Give each quantity its own.")
        try:
            self._lsl = require("pylsl", "drivers")
        except RuntimeError as error:
            raise MissingExtraError(
                "pylsl cannot load liblsl. Install liblsl 1.16 or later, and set PYLSL_LIB to it."
            ) from error
        self._settings, self._columns = settings, [channel - 1 for channel in channels]
        self._inlet: Any = None
        self._rate_hz, self._to_monotonic_s, self._before = 0.0, 0.0, 0

    def open(self) -> None:
        lsl, info = self._lsl, self._resolve()
        if info.channel_format() == lsl.cf_string or info.channel_count() <= max(self._columns):
            raise DeviceError(
                f"{self.hardware} has no numeric channel {max(self._columns) + 1}; it has "
                f"{info.channel_count()} channels. Correct the stream or channels of {self.where}."
            )
        flags = lsl.proc_clocksync | (lsl.proc_dejitter if self._settings.dejitter else 0)
        self._inlet = lsl.StreamInlet(info, max_buflen=1, recover=False, processing_flags=flags)
        try:
            self._inlet.time_correction(_CONNECT_S)  # else the first pull waits for it
            self._inlet.open_stream(_CONNECT_S)
        except RuntimeError as error:
            raise DeviceError(
                f"{self.hardware} was found but does not answer. Open TCP and UDP ports "
                "16572-16604 in the sender's firewall."
            ) from error
        self._rate_hz, self._before = info.nominal_srate(), 0
        self.details |= {"source_id": info.source_id(), "nominal_rate_hz": self._rate_hz}
        offsets = [time.monotonic() - lsl.local_clock() for _ in range(5)]
        self._to_monotonic_s = max(offsets)

    def read(self) -> list[Block]:
        try:
            values, seconds = self._inlet.pull_chunk(WAIT_S, 256, min_samples=1, as_numpy=True)
        except RuntimeError as error:
            raise DeviceError(f"{self.hardware} is lost. {self.advice()}") from error
        good = np.abs(seconds) < 4e9  # false for NaN; more would overflow in nanoseconds
        self.damaged += len(good) - int(good.sum())
        if not good.any() or not self._is_usable(values):
            return []
        stamps = np.round((seconds[good] + self._to_monotonic_s) * 1e9).astype(np.int64)
        stamps = self.clock.adopt(stamps, time.monotonic_ns())
        if self._rate_hz > 0:
            self._count_gaps(stamps, self._before, 1 / self._rate_hz, _BURST_S)
        self._before = int(stamps[-1])
        with np.errstate(invalid="ignore", over="ignore"):
            return self._block(stamps, self._rows(values[good][:, self._columns].astype(float)))

    def close(self) -> None:
        inlet, self._inlet = self._inlet, None
        if inlet is not None:
            inlet.close_stream()

    def advice(self) -> str:
        return "Start or link the program that sends it, and check the network."

    def _is_usable(self, samples: Array) -> bool:
        return True

    @abstractmethod
    def _rows(self, channels: Array) -> Array: ...

    def _resolve(self) -> Any:
        source = self._settings.source_id
        present = self._lsl.resolve_streams(_RESOLVE_S)
        found = [i for i in present if i.name() == self._name and source in (None, i.source_id())]
        if len(found) == 1:
            return found[0]
        listed = ", ".join(sorted(f"{i.name()!r} (source {i.source_id()!r})" for i in present))
        if found:
            raise DeviceError(
                f"{len(found)} senders offer {self.hardware}: {listed}. Choose one with "
                f"{self.where}.source_id."
            )
        raise DeviceError(
            f"{self.hardware} is not there; present: {listed or 'none'}. {self.advice()}"
        )


class LslImu(_LslBackend):
    def __init__(self, where: str, name: str, settings: ImuDevice) -> None:
        channels = settings.acceleration_channels + settings.gyro_channels
        super().__init__(where, settings, channels + (settings.quaternion_channels or ()))
        self.frames = imu_frames(name)
        self._acceleration_unit = ACCELERATION_UNITS[settings.acceleration_unit]
        self._gyro_unit = GYRO_UNITS[settings.gyro_unit]
        g, deg_s = settings.acceleration_range_g or np.inf, settings.gyro_range_deg_s or np.inf
        self._set_ranges(g * GRAVITY, np.radians(deg_s))

    def _rows(self, channels: Array) -> Array:
        rows = np.full((len(channels), 10), np.nan)
        rows[:, ACC] = channels[:, :3] * self._acceleration_unit
        rows[:, GYRO] = channels[:, 3:6] * self._gyro_unit
        if channels.shape[1] > 6:
            rows[:, QUAT] = channels[:, 6:]
        return rows


class LslPlate(_LslBackend):
    def __init__(self, where: str, name: str, settings: PlateDevice) -> None:
        self._matrix = channel_matrix(where, settings)
        super().__init__(where, settings, settings.channels)
        self.frames = plate_frames(name)
        self.transforms = [placed_by_rig(name, settings)]
        self._unproven: int | None = None  # samples of a two-plate AMTI stream, all with zeros

    def open(self) -> None:
        super().open()
        self._unproven = 0 if str(self.details["source_id"]).startswith(_AMTI_TWO_PLATES) else None

    def _is_usable(self, samples: Array) -> bool:
        """App-AMTIForcePlate writes a second plate over the first, and leaves 7 to 12 at zero."""
        if self._unproven is None or samples[:, 6:12].any():
            self._unproven = None
            return True
        self._unproven += len(samples)
        if self._unproven >= _AMTI_SAMPLES:
            raise DeviceError(
                f"{self.hardware} has only zeros in channels 7 to 12: with two plates, AMTI's LSL "
                "app writes the second over the first. Give each plate an app and a computer "
                "of its own."
            )
        return False

    def _rows(self, channels: Array) -> Array:
        return channels @ self._matrix.T
