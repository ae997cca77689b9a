"""Makes one IMU of a device whose sensors have files or time columns of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.formats.clock import has_several_clocks, table_stamps
from com_estimation.recordings.lab.formats.columns import Channel
from com_estimation.recordings.lab.formats.inertial import imu_signal, pressure_signal
from com_estimation.recordings.lab.read_options import ReadOptions, is_named
from com_estimation.recordings.lab.table import key
from com_estimation.recordings.lab.trial import Signal, Trial, rate_hz

MAX_GAP = 5  # sample periods; a longer gap in one sensor is not bridged
# What a file's name says it holds. The first match decides.
_NAMED = {
    "raw_acc": r"accelerometer_?uncalibrated",
    "raw_gyro": r"gyroscope_?uncalibrated",
    "linear_acc": r"(linear|user)_?acc(el(erometer|eration)?)?",
    "acc": r"(total_?)?acc(el(erometer|eration)?)?",
    "gravity": r"gravity",
    "gyro": r"gyr(o(scope)?)?",
    "quat": r"orientation|quaternions?",
    "pressure": r"baro(meter)?|pressure",
}
_ORIENTATIONS = ("quat", "matrix", "euler")


@dataclass
class Part:
    """One quantity of a device, on its own clock."""

    quantity: str  # as in `columns`, or a key of `_NAMED`
    channel: Channel
    stamps: Array
    options: ReadOptions  # those of its file
    label: str = ""


def quantity_in(stem: str) -> str | None:
    """The quantity that a file's name gives."""
    return next((quantity for quantity in _NAMED if _word(quantity).search(key(stem))), None)


def device_in(stem: str) -> str:
    """What the names of one device's files share: all but the quantity, rate and version."""
    name = key(re.sub(r"_[\d.]+Hz.*|_\d+\.\d+\.\d+$", "", stem))
    quantity = quantity_in(stem)
    return key(_word(quantity).sub("_", name)) if quantity else name


def parts_of(
    channels: dict[str, Channel], options: ReadOptions, label: str, stamps: Array | None = None
) -> list[Part]:
    """`stamps` are the table's, and hold unless each channel has a time column before it."""
    parts = []
    for quantity, channel in channels.items():
        own = stamps
        if own is None or has_several_clocks(channel.table):
            own = table_stamps(channel.table, options, beside=min(channel.columns.values()))
        parts.append(Part(quantity, channel.first(len(own)), own, options, label))
    return parts


def signals_of(label: str, parts: Sequence[Part]) -> list[Signal]:
    """The IMU, at the samples of the faster of gyroscope and accelerometer, and the barometer."""
    given, signals = {part.quantity: part for part in parts}, []
    if air := given.pop("pressure", None):
        signals.append(pressure_signal(label, air.channel, air.stamps))
    if given := _chosen(given):
        inertial = [given[name] for name in ("gyro", "acc") if name in given] or [*given.values()]
        main = inertial[
            -1 if rate_hz(inertial[-1].stamps) > 1.1 * rate_hz(inertial[0].stamps) else 0
        ]
        stamps = _shared(main.stamps, inertial)
        channels = {name: _resampled(part, stamps) for name, part in given.items()}
        units = {name: unit for part in parts for name, unit in part.options.units.items()}
        signals.insert(0, imu_signal(label, channels, stamps, replace(main.options, units=units)))
    return [signal for signal in signals if signal]


def join_devices(trials: Sequence[Trial], options: ReadOptions) -> list[Trial]:
    """One trial for the files of each device: by folder and name, or by their `--segment`."""
    groups = [[trial] for trial in trials]
    for same in (_same_name, partial(_same_segment, options)):
        kept: list[list[Trial]] = []
        for group in groups:
            other = next((o for o in kept if _complete(o, group) and same(o, group)), None)
            if other:
                other += group
            else:
                kept.append(group)
        groups = kept
    return [_as_one(group) for group in groups]


def _word(quantity: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{_NAMED[quantity]})(?![a-z])")


def _complete(a: list[Trial], b: list[Trial]) -> bool:
    ours, theirs = ({part.quantity for t in group for part in t.parts} for group in (a, b))
    return bool(ours and theirs) and not ours & theirs


def _same_name(a: list[Trial], b: list[Trial]) -> bool:
    ours, theirs = ((t.path.absolute().parent, t.device, t.parts[0].label) for t in (a[0], b[0]))
    return ours == theirs


def _same_segment(options: ReadOptions, a: list[Trial], b: list[Trial]) -> bool:
    ours, theirs = (
        {
            at
            for name, at in options.segments.items()
            for t in group
            if name and is_named(t.path, name)
        }
        for group in (a, b)
    )
    return bool(ours & theirs - {"none", "ambient"})


def _as_one(group: list[Trial]) -> Trial:
    trial, parts = group[0], [part for other in group for part in other.parts]
    if not parts:
        return trial
    trial.joined = [other.path for other in group[1:]]
    trial.mapped = {name for other in group for name in other.mapped}
    label = parts[0].label
    if trial.joined and not label:
        label = trial.device or key(trial.path.absolute().parent.name)
    try:
        with np.errstate(all="ignore"):
            trial.signals = signals_of(label, parts)
    except RecordingError as error:
        part = next((p for p in parts if str(p.channel.table.path) in str(error)), parts[0])
        raise RecordingError(part.options.advice(str(error))) from error
    return trial


def _chosen(given: dict[str, Part]) -> dict[str, Part]:
    """The best source of acceleration and of angular velocity."""
    linear, gravity = given.pop("linear_acc", None), given.pop("gravity", None)
    raw_acc, raw_gyro = given.pop("raw_acc", None), given.pop("raw_gyro", None)
    if "acc" not in given and linear and gravity:
        stamps = _shared(linear.stamps, [linear, gravity])
        a, g = (_resampled(part, stamps) for part in (linear, gravity))
        ratio = (g.scale("acc", gravity.options) or 1.0) / (a.scale("acc", linear.options) or 1.0)
        total = {axis: (a.read(axis) + ratio * g.read(axis))[:, 0] for axis in a.columns}
        given["acc"] = replace(linear, channel=replace(a, values=total), stamps=stamps)
    for name, spare in (("acc", raw_acc or linear), ("gyro", raw_gyro)):
        if spare:
            given.setdefault(name, spare)
    return given


def _shared(stamps: Array, parts: Sequence[Part]) -> Array:
    """Those of `stamps` at which every part is running."""
    for part in parts:
        period = 1e9 / rate_hz(part.stamps)
        stamps = stamps[(stamps >= part.stamps[0] - period) & (stamps <= part.stamps[-1] + period)]
    if not len(stamps):
        paths = " and ".join(dict.fromkeys(str(part.channel.table.path) for part in parts))
        raise RecordingError(f"the sensors of {paths} share no time. Give the files of one trial.")
    return stamps


def _resampled(part: Part, stamps: Array) -> Channel:
    """Vectors are interpolated, and an orientation is the nearest one."""
    if np.array_equal(part.stamps, stamps):
        return part.channel
    own, wanted = (part.stamps - stamps[0]).astype(float), (stamps - stamps[0]).astype(float)
    nearest = np.rint(np.interp(wanted, own, np.arange(len(own)))).astype(int)
    near = np.abs(own[nearest] - wanted) <= MAX_GAP / 2 * 1e9 / rate_hz(part.stamps)

    def at_stamps(values: Array) -> Array:
        held = part.quantity in _ORIENTATIONS
        return np.where(near, values[nearest] if held else np.interp(wanted, own, values), np.nan)

    return part.channel.changed(at_stamps)
