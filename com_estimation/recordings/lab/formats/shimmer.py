"""Shimmer's Consensys export: `Device_Sensor_Axis_CAL`, with a row of units below."""

import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.parts import parts_of, signals_of
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, key, with_units
from com_estimation.recordings.lab.trial import Trial

_COLUMN = re.compile(
    r"(?:(?P<device>.*?)_)?(?:system_)?(?:(?P<time>timestamp)\w*?|(?P<air>pressure)_bmp\d+"
    r"|(?P<sensor>accel_ln|accel_wr|gyro)_(?P<axis>[xyz]))_cal"
)
_LOW_NOISE_RANGE = 1.95 * GRAVITY


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(lambda keys: sum(bool(_COLUMN.fullmatch(k)) for k in keys) > 1)
    if header is None:
        return None
    names, first = sheet.cells(header), sheet.first_numbers(header + 1)
    if sheet.after(header) < first:
        names = with_units(names, sheet.cells(sheet.after(header)))
    table = sheet.table(names, first, ragged=True)
    sensors: columns.Sensors = {}
    timed: set[str] = set()
    for at, found in enumerate(map(_COLUMN.fullmatch, table.keys)):
        device = key(found["device"] or "") if found else ""
        if found and found["time"] and device not in timed:
            timed.add(device)
            table.keys[at], table.units[at] = "time", "ms"
        elif found and not found["time"]:
            channel = columns.Channel(table, unit=table.units[at])
            channel = sensors.setdefault(device, {}).setdefault(
                found["sensor"] or "pressure", channel
            )
            channel.columns[found["axis"] or "z"] = at
    if not timed and not options.rate:
        raise RecordingError(f"{sheet.path} has no calibrated Timestamp. Export it too.")
    trial = Trial(sheet.path, "Shimmer")
    for device, channels in sensors.items():
        quiet, wide = channels.pop("accel_ln", None), channels.pop("accel_wr", None)
        clips = quiet and (np.abs(quiet.read()) > _LOW_NOISE_RANGE).any()
        if acc := (wide or quiet) if clips else (quiet or wide):
            channels["acc"] = acc
        assume_units({device: channels}, acc="m/s^2", gyro="deg/s")
        trial.signals += signals_of(device, parts_of(channels, options, device))
    return required(trial, table)
