"""Loggers that write a file for each sensor: phyphox, Sensor Logger, MetaMotion and their like.

The file's name says what it holds, and its columns are often only x, y and z.
"""

import logging
import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.columns import Channel
from com_estimation.recordings.lab.formats.parts import Part, device_in, quantity_in
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial

_COMPONENT = re.compile(r"(?:(?:linear_)?acceleration_|gyroscope_|gravity_|q)?([wxyz])(?:_axis)?")
_OTHER_DEVICES = re.compile(r"watch|wrist_?motion|headphone")  # in a Sensor Logger folder
_ACCELERATIONS = ("acc", "linear_acc", "gravity", "raw_acc")
# Sensor Logger states no units. Its uncalibrated acceleration is in g on some phones.
_UNITS = dict.fromkeys(_ACCELERATIONS[:3], "m/s^2") | {"gyro": "rad/s", "raw_gyro": "rad/s"}

log = logging.getLogger(__name__)


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    stem = sheet.path.stem
    quantity = quantity_in(stem)
    if sheet.find(lambda keys: {"time", "seconds_elapsed"} <= {*keys}) is not None:
        name = "Sensor Logger"
        if _OTHER_DEVICES.match(key(stem)):
            return Trial(sheet.path, name, minor=True)
        if quantity == "acc" and key(stem).startswith("accelerometer"):
            quantity = "linear_acc"
    elif sheet.find(lambda keys: {"epoch_ms", "epoc_ms"} & {*keys}) is not None:
        name = "MetaMotion"
        if "euler_angles" in key(stem):
            return Trial(sheet.path, name, minor=True)
    else:
        name = "phyphox" if sheet.find(lambda keys: "time_s" in keys) is not None else "table"
    if quantity is None:
        return None
    table = sheet.plain_table()
    if (channel := _channel(table, quantity)) is None:
        return None
    if name == "Sensor Logger":
        channel.unit = _UNITS.get(quantity, "")
        if quantity in _ACCELERATIONS and _has_apple_signs(channel):
            channel.negated = set("xyz")
    stamps = table_stamps(table, options, "ns" if name == "Sensor Logger" else "")
    part = Part(quantity, channel, stamps, options)
    return Trial(sheet.path, name, parts=[part], device=device_in(stem))


def _channel(table: Table, quantity: str) -> Channel | None:
    """None unless the table holds that quantity and no other."""
    own = {"quat", "euler"} if quantity == "quat" else {quantity.rpartition("_")[2]}
    if any(set(found) - own - {"bare"} for found in columns.recognised(table).values()):
        return None
    found = [(m[1], at) for at, name in enumerate(table.keys) if (m := _COMPONENT.fullmatch(name))]
    if quantity == "pressure":
        found = [("z", at) for at, name in enumerate(table.keys) if name in ("pressure", "x")]
    axes = {"quat": "wxyz", "pressure": "z"}.get(quantity, "xyz")
    if "".join(sorted(axis for axis, _ in found)) != axes:
        return None
    return Channel(table, dict(found), table.units[found[0][1]])


def _has_apple_signs(channel: Channel) -> bool:
    """On iOS, accelerations have the opposite sign unless "Standardise Units & Frames" is on."""
    path = channel.table.path
    if about := _metadata(channel.table):
        return about.get("platform") == "ios" and about.get("standardisation") != "true"
    # iOS measures in g and in single precision, which shows in the digits.
    values = np.nan_to_num(channel.read()[:1000]).ravel()
    in_g = values[values != 0] / GRAVITY
    is_ios = len(in_g) > 30 and np.mean(np.abs(in_g.astype(np.float32) / in_g - 1) < 1e-12) > 0.9
    if is_ios:
        log.warning(
            "%s is from iOS and has no Metadata.csv beside it. Its signs are taken as not "
            "standardised, and are reversed",
            path,
        )
    return bool(is_ios)


def _metadata(table: Table) -> dict[str, str]:
    try:
        sheet = Sheet(table.path.with_name("Metadata.csv"))
    except RecordingError:
        return {}
    names, values = (re.split(r"[,;\t]", line) for line in [*sheet.lines, ""][:2])
    about = dict(zip(map(key, names), map(key, values), strict=False))
    return about if "platform" in about else {}
