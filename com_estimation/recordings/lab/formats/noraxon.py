"""Noraxon MR3 CSV, in which one sensor's accelerometer and gyroscope have unlike names.

Its orientations are those of calibrated segments and not of the sensors, and are left out.
"""

import re

from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.formats.inertial import worn_signals
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet
from com_estimation.recordings.lab.trial import Trial

# Older versions write the unit after a comma, which leaves it in the key.
_COLUMNS = [
    re.compile(pattern + r"(?:_(?P<unit>mg|deg_s))?")
    for pattern in (
        r"(?P<at>.+)_(?P<what>acc)el_sensor_(?P<axis>[xyz])(?P<side>_[lr]t)?",
        r"noraxon_myomotion_segments_(?P<at>.+?)(?P<side>_[lr]t)?_(?P<what>acc|gyro)[a-z]+_(?P<axis>[xyz])",
    )
]


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(lambda keys: any(c.fullmatch(k) for k in keys for c in _COLUMNS))
    if header is None:
        return None
    table = sheet.table(sheet.cells(header), header + 1, ragged=True)
    sensors: Sensors = {}
    for pattern in _COLUMNS:
        for at, found in enumerate(map(pattern.fullmatch, table.keys)):
            if found:
                channels = sensors.setdefault(found["at"] + (found["side"] or ""), {})
                channel = Channel(table, unit=table.units[at] or found["unit"] or "")
                channels.setdefault(found["what"], channel).columns.setdefault(found["axis"], at)
    assume_units(sensors, acc="mg", gyro="deg/s")
    signals = worn_signals(sensors, table_stamps(table, options, "s"), options)
    return required(Trial(sheet.path, "Noraxon", signals), table)
