"""Text exports of Xsens MT Manager and of the Movella (Xsens) DOT app. One sensor a file."""

import logging
import re

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import QUAT, Array
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.inertial import orientation, vectors, worn_signals
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import HEAD_LINES, Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial

_RATES = np.array([20, 25, 30, 40, 50, 60, 75, 80, 100, 120, 200, 240, 400])
_TO_ENU = {"ned": (0.5**0.5, 0.5**0.5, 0, 0), "nwu": (0, 0, 0.5**0.5, 0.5**0.5)}

log = logging.getLogger(__name__)


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(_is_header)
    if header is None and sheet.value("scenario|filter profile", HEAD_LINES) is not None:
        header = sheet.find(
            lambda keys: {"acc_x", "quat_w", "quat_q0", "roll", "mat_1_1"} & {*keys}
        )
    if header is None:
        return None
    table = sheet.table(sheet.cells(header), header + 1, ragged=True)
    fine = _filled(table, "sampletimefine")
    dot = _is_dot(sheet, table, header, fine)
    sensors = columns.recognised(table)
    assume_units(sensors, gyro="deg/s" if dot else "rad/s", euler="deg", acc="m/s^2")
    channels = sensors.get("", {})
    name = "Movella DOT" if dot else "Xsens MT Manager"
    trial = Trial(sheet.path, name, clock=name, device_clock=True)
    if not channels:
        return required(trial, table)

    count = _filled(table, "packetcounter", "counter")
    rate = first_number(sheet.value(r"(?:update|sample|output) ?rate", header) or "")
    if fine is not None and (dot or not rate or count is None):
        tick, period = 1e-6 if dot else 1e-4, 2**32
    else:
        rate = rate or options.rate or _rate_from_turning(channels, count, options)
        fine = np.arange(len(table), dtype=float) if count is None else count
        tick, period = 1 / clock.required_rate(table, rate), 2**16
    stamps = clock.checked(table, clock.unwrapped(fine, period) * tick)
    trial.wraps_ns = round(period * tick * 1e9)
    if key(sheet.value("syncstatus", header) or "").startswith("un"):
        trial.clock = str(sheet.path)

    label = sheet.value("devicetag|deviceid", header) or ""
    trial.signals = worn_signals({key(label): channels}, stamps, options)
    world = _TO_ENU.get(key(sheet.value("coordinate system", header) or ""))
    for signal in trial.of_kind("imu") if world else []:
        if (known := np.isfinite(signal.values[:, 0])).any():
            turned = Rotation.from_quat(world) * Rotation.from_quat(signal.values[known, QUAT])
            signal.values[known, QUAT] = turned.as_quat()
    return required(trial, table)


def _is_header(keys: list[str]) -> bool:
    names = {name.replace("_", "") for name in keys}
    return bool({"packetcounter", "sampletimefine"} & names) or {"counter", "gyrx", "magx"} <= names


def _filled(table: Table, *wanted: str) -> Array | None:
    found = [at for at, name in enumerate(table.keys) if name.replace("_", "") in wanted]
    values = table.column(found[0]) if found else None
    return None if values is None or np.isnan(values).all() else values


def _is_dot(sheet: Sheet, table: Table, header: int, fine: Array | None) -> bool:
    """By its header; without one, by its clock, which ticks in microseconds and not in 0.1 ms."""
    if re.search(r"devicetag|appversion", "".join(sheet.lines[:header]), re.I):
        return True
    if fine is None or len(table) < 2 or any("//" in line for line in sheet.lines[:header]):
        return False
    return bool(np.median(np.diff(fine)) > 4000)


def _rate_from_turning(
    channels: dict[str, columns.Channel], count: Array | None, options: ReadOptions
) -> float | None:
    """Recent exports state no rate. It is the angular velocity over the turn per sample."""
    if "gyro" not in channels or count is None:
        return None
    quat, gyro = orientation(channels, options), vectors(channels["gyro"])
    known = np.isfinite(quat[:, 0] + gyro[:, 0])
    rows = np.flatnonzero(known[1:] & known[:-1] & (np.diff(count) == 1))
    if len(rows) < 3:
        return None
    turn = (Rotation.from_quat(quat[rows]).inv() * Rotation.from_quat(quat[rows + 1])).as_rotvec()
    speed = gyro[rows + 1]
    if np.sqrt((speed**2).sum(axis=1).mean()) < 0.1 or (turn * speed).sum() <= 0:
        return None
    rate = (speed**2).sum() / (turn * speed).sum()
    nearest = float(_RATES[np.argmin(np.abs(_RATES - rate))])
    if abs(rate / nearest - 1) > 0.03 or np.linalg.norm(turn * rate - speed) > 0.2 * np.linalg.norm(
        speed
    ):
        return None
    log.warning(
        "%s states no rate. Its gyroscope and orientation agree at %g Hz; --rate overrides that",
        *(channels["gyro"].table.path, nearest),
    )
    return nearest
