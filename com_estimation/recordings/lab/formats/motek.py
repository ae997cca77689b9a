"""Motek D-Flow's mocap module: `LASI.PosX`, `FP1.ForX`, `FP1.MomX` and `FP1.CopX`.

All is in SI units and the lab's axes, with y up. A frame is stamped when it arrives, which is
irregular and may be late, so the frame number gives the time.
"""

import re

import numpy as np

from com_estimation.recordings.lab.formats import clock
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet
from com_estimation.recordings.lab.trial import Trial

_COLUMN = re.compile(r"(.+)\.(pos|for|mom|cop)([xyz])", re.I)
_QUANTITIES = {"pos": "position", "for": "force", "mom": "moment", "cop": "cop"}


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(lambda keys: "timestamp" in keys)
    if header is None or not any(map(_COLUMN.fullmatch, sheet.cells(header))):
        return None
    table = sheet.table(sheet.cells(header), header + 1)
    found: Sensors = {}
    for at, match in enumerate(map(_COLUMN.fullmatch, table.names)):
        if match:
            channels = found.setdefault(match[1], {})
            channel = channels.setdefault(_QUANTITIES[match[2].lower()], Channel(table))
            channel.columns[match[3].lower()] = at
    time = table.column("timestamp")
    if "framenumber" in table and len(table) > 1 and np.isfinite(time).all():
        frame = table.column("framenumber")
        clock.checked(table, frame / 100)
        if frame[-1] > frame[0]:
            time = np.polynomial.Polynomial.fit(frame, time, 1)(frame)
    stamps = clock.checked(table, time)

    sensors = {name[2:]: c for name, c in found.items() if re.fullmatch(r"FP\d+", name, re.I)}
    plates = plates_from(assume_units(sensors, force="N", moment="Nm", cop="m"), options, "y")
    for plate in plates:
        plate.position = np.zeros(3)
    trial = Trial(sheet.path, "Motek D-Flow", wrench_signals(plates, stamps, sheet.path, options))
    positions = {name: c["position"] for name, c in found.items() if "position" in c}
    if points := {name: c.read() for name, c in positions.items() if len(c.columns) == 3}:
        trial.markers = markers_from(sheet.path, stamps, points, 1.0, options.up, "y")
    return required(trial, table)
