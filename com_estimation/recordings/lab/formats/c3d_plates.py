"""The FORCE_PLATFORM group of a C3D file, after the format's documentation at c3d.org.

A plate's x axis runs from corner 2 to corner 1 and its y axis from corner 4 to corner 1. ORIGIN
leads from the sensors' origin to the centre of the surface, but many programs store it reversed,
and where its z is 0 nothing in the file says so. Each reading is therefore tried, and the one
kept is that which puts the CoP under the foot markers or, without markers, on the plate.
"""

import logging

import numpy as np

from com_estimation.core.kistler import kistler_matrix
from com_estimation.core.mechanics import centre_of_pressure
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats.c3d_sections import Parameters
from com_estimation.recordings.lab.ground import LOADED_N, Plate, plate_axes, z_up
from com_estimation.recordings.lab.landmarks import feet_of, landmarks
from com_estimation.recordings.lab.trial import Markers
from com_estimation.recordings.plausibility import distance_to_segment

_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6}
_GROUP = "FORCE_PLATFORM"

log = logging.getLogger(__name__)


def read_plates(
    parameters: Parameters,
    analogs: Array,
    stamps: Array,
    metres: float,
    up: str,
    markers: Markers | None,
) -> list[Plate]:
    """`analogs` is (channels, samples), and `metres` the size of the file's unit of length."""
    plates = []
    for at in range(int(parameters.number(_GROUP, "USED"))):
        kind = int(_of_plate(parameters, "TYPE", at, (1,))[0])
        if kind not in _CHANNELS:
            raise parameters.error(f"plate {at + 1} is of type {kind}, and only 1 to 4 are read")
        rows = max(parameters.numbers(_GROUP, "CHANNEL").shape[0], _CHANNELS[kind])
        channels = _of_plate(parameters, "CHANNEL", at, (rows,))[: _CHANNELS[kind]].astype(int) - 1
        corners = z_up(_of_plate(parameters, "CORNERS", at, (3, 4)).T, up) * metres
        x, y = corners[0] - corners[1], corners[0] - corners[3]
        if channels.min() < 0 or channels.max() >= len(analogs) or not np.cross(x, y).any():
            log.warning("%s: plate %d has no channels or corners", parameters.path, at + 1)
            continue
        half = np.linalg.norm([x, y], axis=1) / 2
        axes = plate_axes(corners)
        force, moment, origin = _in_plate_axes(parameters, at, kind, analogs, channels, metres)
        centre = corners.mean(axis=0)
        depth = abs(origin[2]) * np.sign(axes[2, 2])  # the surface is above the sensors
        moment = moment - np.cross((0, 0, depth), force)
        feet = [(foot - centre) @ axes for foot in _feet(markers, stamps)]
        written = origin[:2] * (-1 if origin[2] > 0 else 1)
        offset = _offset(written, force, moment, half, feet)
        if not np.array_equal(offset, written):
            log.warning(
                "%s: the ORIGIN of plate %d would put its CoP %s, so it is %s",
                *(parameters.path, at + 1, "away from the feet" if feet else "off the plate"),
                "reversed" if offset.any() else "ignored",
            )
        moment = moment - np.cross((*offset, 0), force)
        plates.append(Plate(str(at + 1), force @ axes.T, moment @ axes.T, position=centre))
    return plates


def _of_plate(parameters: Parameters, name: str, plate: int, shape: tuple[int, ...]) -> Array:
    """One plate's part of an array whose last index is the plate."""
    flat, size = parameters.numbers(_GROUP, name).ravel(order="F"), int(np.prod(shape))
    part = flat[plate * size : (plate + 1) * size]
    if part.size < size or not np.isfinite(part).all():
        raise parameters.error(f"{_GROUP}:{name} has no entry for plate {plate + 1}")
    return part.reshape(shape, order="F")


def _in_plate_axes(
    parameters: Parameters, plate: int, kind: int, analogs: Array, channels: Array, metres: float
) -> tuple[Array, Array, Array]:
    """Force (N), moment about the sensors' origin (N m), and ORIGIN (m)."""
    raw, origin = analogs[channels].T, _of_plate(parameters, "ORIGIN", plate, (3,)) * metres
    names = parameters.texts("ANALOG", "UNITS") + [""] * len(analogs)

    def stated(quantity: str, channel: int) -> float:
        return units.scale(quantity, names[channels[channel]]) or metres

    if kind == 3:
        if parameters.numbers(_GROUP, "FPCOPPOLY").any():
            log.warning("%s: the CoP correction in FPCOPPOLY is not applied", parameters.path)
        wrench = raw @ kistler_matrix(*np.abs(origin[:2])).T
        return wrench[:, :3], wrench[:, 3:], origin * (0, 0, 1)
    if kind == 1:  # force, CoP on the surface, free moment
        cop = np.nan_to_num(raw[:, 3:] * (1, 1, 0), posinf=0, neginf=0) * stated("length", 3)
        moment = np.cross(cop, raw[:, :3]) + raw[:, 3:] * (0, 0, stated("moment", 5))
        return raw[:, :3], moment, origin * (-1 if origin[2] > 0 else 1) * (1, 1, 0)
    if kind == 4:
        raw = raw @ _of_plate(parameters, "CAL_MATRIX", plate, (6, 6)).T
    force, moment = raw[:, :3], raw[:, 3:] * (metres if kind == 4 else stated("moment", 3))
    loaded = np.abs(force[:, 2]) > LOADED_N
    if loaded.any():  # a lever of many metres, or of no millimetre, is a wrong unit
        lever = np.percentile(np.linalg.norm(moment[loaded, :2] / force[loaded, 2:], axis=1), 90)
        if lever > 5 or 0 < lever < 0.0015:
            moment = moment * (1e-3 if lever > 5 else 1e3)
            log.warning(
                "%s: the moments of plate %d are in %s, whatever the file says",
                *(parameters.path, plate + 1, "N mm" if lever > 5 else "N m"),
            )
    return force, moment, origin


def _feet(markers: Markers | None, stamps: Array) -> list[Array]:
    """The middle of each foot at the plate's samples."""
    if markers is None:
        return []
    rows = np.searchsorted(markers.stamps, stamps, "right") - 1
    return [foot[rows] for foot in feet_of(landmarks(markers))]


def _offset(written: Array, force: Array, moment: Array, half: Array, feet: list[Array]) -> Array:
    """The horizontal part of ORIGIN as written, reversed or zero, whichever is clearly best."""
    load = np.abs(np.nan_to_num(force[:, 2]))
    rows = load > max(LOADED_N, 0.6 * np.percentile(load, 99))
    if not rows.any() or not written.any():
        return written
    cop = centre_of_pressure(force[rows], moment[rows])

    def misfit(offset: Array) -> float:
        outside = np.linalg.norm(np.maximum(np.abs(cop - offset) - half, 0), axis=1).mean()
        if not feet:
            return float(10 * outside)
        apart = distance_to_segment(cop - offset, feet[0][rows, :2], feet[1][rows, :2])
        return float(outside + (np.nanmean(apart) if np.isfinite(apart).any() else 0.0))

    best = min((-written, 0 * written), key=misfit)
    return best if misfit(best) < misfit(written) - 0.04 else written
