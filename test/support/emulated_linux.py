"""A BMP390's registers behind the i2c-dev ioctls, and IIO devices as sysfs trees."""

import errno
import os
import shutil
import time
from contextlib import suppress

from emulated import Paced

CALIBRATION = bytes.fromhex("cb6b 9e4a f9 3a1c 6115 06 01 2d4c 5c5b 03 fa 8f0f 05 f5")
# Raw pressure and temperature, and the Pa and deg C that Bosch's BMP3 SensorAPI makes of them.
BOSCH = [
    (6400000, 8400000, 106222.860, 23.718),
    (7000000, 7000000, 95206.499, -1.144),
    (8500000, 9900000, 92401.150, 50.247),
]
_I2C_SLAVE, _I2C_FUNCS, _I2C_SMBUS, _READ = 0x0703, 0x0705, 0x0720, 1


class Bmp390:
    """Takes the place of the kernel under smbus2. Its oscillator runs 2 % slow."""

    def __init__(self, folder, monkeypatch, chip_id=0x60):
        monkeypatch.setattr("smbus2.smbus2.ioctl", self._ioctl)
        (folder / "i2c-1").touch()
        self.settings = {"backend": "bmp3", "device": str(folder / "i2c-1")}
        self.chip_id, self.raw, self.plugged, self._address = chip_id, BOSCH[0][:2], True, None
        self._reset()

    def unplug(self):
        self.plugged = False

    def replug(self):
        self._reset()
        self.plugged = True

    def _reset(self):
        self.registers = bytearray(128)
        self.registers[0], self.registers[0x1C] = self.chip_id, 0x02
        self.registers[0x31 : 0x31 + 21] = CALIBRATION
        self._started, self._taken = None, 0

    def _ioctl(self, _, request, argument):
        if request == _I2C_FUNCS:
            argument.value = 0x0EFF0009
        elif request == _I2C_SLAVE:
            self._address = argument
        elif not self.plugged or self._address != 0x77:
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        elif argument.read_write == _READ:
            assert request == _I2C_SMBUS
            block = argument.data.contents.block
            block[1 : 1 + block[0]] = self._read(argument.command, block[0])
        else:
            self._write(argument.command, argument.data.contents.byte)

    def _period_s(self):
        return 0.005 * 2 ** self.registers[0x1D]

    def _write(self, register, value):
        self.registers[register] = value
        if (register, value) == (0x7E, 0xB6):
            self._reset()
        elif register == 0x1B and value == 0x33:
            factors = 2 ** (self.registers[0x1C] & 7) + 2 ** (self.registers[0x1C] >> 3 & 7)
            if (939 + 2000 * factors) * 1e-6 < self._period_s():
                self._started = time.monotonic()
            else:
                self.registers[0x02] = 0x04

    def _read(self, register, count):
        elapsed = time.monotonic() - self._started if self._started else 0
        conversions = int(elapsed / (1.02 * self._period_s()))
        self.registers[0x03] = 0x70 if conversions > self._taken else 0x10
        self.registers[4:10] = b"".join(raw.to_bytes(3, "little") for raw in self.raw)
        if register == 0x04:
            self._taken = conversions
        return self.registers[register : register + count]


class Iio(Paced):
    """`scan(k, stamp_ns)` gives the bytes of a buffered sample; a FIFO is the character device."""

    def __init__(self, root, attributes, scan=None, number=0, start=None):
        super().__init__(100, start)
        self.attributes, self.scan = attributes, scan
        self.folder = root / "sys" / f"iio:device{number}"
        self._node = root / self.folder.name
        self.settings = {"backend": "iio", "device": attributes["name"]}
        self.settings |= {"sysfs_dir": str(root / "sys"), "dev_dir": str(root)}
        self.connect()

    def __getitem__(self, attribute):
        return (self.folder / attribute).read_text().strip()

    def connect(self):
        hidden = self.folder.with_name("appearing")
        for name, value in self.attributes.items():
            (hidden / name).parent.mkdir(parents=True, exist_ok=True)
            (hidden / name).write_text(f"{value}\n")
        os.mkfifo(self._node)
        self._pipe = os.open(self._node, os.O_RDWR | os.O_NONBLOCK)
        hidden.rename(self.folder)

    def disconnect(self):
        shutil.rmtree(self.folder.rename(self.folder.with_name("vanishing")))
        self._node.unlink()
        os.close(self._pipe)

    def send(self, k):
        if self.scan and self["buffer/enable"] == "1":
            stamp = round(self.start * 1e9) + k * 10_000_000
            if self["current_timestamp_clock"] != "monotonic":
                stamp += time.time_ns() - time.monotonic_ns()
            with suppress(BlockingIOError):
                os.write(self._pipe, self.scan(k, stamp))


def iio_buffer(types):
    """The attributes of a buffer with these scan elements, in order, and then a timestamp."""
    attributes = {"buffer/enable": 0, "buffer/length": 0, "current_timestamp_clock": "realtime"}
    for index, (name, kind) in enumerate({**types, "timestamp": "le:s64/64>>0"}.items()):
        element = f"scan_elements/in_{name}"
        attributes |= {f"{element}_en": 0, f"{element}_index": index, f"{element}_type": kind}
        attributes |= {} if name == "timestamp" else {f"in_{name}_raw": 0}
    return attributes
