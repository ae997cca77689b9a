"""A BMP390's registers behind the i2c-dev ioctls, and IIO devices as sysfs trees."""

import errno
import os
import shutil
import struct
import time
from contextlib import suppress

import numpy as np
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
        self.attributes, self.scan, self.clock_rate = attributes, scan, 1.0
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
            stamp = round(self.start * 1e9) + round(k * 10_000_000 * self.clock_rate)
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


# The scales that the kernel's drivers list, and the one that each starts with.
ST_SCALES = {  # st_lsm6dsx_core.c
    "accel": ("0.000598205 0.001196411 0.002392822 0.004785645", 0),
    "anglvel": ("0.000152716 0.000305432 0.000610865 0.001221729", 0),
}
INVENSENSE_SCALES = {  # inv_mpu_core.c
    "accel": ("0.000598 0.001196 0.002392 0.004785", 0),
    "anglvel": ("0.000133090 0.000266181 0.000532362 0.001064724", 3),
}


class IioChip(Iio):
    """16-bit channels that clip at the chosen scale. `readings` has x y z in SI for each kind."""

    def __init__(self, root, name, scales, readings, **options):
        types = {f"{kind}_{axis}": "le:s16/16>>0" for kind in readings for axis in "xyz"}
        tree = {"name": name, **iio_buffer(types)}
        self.offered = {kind: scales[kind][0].split() for kind in readings}
        for kind in readings:
            tree[f"in_{kind}_scale_available"] = scales[kind][0]
            tree[f"in_{kind}_scale"] = self.offered[kind][scales[kind][1]]
        self.readings = readings
        super().__init__(root, tree, self._scan, **options)

    def _scan(self, k, stamp):
        data = b""
        for kind, xyz in self.readings.items():
            scale = self[f"in_{kind}_scale"]
            assert scale in self.offered[kind]  # else the kernel answers EINVAL
            counts = np.round(np.divide(xyz, float(scale)))
            data += np.clip(counts, -32764, 32764).astype("<i2").tobytes()
        return data + bytes(-len(data) % 8) + struct.pack("<q", stamp)


def st_stamps(true_ns, clock_rate, tick_ns=25_000):
    """st_lsm6dsx_read_fifo: ts_ref + the chip's counter, both reset as its 24 bits run out."""
    stamps, reference = [], true_ns[0]
    for now in true_ns:
        counter = int((now - reference) * clock_rate / tick_ns)
        stamps.append(reference + counter * tick_ns)
        if counter >= 0xFF0000:
            reference = now + 300_000
    return np.array(stamps)
