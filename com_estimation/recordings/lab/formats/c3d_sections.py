"""The three sections of a C3D file, checked against each other. The format is at c3d.org.

The header and the parameters say many things twice, and programs leave out or miswrite either.
The `c3d` package parses both, in all three number formats; ezc3d parses the parameters that it
cannot. The frames are one array, whose shape must agree with the size of the file.
"""

import io
import logging
import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import c3d
import numpy as np
from c3d.c3d import DEC_to_IEEE_BYTES

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.formats import c3d_child

BLOCK = 512
_WORD = 1 << 16  # counts are 16-bit words, so longer trials say their length elsewhere

log = logging.getLogger(__name__)


class Parameters:
    """The parameter section, in which anything may be absent."""

    def __init__(self, path: Path, arrays: dict[str, Array]) -> None:
        self.path, self._arrays = path, arrays

    def texts(self, group: str, name: str) -> list[str]:
        return [item.strip(" \0") for item in self._value(group, name) if isinstance(item, str)]

    def numbers(self, group: str, name: str) -> Array:
        value = self._value(group, name)
        return value.astype(float) if value.dtype.kind in "fiu" else np.empty(0)

    def number(self, group: str, name: str, default: float = 0.0) -> float:
        found = self.numbers(group, name).ravel()
        return float(found[0]) if found.size and np.isfinite(found[0]) else default

    def error(self, text: str) -> RecordingError:
        return RecordingError(f"{self.path}: {text}. Mend the plate set-up and export it again.")

    def _value(self, group: str, name: str) -> Array:
        return np.atleast_1d(self._arrays.get(f"{group}:{name}", []))


@dataclass
class Content:
    parameters: Parameters
    points: Array  # (frames, markers, 3) in the file's unit, NaN where not seen
    analogs: Array  # (channels, samples), scaled
    start_s: float
    rate: float
    analog_rate: float


class _Frame(NamedTuple):
    points: int
    channels: int
    samples: int  # of each channel

    @property
    def words(self) -> int:
        return 4 * self.points + self.channels * self.samples


class _Reader(c3d.Reader):
    def _check_metadata(self) -> None:
        """`load` settles what the header and the parameters disagree on."""


def load(path: Path) -> Content:
    raw = path.read_bytes()
    start = (raw[0] - 1) * BLOCK
    processor = raw[start + 3] if len(raw) > start + 3 else 0
    data_block = int.from_bytes(raw[16:18], "big" if processor == c3d.PROCESSOR_MIPS else "little")
    if len(raw) <= max(start + 4, (data_block - 1) * BLOCK):
        raise RecordingError(f"{path} ends before its first sample. Copy or export it again.")
    if processor not in (c3d.PROCESSOR_INTEL, c3d.PROCESSOR_DEC, c3d.PROCESSOR_MIPS):
        processor = c3d.PROCESSOR_INTEL
    front = bytearray(raw[: start + 256 * BLOCK].ljust(start + 256 * BLOCK, b"\0"))
    front[298:302], front[start + 3] = bytes(4), processor  # the header's events are not needed
    header = _parsed(front, 0).header
    parameters = Parameters(path, _parameters(path, front, raw[start + 2], data_block - raw[0]))
    data_block = data_block or int(parameters.number("POINT", "DATA_START")) % _WORD
    scale = header.scale_factor or parameters.number("POINT", "SCALE", 1.0)
    if data_block < 2 or not math.isfinite(scale):
        raise RecordingError(f"{path} is a damaged C3D file (its header). Export it again.")

    end = int(parameters.number("ROTATION", "DATA_START")) % _WORD
    data = memoryview(raw)[(data_block - 1) * BLOCK :]
    size = 4 if scale < 0 else 2
    first, count = _frame_range(header, parameters)
    frame = _frame(header, parameters, len(data) / size / max(count, 1))
    if not frame.words:
        raise RecordingError(f"{path} holds neither markers nor force plates. Export them too.")
    held = len(data) // (size * frame.words)
    if first + count == _WORD and held > count:  # the count is at its limit and no other is given
        data = data[: (end - data_block) * BLOCK] if end > data_block else data
        count = min(held, -(-len(bytes(data).rstrip(b"\0")) // (size * frame.words)))
    elif held >= count + _WORD and end <= data_block:  # the count has started again
        count += (held - count) // _WORD * _WORD
    if min(held, count) < 1:
        raise RecordingError(f"{path} ends before its first sample. Copy or export it again.")
    if held < count - 1:
        log.warning("%s is cut short: it holds %d of %d frames", path, held, count)
    count = min(held, count)

    words = _words(data[: count * frame.words * size], processor, size).reshape(count, -1)
    points = words[:, : 4 * frame.points].reshape(count, frame.points, 4).astype(float)
    points[(points[..., 3] < 0) | ~np.isfinite(points[..., :3]).all(axis=2)] = np.nan
    analogs = words[:, 4 * frame.points :].reshape(count * frame.samples, frame.channels)
    rate, analog_rate = _rates(header, parameters, frame)
    return Content(
        parameters,
        points[..., :3] * (scale if scale > 0 else 1.0),
        _scaled(analogs, parameters).T,
        max(first - 1, 0) / rate,
        rate,
        analog_rate,
    )


def _parsed(front: bytearray, blocks: int) -> Any:
    """The header, and the parameters in so many blocks."""
    front[(front[0] - 1) * BLOCK + 2] = blocks
    file = io.BytesIO(front)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = _Reader(file)
    if file.tell() == len(front):
        raise ValueError("a parameter is too long")
    return reader


def _parameters(path: Path, front: bytearray, stated: int, before_data: int) -> dict[str, Array]:
    """Each `GROUP:NAME`. Some programs state too few blocks, so all before the data are tried."""
    for blocks in (min(max(before_data, stated), 255), stated):
        with suppress(Exception):  # of many kinds, in a damaged section
            reader = _parsed(front, blocks)
            return {
                f"{group}:{name}": _array(parameter)
                for group in c3d_child.GROUPS
                if group in reader
                for name, parameter in reader.get(group).param_items()
            }
    try:
        return c3d_child.parse(path)
    except ValueError as cause:
        raise RecordingError(f"{path} is a damaged C3D file ({cause}). Export it again.") from cause


def _array(parameter: Any) -> Array:
    """Its first index runs fastest."""
    if not parameter.total_bytes:
        return np.empty(0)
    parameter.dimensions = parameter.dimensions or [1]
    if parameter.bytes_per_element == -1:
        return parameter.string_array.ravel()
    return (parameter.float_array if parameter.bytes_per_element == 4 else parameter.int_array).T


def _frame_range(header: Any, parameters: Parameters) -> tuple[int, int]:
    """The number of the first frame, from 1, and how many there are."""

    def two_words(name: str) -> int:
        words = np.nan_to_num(parameters.numbers("TRIAL", name).ravel()) % _WORD
        return int(words[0] + _WORD * words[1]) if len(words) == 2 else 0

    first, last = header.first_frame, header.last_frame
    if (end := two_words("ACTUAL_END_FIELD")) >= _WORD and last in (_WORD - 1, end % _WORD):
        first = two_words("ACTUAL_START_FIELD") or first
        return first, end - first + 1
    stated = max(parameters.number("POINT", name) for name in ("LONG_FRAMES", "FRAMES"))
    return first, int(stated) if stated >= _WORD or last < first else last - first + 1


def _frame(header: Any, parameters: Parameters, words_held: float) -> _Frame:
    """As the header or as the parameters describe it, whichever fills the file better."""
    samples = header.analog_per_frame
    by_header = _Frame(header.point_count, header.analog_count // max(samples, 1), max(samples, 1))
    if not samples and (rate := parameters.number("POINT", "RATE")) > 0:
        samples = max(0, round(parameters.number("ANALOG", "RATE") / rate))
    by_parameters = _Frame(
        int(parameters.number("POINT", "USED", by_header.points)) % _WORD,
        int(parameters.number("ANALOG", "USED", by_header.channels)) % _WORD,
        samples,
    )
    if not by_parameters.samples and by_parameters.channels:
        by_parameters = by_parameters._replace(
            samples=header.analog_count // by_parameters.channels
        )
    return min(by_parameters, by_header, key=lambda frame: abs(frame.words - words_held))


def _rates(header: Any, parameters: Parameters, frame: _Frame) -> tuple[float, float]:
    """Of frames and of analog samples. Of three statements, two that agree decide."""
    samples = max(frame.samples, 1)
    stated = [
        parameters.number("POINT", "RATE") if frame.points else 0.0,
        parameters.number("ANALOG", "RATE") / samples if frame.channels else 0.0,
        header.frame_rate,
    ]
    if not (rates := [rate for rate in stated if 0.1 < rate < 1e5]):
        raise RecordingError(f"{parameters.path} states no sample rate. Export it again.")
    rate = max(rates, key=lambda one: sum(math.isclose(one, r, rel_tol=1e-3) for r in rates))
    if max(rates) > 1.001 * min(rates):
        log.warning(
            "%s states frame rates from %g to %g Hz; %g Hz is taken",
            *(parameters.path, min(rates), max(rates), rate),
        )
    return rate, rate * samples


def _words(data: memoryview, processor: int, size: int) -> Array:
    if size == 4 and processor == c3d.PROCESSOR_DEC:
        return DEC_to_IEEE_BYTES(data)
    order = ">" if processor == c3d.PROCESSOR_MIPS else "<"
    return np.frombuffer(data, order + ("f4" if size == 4 else "i2"))


def _scaled(counts: Array, parameters: Parameters) -> Array:
    """(count - OFFSET) SCALE GEN_SCALE, for (samples, channels)."""

    def each(name: str, default: float) -> Array:
        given = [parameters.numbers("ANALOG", name + more).ravel() for more in ("", "2")]
        return np.concatenate([*given, np.full(counts.shape[1], default)])[: counts.shape[1]]

    offset, values = each("OFFSET", 0.0), counts.astype(float)
    stated = "".join(parameters.texts("ANALOG", "FORMAT")).upper()
    mid_range = offset.size and np.median(np.abs(offset)) > _WORD / 4  # of a 16-bit converter
    if stated == "UNSIGNED" or (mid_range and not stated):
        offset %= _WORD
        values = values % _WORD if counts.dtype.kind == "i" else values
    values[np.isinf(values)] = np.nan
    return (values - offset) * each("SCALE", 1.0) * parameters.number("ANALOG", "GEN_SCALE", 1.0)
