"""Any table whose columns are named for what they measure, or mapped with `--column`."""

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.columns import Sensors
from com_estimation.recordings.lab.formats.inertial import (
    gravity_scale,
    imu_signal,
    pressure_signal,
)
from com_estimation.recordings.lab.formats.plates import check_shear, plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import is_landmark, markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, Table
from com_estimation.recordings.lab.trial import Signal, Trial


def read(sheet: Sheet, options: ReadOptions) -> Trial:
    table = sheet.plain_table()
    sensors, used = columns.mapped(table, options.columns)
    sensors = sensors or columns.recognised(table)
    points = {
        name: channels.pop("bare")
        for name, channels in sensors.items()
        if "bare" in channels and is_landmark(name)
    }
    for channels in sensors.values():
        adopt_bare_axes(channels)
    trial = Trial(sheet.path, "table", mapped=used)
    if points or any(sensors.values()):
        stamps = table_stamps(table, options)
        plates = wrench_signals(plates_from(sensors, options), stamps, sheet.path, options)
        check_shear(plates, sheet.path)
        trial.signals = worn_signals(sensors, stamps, options) + plates
        if points:
            scale = next(iter(points.values())).scale("length", options)
            paths = {name: channel.read() for name, channel in points.items()}
            trial.markers = markers_from(sheet.path, stamps, paths, scale, options.up)
    if columns.has_column(table, options.columns.get("time", "?")):
        trial.mapped.add("time")
    return required(trial, table)


def worn_signals(sensors: Sensors, stamps: Array, options: ReadOptions) -> list[Signal]:
    """The IMUs and barometers among `sensors`."""
    signals = []
    for label, channels in sensors.items():
        if channels:
            signals.append(imu_signal(label, channels, stamps, options))
        if "pressure" in channels:
            signals.append(pressure_signal(label, channels["pressure"], stamps))
    return [signal for signal in signals if signal]


def adopt_bare_axes(channels: dict[str, columns.Channel]) -> None:
    """Columns named only X, Y and Z are an accelerometer if they show one gravity."""
    bare = channels.pop("bare", None)
    if bare is None or "acc" in channels or len(bare.columns) != 3:
        return
    values = bare.read()
    if bare.unit:
        fits = units.scale("acc", bare.unit) is not None
    else:
        scale = gravity_scale(values) or 0.0
        fits = scale > 0.1 and 9.3 < np.nanmedian(np.linalg.norm(values, axis=1)) * scale < 10.8
    if fits:
        channels["acc"] = bare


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
