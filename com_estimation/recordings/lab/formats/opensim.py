"""OpenSim: ground reactions in .mot and .sto, OpenSense orientations in .sto, markers in .trc."""

import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import QUAT, Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import LOADED_N, wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, Table, key
from com_estimation.recordings.lab.trial import Signal, Trial

_PARTS = {"f": "force", "p": "cop", "m": "moment"}  # f1, p1, m1 from OpenSim's C3D reader


def read_storage(sheet: Sheet, options: ReadOptions) -> Trial | None:
    end = sheet.find(lambda keys: keys[0] == "endheader")
    if end is None:
        return None
    header = sheet.find(lambda keys: "time" in keys, end + 1) or sheet.after(end)
    names = [
        f"{_PARTS[m[1].lower()]}_{m[2]}_{'xyz'[int(m[3]) - 1]}"
        if (m := re.fullmatch(r"([fpm])(\d+)_([123])", name, re.I))
        else name
        for name in sheet.cells(header)
    ]
    table = sheet.table(names, header + 1)
    stamps = clock.table_stamps(table, options, "s")
    trial = Trial(sheet.path, "OpenSim", clock="OpenSim")
    if key(sheet.value("datatype", end) or "") == "quaternion":
        trial.signals = [_orientations(table, at, stamps) for at in range(1, len(names))]
        return trial
    sensors = columns.recognised(table)
    for channels in sensors.values():
        if "cop" in channels and "force" in channels:
            _assume_millimetres(channels)
    plates = plates_from(sensors, options, "y", applied=True)
    trial.signals = wrench_signals(plates, stamps, sheet.path, options)
    if not trial.signals:
        raise NoSamplesError(
            f"{sheet.path} holds neither ground reactions nor quaternions, but {table.listing()}. "
            "Give the file of ground forces, markers or IMU orientations."
        )
    return trial


def read_trc(sheet: Sheet, options: ReadOptions) -> Trial | None:
    fields = sheet.find(lambda keys: {"datarate", "nummarkers"} <= {*keys})
    if fields is None:
        return None
    values = sheet.after(fields)
    about = dict(zip(map(key, sheet.cells(fields)), sheet.cells(values), strict=False))
    header = sheet.after(values)
    labels = [name for name in sheet.cells(header)[2:] if name]
    if not labels:
        raise RecordingError(f"{sheet.path}, line {header + 1} names no markers. Export it again.")
    first = sheet.after(header)
    first += [key(cell) for cell in sheet.cells(first) if cell][:1] in (["x1"], ["x"])
    names = ["frame", "time", *(f"{label} {axis}" for label in labels for axis in "xyz")]
    table = sheet.table(names, first, ragged=True)
    time, rate = table.column(1), first_number(about.get("datarate", ""))
    if rate and np.abs(time - time[0] - (even := np.arange(len(time)) / rate)).max() < 0.006:
        time = time[0] + even  # the column is often rounded
    unit = options.units.get("length") or about.get("units")
    scale = units.required_scale("length", unit, sheet.path) if unit else None
    points = {
        label: table.columns(range(2 + 3 * at, 5 + 3 * at)) for at, label in enumerate(labels)
    }
    markers = markers_from(sheet.path, clock.checked(table, time), points, scale, options.up, "y")
    return Trial(sheet.path, "OpenSim TRC", markers=markers, clock="OpenSim")


def _assume_millimetres(channels: dict[str, columns.Channel]) -> None:
    """OpenSim's C3D reader keeps the millimetres of its source."""
    points = np.nan_to_num(channels["cop"].read())
    loaded = np.abs(np.nan_to_num(channels["force"].read())).max(axis=1) > LOADED_N
    if loaded.any() and np.median(np.abs(points[loaded]).max(axis=1)) > 50:
        channels["cop"].unit = "mm"
        if "moment" in channels:
            channels["moment"].unit = "Nmm"


def _orientations(table: Table, column: int, stamps: Array) -> Signal:
    """Each cell is `w,x,y,z`, in the sensors' own world, whose z is up."""
    parts = [cell.strip("~[]").split(",") if cell else [""] * 4 for cell in table.text(column)]
    if bad := [row for row, part in enumerate(parts) if len(part) != 4]:
        raise table.error(
            bad[0], f"{table.names[column]} is not w,x,y,z. Use points as decimal marks"
        )
    quat = np.column_stack([table.parse([part[i] for part in parts], column) for i in (1, 2, 3, 0)])
    size = np.linalg.norm(quat, axis=1, keepdims=True)
    values = np.full((len(table), 10), np.nan)
    values[:, QUAT] = quat / np.where(np.abs(size - 1) < 0.05, size, np.nan)
    return Signal("imu", table.keys[column], stamps, values)
