"""IMUs and barometers that the Linux kernel drives."""

import math
import time
from contextlib import suppress

import numpy as np

from com_estimation.core.errors import DeviceError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, Array, Block
from com_estimation.drivers.backend import Backend, barometer_frames, imu_frames, needed
from com_estimation.drivers.clock import DeviceClock, FifoClock
from com_estimation.drivers.iio import Channels
from com_estimation.rig.drivers import BarometerDevice, ImuDevice

_ACCEL, _ANGLVEL = ([f"{kind}_{axis}" for axis in "xyz"] for kind in ("accel", "anglvel"))
_IIR = "filter_low_pass_3db_frequency"
_GYRO_AGE = 3  # periods for which a separate gyroscope's sample may be held


class _IioBackend(Backend):
    def __init__(self, where: str, settings: ImuDevice | BarometerDevice, names: list[str]) -> None:
        device = needed(settings.device, f"{where}.device", "what the IIO device's `name` holds")
        super().__init__(where, f"IIO device {device}", DeviceClock(1e-6))
        self._rate_hz, self._configure = settings.rate_hz, settings.configure
        self._main = Channels(where, device, names, settings)
        self._devices = [self._main]
        self._periods: list[float] = []
        self._before = 0

    def open(self) -> None:
        self._before = 0
        for device in self._devices:
            device.find()
            if self._configure:
                self._set_up(device)
        self._periods = [device.start(self._rate_hz) for device in self._devices]
        self.details["nominal_rate_hz"] = round(1 / self._periods[0], 3)
        latest, steps = self.clock.latest, self.clock.steps
        self.clock = FifoClock(self._periods[0]) if self._main.has_fifo() else DeviceClock(1e-6)
        self.clock.latest, self.clock.steps = latest, steps

    def close(self) -> None:
        for device in self._devices:
            device.close()

    def advice(self) -> str:
        return (
            f"Check its wiring. If its interrupt line is not wired, set {self.where}.buffered "
            "to false."
        )

    def _set_up(self, device: Channels) -> None:
        device.set_rate(self._rate_hz)

    def _deliver(self, stamps: Array, values: Array) -> list[Block]:
        if not len(stamps):
            return []
        stamps = self.clock.adopt(stamps, time.monotonic_ns())
        self._count_gaps(stamps, self._before, self._periods[0])
        self._before = int(stamps[-1])
        return self._block(stamps, values)


class IioImu(_IioBackend):
    """Raw: IIO gives m/s^2 and rad/s, and the estimator finds the orientation."""

    def __init__(self, where: str, name: str, settings: ImuDevice) -> None:
        super().__init__(where, settings, _ACCEL if settings.gyro_device else _ACCEL + _ANGLVEL)
        self.frames = imu_frames(name)
        if settings.gyro_device:
            self._devices.append(Channels(where, settings.gyro_device, _ANGLVEL, settings))
        self._gyro_stamps, self._gyro = np.empty(0, np.int64), np.empty((0, 3))
        self._settings = settings

    def open(self) -> None:
        super().open()
        self._set_ranges(*np.split(np.concatenate([d.ranges() for d in self._devices]), 2))

    def saturation_advice(self) -> str:
        return (
            f"For its widest ranges, leave {self.where}.acceleration_range_g, gyro_range_deg_s "
            "and configure out of the rig. If it has them, cushion its mount."
        )

    def _set_up(self, device: Channels) -> None:
        super()._set_up(device)
        g, deg_s = self._settings.acceleration_range_g, self._settings.gyro_range_deg_s
        device.set_range("accel", g and g * GRAVITY)
        device.set_range("anglvel", deg_s and math.radians(deg_s))

    def read(self) -> list[Block]:
        stamps, values = self._main.read()
        rows = np.full((len(stamps), 10), np.nan)
        rows[:, ACC] = values[:, :3]
        if len(self._devices) == 1:
            rows[:, GYRO] = values[:, 3:]
        elif len(stamps):
            fresh = self._add_gyro(stamps, rows)
            stamps, rows = stamps[fresh], rows[fresh]
        return self._deliver(stamps, rows)

    def _add_gyro(self, stamps: Array, rows: Array) -> Array:
        """Give each row the nearest sample of a separate gyroscope; say which rows have one."""
        new_stamps, new = self._devices[1].read(wait=False)
        self._gyro_stamps = np.concatenate([self._gyro_stamps[-32:], new_stamps])
        self._gyro = np.concatenate([self._gyro[-32:], new])
        if not len(self._gyro):
            return np.zeros(len(stamps), bool)
        apart = np.abs(stamps[:, None] - self._gyro_stamps)
        rows[:, GYRO] = self._gyro[apart.argmin(axis=1)]
        return apart.min(axis=1) < _GYRO_AGE * max(self._periods) * 1e9


class IioBarometer(_IioBackend):
    """IIO gives kilopascals."""

    def __init__(self, where: str, name: str, settings: BarometerDevice) -> None:
        super().__init__(where, settings, ["pressure"])
        self.frames = barometer_frames(name)
        self._settings = settings

    def read(self) -> list[Block]:
        stamps, values = self._main.read()
        return self._deliver(stamps, 1000 * values)

    def _set_up(self, device: Channels) -> None:
        settings = self._settings
        with suppress(DeviceError):  # conversions must fit the period at every step
            device.set_rate(settings.rate_hz)
        device.put("in_pressure_oversampling_ratio", settings.pressure_oversampling)
        device.put("in_temp_oversampling_ratio", settings.temperature_oversampling)
        device.set_rate(settings.rate_hz)
        if device.chip().startswith("bmp3"):  # kernels count its IIR steps from 0 or from 1
            first = 0
            try:
                device.put(_IIR, 0)
            except DeviceError:
                first = 1
            device.put(_IIR, first + settings.iir)
