"""Any table whose columns are named for what they measure, or mapped with `--column`."""

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.columns import Sensors
from com_estimation.recordings.lab.formats.inertial import (
    gravity_scale,
)
from com_estimation.recordings.lab.formats.parts import device_in, parts_of, signals_of
from com_estimation.recordings.lab.formats.plates import check_axes, plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.naming import segment_in
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, Table
from com_estimation.recordings.lab.trial import Trial

_OF_PLATES = ("force", "moment", "cop", "free_moment")


def read(sheet: Sheet, options: ReadOptions) -> Trial:
    table = sheet.plain_table()
    sensors, used = columns.mapped(table, options.columns)
    trial = Trial(sheet.path, "table", mapped=used)
    if columns.has_column(table, options.columns.get("time", "?")):
        trial.mapped.add("time")
    sensors, points = sensors or columns.recognised(table), columns.marker_columns(table)
    if not points and not any(sensors.values()):
        return required(trial, table)

    forces = [c["force"] for c in sensors.values() if "force" in c]
    stamps = table_stamps(table, options, beside=_first_column(forces or list(points.values())))
    adopt_bare_axes(sensors, stamps)
    on_plates = {
        label: {name: c.first(len(stamps)) for name, c in channels.items() if name in _OF_PLATES}
        for label, channels in sensors.items()
    }
    plates = wrench_signals(plates_from(on_plates, options), stamps, sheet.path, options)
    check_axes(plates, sheet.path, options)
    if points:
        scale = next(iter(points.values())).scale("length", options)
        paths = {name: channel.first(len(stamps)).read() for name, channel in points.items()}
        trial.markers = markers_from(sheet.path, stamps, paths, scale, options.up)

    devices = _devices(sensors)
    if len(devices) == 1 and not plates and not points:
        ((label, channels),) = devices.items()
        if not {"acc", "gyro"} <= channels.keys():  # other files may hold the rest
            trial.device = device_in(sheet.path.stem)
            trial.parts = parts_of(channels, options, label, stamps)
            return trial
    for label, channels in devices.items():
        trial.signals += signals_of(label, parts_of(channels, options, label, stamps))
    trial.signals += plates
    return required(trial, table)


def _first_column(channels: list[columns.Channel]) -> int | None:
    return min((at for channel in channels for at in channel.columns.values()), default=None)


def _devices(sensors: Sensors) -> Sensors:
    """The worn sensors. A lone accelerometer and a lone gyroscope at one place are one."""
    worn = {
        label: own
        for label, channels in sensors.items()
        if (own := {name: c for name, c in channels.items() if name not in _OF_PLATES})
    }
    lone = {name: [k for k, own in worn.items() if name in own] for name in ("acc", "gyro")}
    if len(lone["acc"]) == len(lone["gyro"]) == 1:
        first, second = lone["acc"][0], lone["gyro"][0]
        numbered = any(letter.isdigit() for letter in first) and second[:-1] == first[:-1]
        if first != second and segment_in(first) == segment_in(second) and not numbered:
            worn[first] = worn.pop(second) | worn[first]
    return worn


def adopt_bare_axes(sensors: Sensors, stamps: Array) -> None:
    """Columns named only X, Y and Z are an accelerometer if their unit or one gravity says so.

    Among markers, some lie 1 m from the origin. So at most one other triple may fail to fit.
    """
    bare = {label: own.pop("bare") for label, own in sensors.items() if "bare" in own}
    bare = {k: c for k, c in bare.items() if len(c.columns) == 3 and "acc" not in sensors[k]}

    def is_one_gravity(channel: columns.Channel) -> bool:
        values = channel.first(len(stamps)).read()
        scale = gravity_scale(values, stamps) or 0.0
        return scale > 0.1 and 9.3 < np.nanmedian(np.linalg.norm(values, axis=1)) * scale < 10.8

    fitting = [label for label, c in bare.items() if not c.unit and is_one_gravity(c)]
    others = [label for label, c in bare.items() if not c.unit and label not in fitting]
    for label, channel in bare.items():
        if units.scale("acc", channel.unit) or (label in fitting and len(others) <= 1):
            sensors[label]["acc"] = channel


def required(trial: Trial, table: Table) -> Trial:
    """`trial`, or an error if nothing of use was found in its table."""
    if not trial.signals and not trial.markers:
        raise NoSamplesError(
            f"{table.path}: no IMU, plate, barometer or marker was recognised in the columns "
            f"{table.listing()}. Name them, as in --column time=t --column pelvis.acc=ax,ay,az."
        )
    return trial


def assume_units(sensors: Sensors, **usual: str) -> Sensors:
    """Give quantities without a unit the one that their format always has."""
    for channels in sensors.values():
        for quantity, channel in channels.items():
            channel.unit = channel.unit or usual.get(quantity, "")
    return sensors
