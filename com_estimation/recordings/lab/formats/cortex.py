"""Motion Analysis Cortex `.forces`: force, CoP and free moment of each plate, in the lab's axes.

Lengths are in the unit of the calibration, nearly always millimetres. `MZ` is the moment about
the vertical, whichever axis that is.
"""

import re

import numpy as np

from com_estimation.recordings.lab.formats import clock
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet
from com_estimation.recordings.lab.trial import Trial

_COLUMN = re.compile(r"([fm]?)([xyz])(\d+)")
_QUANTITIES = {"f": "force", "": "cop", "m": "free_moment"}


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(lambda keys: {"sample", "fx1", "fy1", "fz1", "x1", "mz1"} <= {*keys})
    if header is None:
        return None
    table = sheet.table(sheet.cells(header), header + 1)
    sensors: Sensors = {}
    for at, found in enumerate(map(_COLUMN.fullmatch, table.keys)):
        if found:
            channels = sensors.setdefault(found[3], {})
            channels.setdefault(_QUANTITIES[found[1]], Channel(table)).columns[found[2]] = at
    reach = max(
        np.abs(np.nan_to_num(c["cop"].read())).max() for c in sensors.values() if "cop" in c
    )
    length = "mm" if reach > 15 else "m"
    assume_units(sensors, force="N", cop=length, free_moment=f"N{length}")
    rate = clock.required_rate(table, options.rate or clock.stated_rate(table))
    stamps = clock.checked(table, (table.column("sample") - 1) / rate)
    signals = wrench_signals(plates_from(sensors, options), stamps, sheet.path, options)
    return required(Trial(sheet.path, "Cortex forces", signals, clock="OpenSim"), table)
