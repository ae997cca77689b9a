"""An Xsens MTi on a serial port."""

import errno
import math
import struct
import time
from typing import Any

import numpy as np

from com_estimation.core.errors import DeviceError, RigError
from com_estimation.core.extras import require
from com_estimation.core.samples import Block
from com_estimation.drivers import xbus
from com_estimation.drivers.backend import WAIT_S, Backend, imu_frames, needed
from com_estimation.drivers.clock import DeviceClock
from com_estimation.rig.drivers import ImuDevice

_EVERY_PACKET = 0xFFFF
_ATTEMPTS, _REPLY_S = 3, 0.5
_NO_ORIENTATION = (math.nan,) * 4
_STATUS_BITS = 70  # a byte is ten bits on the wire


class XbusImu(Backend):
    def __init__(self, where: str, name: str, settings: ImuDevice) -> None:
        path = needed(settings.device, f"{where}.device", "the serial port, like /dev/ttyUSB0")
        super().__init__(where, path, DeviceClock(1e-4, *xbus.TIME_WRAPS))
        self.frames = imu_frames(name)
        self._packet_bits = 660 if settings.quaternion else 470
        bits = self._packet_bits * settings.rate_hz
        if settings.configure and bits > settings.baud:
            raise RigError(
                f"{where}.rate_hz of {settings.rate_hz:g} needs {bits:.0f} bit/s, and baud is "
                f"{settings.baud}. Lower the rate, or raise the baud rate here and in MT Manager."
            )
        self._serial = require("serial", "drivers")
        self._settings = settings
        self._port: Any = None
        self._framer = xbus.Framer()
        self._counter: int | None = None
        self._incomplete = False
        self._granted = b""  # the device's last answer to our choice of outputs

    def open(self) -> None:
        try:
            self._port = self._serial.Serial(
                self.hardware, self._settings.baud, timeout=WAIT_S, write_timeout=1, exclusive=True
            )
        except OSError as error:
            reason = {
                errno.ENOENT: "it does not exist. Plug the device in; `ls /dev/serial/by-id` "
                "lists names that survive replugging",
                errno.EACCES: "permission denied. Run `sudo usermod -aG dialout $USER` and log in "
                "again",
                errno.EAGAIN: "another program has it open. Close that program",
            }.get(error.errno or 0, f"{error}. Check {self.where}.device")
            raise DeviceError(f"cannot open {self.hardware}: {reason}.") from error
        self._framer, self._counter, self._incomplete = xbus.Framer(), None, False
        if self._settings.configure:
            self._configure()

    def read(self) -> list[Block]:
        data = self._receive()
        return self.feed(data, time.monotonic_ns())

    def close(self) -> None:
        if self._port:
            self._port.close()

    def advice(self) -> str:
        if self._incomplete:
            return (
                "Its packets lack Sample Time Fine, Acceleration or Rate of Turn. Select them in "
                f"MT Manager, or set {self.where}.configure to true."
            )
        return f"Check the cable, the power, and that {self.where}.baud is the device's."

    def feed(self, data: bytes, arrival_ns: int) -> list[Block]:
        """Take bytes from the port; give the samples that they complete."""
        frames, damaged = self._framer.feed(data)
        self.damaged += damaged
        stamps, rows = [], []
        for message, payload in frames:
            if message != xbus.MTDATA2:
                continue
            try:
                packet = xbus.parse_packet(payload)
            except ValueError:
                self.damaged += 1
                continue
            if packet.counter is not None:
                self._count_lost(self._counter, packet.counter, 2**16)
                self._counter = packet.counter
            if packet.ticks is None or not packet.gyro or not packet.acceleration:
                self._incomplete = True
            elif (stamp := self.clock.stamp(packet.ticks, arrival_ns)) is not None:
                self._incomplete = False
                self.saturated += packet.is_clipped
                stamps.append(stamp)
                rows.append(
                    (packet.quaternion or _NO_ORIENTATION) + packet.gyro + packet.acceleration
                )
        return self._block(stamps, np.array(rows)) if rows else []

    def _receive(self) -> bytes:
        data = self._port.read(1)
        return data + self._port.read(self._port.in_waiting)

    def _configure(self) -> None:
        """The device answers with the rates that it will use, which need not be those asked for."""
        self._ask(xbus.GO_TO_CONFIG)
        wanted, granted = self._outputs(round(self._settings.rate_hz)), self._ask(xbus.OUTPUTS)
        if not granted or granted not in (wanted, self._granted):  # it stores them: spare its flash
            granted = self._ask(xbus.OUTPUTS, wanted)
            rates = self._rates(granted)
            if len(rates) > 1 or not self._fits(granted):
                granted = self._ask(xbus.OUTPUTS, self._outputs(min(rates)))
        self._granted, rates = granted, self._rates(granted)
        if len(rates) > 1 or not self._fits(granted):
            raise DeviceError(
                f"{self.hardware} would send at {' and '.join(map(str, sorted(rates)))} Hz, which "
                f"is not one rate that {self._settings.baud} bit/s carry. Set {self.where}.rate_hz "
                "to a rate that the model offers, or raise the baud rate here and in MT Manager."
            )
        self.details["nominal_rate_hz"] = min(rates)
        self._ask(xbus.GO_TO_MEASUREMENT)

    def _outputs(self, rate: int) -> bytes:
        """With the status word if the line has room for it."""
        outputs = [(xbus.COUNTER, _EVERY_PACKET), (xbus.TIME, _EVERY_PACKET)]
        outputs += [(xbus.QUATERNION, rate)] * self._settings.quaternion
        outputs += [(xbus.ACCELERATION, rate), (xbus.GYRO, rate)]
        if (self._packet_bits + _STATUS_BITS) * rate <= self._settings.baud:
            outputs.append((xbus.STATUS, _EVERY_PACKET))
        return b"".join(struct.pack(">HH", *output) for output in outputs)

    def _rates(self, outputs: bytes) -> set[int]:
        rates = xbus.parse_outputs(outputs)
        if not all(rates.get(key) for key in (xbus.TIME, xbus.ACCELERATION, xbus.GYRO)):
            raise DeviceError(
                f"{self.hardware} will not send Sample Time Fine, Acceleration and Rate of Turn. "
                "Check its model and firmware in MT Manager."
            )
        return {rates[k] for k in (xbus.QUATERNION, xbus.ACCELERATION, xbus.GYRO) if rates.get(k)}

    def _fits(self, outputs: bytes) -> bool:
        bits = self._packet_bits + _STATUS_BITS * (xbus.STATUS in xbus.parse_outputs(outputs))
        return bits * max(self._rates(outputs)) <= self._settings.baud

    def _ask(self, message: int, payload: bytes = b"") -> bytes:
        """Send a message, and return the payload of its acknowledgement."""
        for _ in range(_ATTEMPTS):
            self._port.write(xbus.frame(message, payload))
            deadline = time.monotonic() + _REPLY_S
            while time.monotonic() < deadline:
                for reply, data in self._framer.feed(self._receive())[0]:
                    if reply == message + 1:
                        return data
                    if reply == xbus.ERROR and payload:
                        raise DeviceError(
                            f"{self.hardware} refuses the outputs (error 0x{data[:1].hex()}). Set "
                            f"{self.where}.rate_hz to a rate that the model offers, and "
                            "quaternion to false if it has no orientation filter."
                        )
        raise DeviceError(f"{self.hardware} does not answer. {self.advice()}")
