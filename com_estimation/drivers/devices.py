"""Turns the rig's `drivers` section into back ends, and refuses entries that contradict."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from com_estimation.core.angles import rpy_quaternion
from com_estimation.core.errors import RigError
from com_estimation.core.samples import WORLD, Stream, Transform
from com_estimation.drivers.backend import Backend
from com_estimation.drivers.bmp3 import Bmp3
from com_estimation.drivers.iio_sensors import IioBarometer, IioImu
from com_estimation.drivers.lsl import LslImu, LslPlate
from com_estimation.drivers.qtm import QtmPlate
from com_estimation.drivers.xbus_imu import XbusImu
from com_estimation.drivers.xsens_mvn import XsensMvn
from com_estimation.rig.declare import declared
from com_estimation.rig.schema import Rig

Maker = Callable[[str, str, Any], Backend]

_IMUS: dict[str, Maker] = {"xsens_mvn": XsensMvn, "xbus": XbusImu, "iio": IioImu, "lsl": LslImu}
_BAROMETERS: dict[str, Maker] = {"bmp3": Bmp3, "iio": IioBarometer}
_PLATES: dict[str, Maker] = {"qtm": QtmPlate, "lsl": LslPlate}


def imu_backends(rig: Rig) -> dict[str, Backend]:
    """By name. Each IMU's frame hangs from its segment, turned by `imus.<name>.mount_rpy_deg`."""
    backends = _build("drivers.imus", rig.drivers.imus, _IMUS)
    for backend in backends.values():
        for stream, frame in backend.frames.items():
            folder, link = stream.topic.split("/")
            if folder == "imu":
                mount = rig.imus[link].mount_rpy_deg if link in rig.imus else (0, 0, 0)
                turn = rpy_quaternion(mount, degrees=True)
                backend.transforms.append(Transform(link, frame, (0.0, 0.0, 0.0), turn))
    return backends


def barometer_backends(rig: Rig) -> dict[str, Backend]:
    devices = rig.drivers.barometers
    if unknown := set(devices) - {"worn", "ambient"}:
        raise RigError(f"drivers.barometers.{min(unknown)} has no role. Call it worn or ambient.")
    backends = _build("drivers.barometers", devices, _BAROMETERS)
    for name, backend in backends.items():
        link = devices[name].link or ("pelvis" if name == "worn" else WORLD)
        backend.transforms = [
            Transform(link, f, devices[name].position_m) for f in backend.frames.values()
        ]
    return backends


def plate_backends(rig: Rig) -> dict[str, Backend]:
    backends = _build("drivers.plates", rig.drivers.plates, _PLATES)
    taken: dict[Any, str] = {}
    for name, device in rig.drivers.plates.items():
        where = backends[name].where
        if device.backend == "qtm" and device.position_m is None and any(device.rpy_deg):
            raise RigError(f"{where}.rpy_deg needs position_m. Add it, or let QTM place the plate.")
        source: Any = (device.host, device.port, device.plate)
        if device.backend == "lsl":
            source = (device.stream, device.source_id, device.channels)
        claims = {source: "reads the same plate as {}. Give each its own `plate` or `channels`"}
        for transform in backends[name].transforms:
            claims[("at", transform.position)] = "lies where {} does. Give each its position_m"
        for claim, message in claims.items():
            if taken.setdefault(claim, where) != where:
                raise RigError(f"{where} {message.format(taken[claim])}.")
    return backends


def _build(
    section: str, devices: Mapping[str, Any], makers: dict[str, Maker]
) -> dict[str, Backend]:
    backends: dict[str, Backend] = {}
    owners: dict[Stream, str] = {}
    for name, device in devices.items():
        where = f"{section}.{name}"
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
            raise RigError(
                f"{where} cannot be part of a topic. Start the name with a letter, and use only "
                "letters, digits and single underscores."
            )
        _refuse_foreign_settings(where, device)
        backends[name] = makers[device.backend](where, name, device)
        for stream in backends[name].frames:
            if owners.setdefault(stream, where) != where:
                raise RigError(
                    f"{where} and {owners[stream]} both deliver {stream.topic}. Remove one, or "
                    "leave it out of the suit's `segments`."
                )
    return backends


def _refuse_foreign_settings(where: str, device: Any) -> None:
    """A setting that this back end would ignore is a mistake. Its description says whose it is."""
    section: type = type(device)
    for key, (_, spec, default) in declared(section).items():
        labels = re.findall(r"(?:^|\. )([a-z0-9_, ]+): ", spec.doc)
        users = [user for label in labels for user in label.split(", ")]
        if users and device.backend not in users and getattr(device, key) != default:
            raise RigError(
                f"{where}.{key} is for {' and '.join(users)}, and {device.backend} would ignore "
                "it. Remove it."
            )
