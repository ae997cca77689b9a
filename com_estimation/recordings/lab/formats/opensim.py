"""OpenSim: ground reactions in .mot and .sto, and OpenSense orientations in .sto."""

import re

import numpy as np

from com_estimation.core.samples import QUAT, Array
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import LOADED_N, Plate, wrench_signals
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, Table, key
from com_estimation.recordings.lab.trial import Signal, Trial

_PARTS = {"f": "force", "p": "cop", "m": "moment"}  # f1, p1, m1 from OpenSim's C3D reader


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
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
    if about_origin := [plate for plate in plates if _is_about_origin(plate)]:
        trial.doubts.append(
            "its torques are about the origin and not about the given points, which would put the "
            "CoP twice as far out. The points are taken as the CoP."
        )
    for plate in about_origin:
        plate.moment = plate.moment - np.cross(np.asarray(plate.cop), plate.force)
    trial.signals = wrench_signals(plates, stamps, sheet.path, options)
    if not trial.signals:
        raise NoSamplesError(
            f"{sheet.path} holds neither ground reactions nor quaternions, but {table.listing()}. "
            "Give the file of ground forces, markers or IMU orientations."
        )
    return trial


def _is_about_origin(plate: Plate) -> bool:
    """Whether the tilting moment is r x F, where at a CoP it would be zero."""
    loaded = np.abs(plate.force[:, 2]) > LOADED_N
    if plate.cop is None or not loaded.any():
        return False
    carried = np.cross(plate.cop[loaded], plate.force[loaded])[:, :2]
    rest = np.linalg.norm(plate.moment[loaded, :2] - carried, axis=1)
    return bool(np.median(rest) < 0.1 * np.median(np.linalg.norm(carried, axis=1)))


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
