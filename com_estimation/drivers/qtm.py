"""One force plate of a Qualisys QTM real-time stream.

QTM sends the force on the plate (N), its moment (N m) and the centre of pressure (mm from the
centre of the surface) in the plate's axes, z down. It does not say about which point the moment
is taken. But M . F is the same about every point, and at the centre of pressure p the moment is
(0, 0, T). So the moment about the centre of the surface is

    p x F + (0, 0, T),  T = M . F / Fz

The packet's stamp is the cameras' and not valid for forces: the force number is the device clock.
"""

import struct
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from com_estimation.core.errors import DeviceError
from com_estimation.core.samples import Array, Block
from com_estimation.drivers.backend import WAIT_S, Backend, needed
from com_estimation.drivers.clock import DeviceClock
from com_estimation.drivers.plates import TO_REACTION, placed, placed_by_rig, plate_frames
from com_estimation.drivers.qtm_client import Client
from com_estimation.rig.drivers import PlateDevice

_LENGTH_UNITS = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_UNLOADED_N = 20.0  # below it QTM may give no centre of pressure
_MAX_FORCE = 1e6
_Z_DOWN = np.array([1.0, -1.0, -1.0])


class Plate(NamedTuple):
    rate_hz: float
    corners: Array  # (4, 3) m, in the lab; C3D's order: +x +y, -x +y, -x -y, +x -y


def parse_plates(xml: bytes) -> dict[int, Plate]:
    """The plates in QTM's force parameters, by number; ValueError if they cannot be read."""
    try:
        root = ElementTree.fromstring(xml.decode("latin-1"))  # only names may be other than ASCII
        unit = _LENGTH_UNITS[root.findtext("Force/Unit_Length", "mm")]
        plates = {}
        for plate in root.iterfind("Force/Plate"):
            number = int(plate.findtext("Plate_ID") or plate.findtext("Force_Plate_Index", ""))
            paths = [[f"Location/Corner{i}/{axis}" for axis in "XYZ"] for i in (1, 2, 3, 4)]
            corners = np.array([[float(plate.findtext(p, "0")) for p in row] for row in paths])
            plates[number] = Plate(float(plate.findtext("Frequency", "")), unit * corners)
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(str(error)) from error
    if not all(0 < p.rate_hz < 1e6 and (abs(p.corners) < 1e4).all() for p in plates.values()):
        raise ValueError("a frequency or a corner is out of range")
    return plates


def surface_axes(corners: Array) -> Array | None:
    """The plate's x axis and upward normal in the lab; None if it has no area or faces away."""
    x = corners[0] + corners[3] - corners[1] - corners[2]
    up = np.cross(corners[2] + corners[3] - corners[0] - corners[1], -x)
    if not up[2] > max(0.7 * float(np.linalg.norm(up)), 1e-3):
        return None
    axes = np.column_stack([x, np.cross(up, x), up])
    return axes / np.linalg.norm(axes, axis=0)


class QtmPlate(Backend):
    def __init__(self, where: str, name: str, settings: PlateDevice) -> None:
        host = needed(settings.host, f"{where}.host", "the computer that runs QTM")
        hardware = f"plate {settings.plate} of QTM at {host}:{settings.port}"
        super().__init__(where, hardware, DeviceClock(1e-3, 2**32))
        self.frames = plate_frames(name)
        if settings.position_m is not None:
            self.transforms = [placed_by_rig(name, settings)]
        self._name, self._settings = name, settings
        self._client = Client(host, settings.port)
        self._last_number: int | None = None
        self._centre, self._lab_to_plate = np.zeros(3), np.eye(3)

    def open(self) -> None:
        settings, xml = self._settings, self._client.connect()
        try:
            plates = parse_plates(xml)
        except ValueError as error:
            raise DeviceError(
                f"cannot read QTM's force parameters ({error}). Check the plates in its project."
            ) from error
        if settings.plate not in plates:
            raise DeviceError(
                f"there is no {self.hardware}; present: {', '.join(map(str, plates)) or 'none'}. "
                f"Add it on QTM's Force data page, or correct {self.where}.plate."
            )
        rate_hz, corners = plates[settings.plate]
        self.clock.tick_s, self._last_number = 1 / rate_hz, None
        if settings.position_m is None or settings.coordinates == "lab":
            self._locate(corners)
        self._client.stream()

    def read(self) -> list[Block]:
        client = self._client
        blocks = [b for packet in client.packets(WAIT_S) for b in self.feed(*packet)]
        if client.settings_changed:
            raise DeviceError("QTM's settings have changed. They are being read again.")
        if client.guard.damaged and not blocks:
            self.damaged += 1
            raise DeviceError(f"{self.hardware} sent a damaged packet. {self.advice()}")
        if client.guard.closed and not blocks:
            raise DeviceError(f"{self.hardware} has closed the connection. {self.advice()}")
        return blocks

    def close(self) -> None:
        self._client.close()

    def advice(self) -> str:
        return (
            "Start QTM and a preview or capture, with `Calculate force data` ticked among the "
            f"real-time actions. Check {self.where}.host and port, and the firewall."
        )

    def feed(self, packet: Any, arrival_ns: int) -> list[Block]:
        """This plate's samples in one of qtm_rt's packets."""
        try:
            _, plates = packet.get_force() or (None, [])
        except struct.error:
            self.damaged += 1
            return []
        for header, samples in plates:
            if header.id == self._settings.plate and samples:
                last = header.force_number + len(samples) - 1
                stamps = self.clock.stamps(last, len(samples), arrival_ns)
                if stamps is not None:
                    self._count_lost(self._last_number, header.force_number, 2**32)
                    self._last_number = last
                    return self._block(stamps, self._wrenches(np.array(samples)))
        return []

    def _locate(self, corners: Array) -> None:
        axes = surface_axes(corners)
        if axes is None:
            raise DeviceError(
                f"the corners of {self.hardware} do not lie around a surface that faces +z. Locate "
                "the plate in QTM and calibrate with z up, or stream in the plate's coordinates "
                f"and give {self.where}.position_m."
            )
        self._centre, self._lab_to_plate = corners.mean(axis=0), axes * _Z_DOWN
        if self._settings.position_m is None:
            self.transforms = [placed(self._name, self._centre, axes)]

    def _wrenches(self, samples: Array) -> Array:
        with np.errstate(invalid="ignore"):
            samples[~(np.abs(samples) < np.inf)] = np.nan
            force, moment, point = samples[:, :3], samples[:, 3:6], 1e-3 * samples[:, 6:]
            if self._settings.coordinates == "lab":
                turn = self._lab_to_plate
                force, moment, point = force @ turn, moment @ turn, (point - self._centre) @ turn
            unloaded = np.abs(force[:, 2]) < _UNLOADED_N
            point[np.isnan(point).any(axis=1) & unloaded] = 0.0
            torque = np.cross(point * (1, 1, 0), force)
            free = (moment * force).sum(axis=1) / np.where(unloaded, 1.0, force[:, 2])
            torque[:, 2] = np.where(unloaded, moment[:, 2], torque[:, 2] + free)
            wrenches = np.hstack([force, torque]) * TO_REACTION
            return np.where(np.abs(wrenches) < _MAX_FORCE, wrenches, np.nan)
