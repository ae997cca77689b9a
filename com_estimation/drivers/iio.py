"""Channels of a Linux Industrial I/O device, from its buffer or by polling sysfs.

A value is (raw + offset) * scale. A triggered buffer bears the kernel's stamp from the interrupt,
and one that a chip's FIFO fills may bear the chip's own time. A polled sample is made by the read
itself, and is stamped at the middle of it.
"""

import errno
import os
import re
import select
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from com_estimation.core.errors import DeviceError
from com_estimation.core.samples import Array
from com_estimation.drivers.backend import WAIT_S
from com_estimation.rig.drivers import IioDevice

_TYPE = re.compile(r"(be|le):([su])(\d+)/(8|16|32|64)(?:>>(\d+))?", re.IGNORECASE)
_BUFFER_LENGTH = 256  # samples
_USUAL_BITS = 16  # of a device without a buffer, which does not say
_NEARLY = 0.97  # a scale is rounded: "16 g" reaches 15.99 g
_NUMBER = re.compile(r"\d+(\.\d*)?")


class Element(NamedTuple):
    """Where one channel lies in a scan."""

    at: int
    storage: str  # a numpy type, unsigned
    signed: bool
    bits: int
    shift: int

    def take(self, scans: Array) -> Array:
        """Its integers, from (n, scan size) bytes."""
        size = np.dtype(self.storage).itemsize
        words = scans[:, self.at : self.at + size].copy().view(self.storage)[:, 0]
        top = words.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
        if self.signed:
            return top.view(np.int64) >> (64 - self.bits)
        return (top >> np.uint64(64 - self.bits)).view(np.int64)


def scan_layout(types: list[str]) -> tuple[list[Element], int]:
    """Elements such as `le:s12/16>>4`, each aligned to its size, and the size of a scan."""
    elements, at, largest = [], 0, 1
    for text in types:
        match = _TYPE.fullmatch(text)
        if not match or not 0 < int(match[3]) <= int(match[4]) - int(match[5] or 0):
            raise ValueError(f"scan element type {text!r} is not understood")
        size = int(match[4]) // 8
        at += -at % size
        storage = f"{'>' if match[1].lower() == 'be' else '<'}u{size}"
        elements.append(Element(at, storage, match[2] in "sS", int(match[3]), int(match[5] or 0)))
        at, largest = at + size, max(largest, size)
    return elements, at + -at % largest


class Channels:
    """`names` are channels like `accel_x` of the device whose name, label or folder is `device`."""

    def __init__(self, where: str, device: str, names: list[str], settings: IioDevice) -> None:
        self._where, self._device, self._names, self._settings = where, device, names, settings
        self._descriptor: int | None = None
        self._folder = Path()
        self._rest, self._due, self._period_s = b"", 0.0, 0.0

    def find(self) -> None:
        folders = sorted(Path(self._settings.sysfs_dir).glob("iio:device*"))
        known = {f: (_text(f / "name"), _text(f / "label"), f.name) for f in folders}
        found = [folder for folder, names in known.items() if self._device in names]
        if len(found) != 1:
            present = ", ".join(f"{names[1] or names[0]} ({names[2]})" for names in known.values())
            remedy = "Load its kernel driver or device-tree overlay, or correct"
            raise DeviceError(
                f"{len(found) or 'no'} IIO devices are called {self._device}; present: "
                f"{present or 'none'}. {'Give the folder as' if found else remedy} "
                f"{self._where}.device."
            )
        self._folder = found[0]
        for name in self._names:
            if not self._attribute(name, "raw") and not self._attribute(name, "input"):
                remedy = "gyro_device" if name.startswith("anglvel") else "device"
                raise DeviceError(
                    f"{self._device} has no channel in_{name}. Name the device that has it as "
                    f"{self._where}.{remedy}."
                )
        self.put("buffer/enable", 0)  # a run that was killed leaves it on, and all else locked

    def chip(self) -> str:
        return _text(self._folder / "name")

    def _offered(self, attribute: str) -> list[str]:
        return _text(self._folder / f"{attribute}_available").split()

    def put(self, attribute: str, value: str | float) -> None:
        """Set an attribute, if the device has it and it differs."""
        path = self._folder / attribute
        if not path.exists() or _same(_text(path), value):
            return
        try:
            path.write_text(f"{value:g}" if isinstance(value, float) else str(value))
        except OSError as error:
            remedy = (
                f"Choose a value that it offers ({' '.join(self._offered(attribute)) or 'unlisted'}"
                f"), or set {self._where}.configure to false"
            )
            if error.errno in (errno.EACCES, errno.EPERM):
                remedy = (
                    "Grant write access with a udev rule (docs/imus.md), or set "
                    f"{self._where}.configure and buffered to false"
                )
            raise DeviceError(
                f"cannot set {path} to {value}: {error.strerror}. {remedy}."
            ) from error

    def set_rate(self, rate_hz: float) -> None:
        """Choose the lowest rate on offer that is at least `rate_hz`."""
        for path in {self._attribute(name, "sampling_frequency") for name in self._names}:
            if path:
                texts = self._offered(path.name) or self._offered("sampling_frequency")
                rates = {float(t): t for t in texts if _NUMBER.fullmatch(t)}
                enough = [rate for rate in rates if rate >= rate_hz]
                best = min(enough) if enough else max(rates, default=rate_hz)
                self.put(path.name, rates.get(best, rate_hz))

    def set_range(self, kind: str, wanted: float | None) -> None:
        """Choose the narrowest range of `accel` or `anglvel` that reaches `wanted`, or the widest.

        The drivers start at the narrowest, and take only a scale exactly as they list it.
        """
        for name in (name for name in self._names if name.startswith(kind)):
            scale, listed = (self._attribute(name, what) for what in ("scale", "scale_available"))
            texts = _text(listed).split() if listed else []
            if scale and texts and all(map(_NUMBER.fullmatch, texts)):
                least = _NEARLY * (wanted or np.inf) / self._full_scale(name)
                texts.sort(key=float)
                self.put(scale.name, next((t for t in texts if float(t) >= least), texts[-1]))

    def ranges(self) -> Array:
        """The largest magnitude that each channel can give, once started."""
        return self._scales * [self._full_scale(name) for name in self._names]

    def has_fifo(self) -> bool:
        """Whether samples come from a buffer that no trigger fills, once started."""
        has_trigger = (self._folder / "trigger/current_trigger").exists()
        return self._descriptor is not None and not has_trigger

    def _full_scale(self, name: str) -> int:
        """In counts."""
        match = _TYPE.fullmatch(_text(self._folder / f"scan_elements/in_{name}_type"))
        return int(2 ** ((int(match[3]) if match else _USUAL_BITS) - 1))

    def start(self, rate_hz: float) -> float:
        """Start sampling, and return the period in seconds."""
        self._scales = np.array([self._number(name, "scale", 1.0) for name in self._names])
        self._offsets = np.array([self._number(name, "offset", 0.0) for name in self._names])
        self._raw = [self._attribute(name, "raw") for name in self._names]
        self._inputs = [self._attribute(name, "input") for name in self._names]
        self._period_s, self._due, self._rest = 1 / rate_hz, time.monotonic(), b""
        scanned = [*self._names, "timestamp"]
        has_buffer = all((self._folder / f"scan_elements/in_{n}_en").exists() for n in scanned)
        if self._settings.buffered and has_buffer and self._triggered():
            self._start_buffer(scanned)
            return 1 / (self._number(self._names[0], "sampling_frequency", 0.0) or rate_hz)
        return self._period_s

    def read(self, wait: bool = True) -> tuple[Array, Array]:
        """Stamps and scaled values; there may be none."""
        if self._descriptor is None:
            return self._poll(wait)
        if not select.select([self._descriptor], [], [], WAIT_S * wait)[0]:
            return self._nothing()
        data = os.read(self._descriptor, _BUFFER_LENGTH * self._scan_size)
        if not data:
            raise DeviceError(f"{self._device} has gone. Plug it in, or reload its driver.")
        data = self._rest + data
        whole = len(data) - len(data) % self._scan_size
        self._rest = data[whole:]
        scans = np.frombuffer(data[:whole], np.uint8).reshape(-1, self._scan_size)
        raw = np.column_stack([self._elements[name].take(scans) for name in self._names])
        return self._elements["timestamp"].take(scans), (raw + self._offsets) * self._scales

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
            with suppress(DeviceError):
                self.put("buffer/enable", 0)

    def _triggered(self) -> bool:
        """Whether something fills the buffer: a hardware FIFO, or a trigger."""
        current = self._folder / "trigger/current_trigger"
        own = f"{self.chip()}-dev{self._folder.name.removeprefix('iio:device')}"
        triggers = [_text(path) for path in self._folder.parent.glob("trigger*/name")]
        wanted = self._settings.trigger
        if wanted and wanted not in triggers:
            raise DeviceError(
                f"there is no IIO trigger {wanted}; present: {', '.join(triggers) or 'none'}. "
                f"Create it, or correct {self._where}.trigger."
            )
        if wanted or (own in triggers and not _text(current)):
            self.put("trigger/current_trigger", wanted or own)
        return not current.exists() or bool(_text(current))

    def _start_buffer(self, names: list[str]) -> None:
        scan = self._folder / "scan_elements"
        for path in scan.glob("in_*_en"):
            self.put(f"scan_elements/{path.name}", int(path.name[3:-3] in names))
        try:
            names = sorted(names, key=lambda name: int(_text(scan / f"in_{name}_index")))
            elements, self._scan_size = scan_layout([_text(scan / f"in_{n}_type") for n in names])
        except ValueError as error:
            raise DeviceError(f"{scan}: {error}. Set {self._where}.buffered to false.") from error
        self._elements = dict(zip(names, elements, strict=True))
        self.put("current_timestamp_clock", "monotonic")
        self.put("buffer/length", _BUFFER_LENGTH)
        self.put("buffer/watermark", 1)
        path = Path(self._settings.dev_dir) / self._folder.name
        try:
            self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise DeviceError(
                f"cannot open {path}: {error.strerror}. Close other programs that read it, grant "
                f"access with a udev rule (docs/imus.md), or set {self._where}.buffered to false."
            ) from error
        self.put("buffer/enable", 1)

    def _poll(self, wait: bool) -> tuple[Array, Array]:
        if wait:
            time.sleep(min(max(self._due - time.monotonic(), 0.0), WAIT_S))
            if (now := time.monotonic()) < self._due:
                return self._nothing()
            self._due = max(self._due + self._period_s, now + self._period_s / 2)
        before, row = time.monotonic_ns(), np.full(len(self._names), np.nan)
        for i, (processed, raw) in enumerate(zip(self._inputs, self._raw, strict=True)):
            with suppress(ValueError):  # the row stays NaN, and counts as damaged
                if processed:
                    row[i] = float(processed.read_bytes())
                elif raw:
                    row[i] = (float(raw.read_bytes()) + self._offsets[i]) * self._scales[i]
        return np.array([(before + time.monotonic_ns()) // 2], np.int64), row[None]

    def _nothing(self) -> tuple[Array, Array]:
        return np.empty(0, np.int64), np.empty((0, len(self._names)))

    def _attribute(self, name: str, what: str) -> Path | None:
        """The channel's own attribute, else that of its type, else the device's."""
        candidates = (f"in_{name}_{what}", f"in_{name.split('_')[0]}_{what}", what)
        return next((p for c in candidates if (p := self._folder / c).exists()), None)

    def _number(self, name: str, what: str, default: float) -> float:
        path = self._attribute(name, what)
        try:
            return float(path.read_bytes()) if path else default
        except ValueError as error:
            raise DeviceError(f"{path} holds no number. Reload the device's driver.") from error


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _same(text: str, value: str | float) -> bool:
    try:
        return float(text) == float(value)
    except ValueError:
        return text == value
