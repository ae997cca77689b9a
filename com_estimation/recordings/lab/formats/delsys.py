"""Delsys EMGworks and Trigno Discover exports. Each channel has its own rate, and ends early.

EMGworks writes `X[s]` before each channel. Discover writes rows of sensors, modes, channels and
rates, and a time column before each channel only if asked to.
"""

import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import to_stamps
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.formats.parts import Part, parts_of, signals_of
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial

_CHANNEL = re.compile(r"(?:(.*)_)?(acc|gyro)(?:_\d+)?_([xyz])(?:_\d+)?(?:_im)?")
_TIME = re.compile(r"x(_s(_\d+)?)?|.*_time_series")


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    is_discover = "trigno_discover" in key(sheet.value("application", 20) or "")
    header = sheet.find(
        lambda keys: (
            any(re.match(r"(acc|gyro)_[xyz]_", k) for k in keys)
            if is_discover
            else keys[0] == "x_s"
        )
    )
    if header is None:
        return None
    first = sheet.first_numbers(header + 1)
    table = sheet.table(sheet.cells(header), first, ragged=True)
    devices = _devices(sheet, header) if is_discover else {}
    sensors: Sensors = {}
    device = ""
    for at, name in enumerate(table.keys):
        device = devices.get(at, device)
        if _TIME.fullmatch(name):
            table.keys[at], table.units[at] = "time", "s"
        elif found := _CHANNEL.fullmatch(name):
            channels = sensors.setdefault(found[1] or device, {})
            channel = channels.setdefault(found[2], Channel(table, unit=table.units[at]))
            if channel.columns.setdefault(found[3], at) != at:
                raise RecordingError(
                    f"{sheet.path} has {table.names[at]!r} twice. Give each sensor its own name."
                )
    trial = Trial(sheet.path, "Delsys")
    for label, channels in assume_units(sensors, acc="g", gyro="deg/s").items():
        if "time" in table.keys:
            parts = parts_of(channels, options, label)
        else:
            rates = sheet.cells(sheet.after(header)) if sheet.after(header) < first else []
            parts = [_at_rate(name, c, table, rates, options) for name, c in channels.items()]
        trial.signals += signals_of(label, parts)
    return required(trial, table)


def _devices(sheet: Sheet, header: int) -> dict[int, str]:
    """Each sensor's name, by its first column. A serial number in brackets ends it."""
    for line in reversed(range(header)):
        cells = sheet.cells(line)
        if any(re.search(r"\(\d+\)$", cell) for cell in cells[:1]):
            return {at: key(cell) for at, cell in enumerate(cells) if cell}
    return {}


def _at_rate(
    quantity: str, channel: Channel, table: Table, rates: list[str], options: ReadOptions
) -> Part:
    at = min(channel.columns.values())
    rate = first_number("".join(rates[at : at + 1])) or options.rate
    if not rate:
        raise RecordingError(f"{table.path} gives no rate for {table.names[at]}. Give --rate HZ.")
    count = np.flatnonzero(np.isfinite(table.column(at))).max(initial=0) + 1
    return Part(quantity, channel.first(count), to_stamps(np.arange(count) / rate), options)
