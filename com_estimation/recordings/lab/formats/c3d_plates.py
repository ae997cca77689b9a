"""The FORCE_PLATFORM group of a C3D file, after the format's documentation at c3d.org.

A plate's x axis runs from corner 2 to corner 1 and its y axis from corner 4 to corner 1. ORIGIN
leads from the sensors' origin to the centre of the surface, but many programs store it reversed,
and where its z is 0 nothing in the file says so. Each reading is therefore tried, and the one
kept is that which puts the CoP under the foot markers or, without markers, on the plate.
"""

import logging
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.ground import LOADED_N, Plate, z_up
from com_estimation.recordings.lab.landmarks import landmarks, mean_of
from com_estimation.recordings.lab.trial import Markers

_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6}
_GROUP = "FORCE_PLATFORM"

log = logging.getLogger(__name__)


class Parameters:
    """The parameter section, in which anything may be absent."""

    def __init__(self, path: Path, arrays: dict[str, Array]) -> None:
        self.path, self._arrays = path, arrays

    def texts(self, group: str, name: str) -> list[str]:
        return [item.strip() for item in self._value(group, name) if isinstance(item, str)]

    def numbers(self, group: str, name: str) -> Array:
        value = self._value(group, name)
        return value.astype(float) if value.dtype.kind in "fiu" else np.empty(0)

    def of_plate(self, name: str, plate: int, shape: tuple[int, ...]) -> Array:
        """One plate's part of an array whose last index is the plate."""
        flat, size = self.numbers(_GROUP, name).ravel(order="F"), int(np.prod(shape))
        part = flat[plate * size : (plate + 1) * size]
        if part.size < size or not np.isfinite(part).all():
            raise self.error(f"{_GROUP}:{name} has no entry for plate {plate + 1}")
        return part.reshape(shape, order="F")

    def error(self, text: str) -> RecordingError:
        return RecordingError(f"{self.path}: {text}. Mend the plate set-up and export it again.")

    def _value(self, group: str, name: str) -> Array:
        return np.atleast_1d(self._arrays.get(f"{group}:{name}", []))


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
    for at in range(int(parameters.numbers(_GROUP, "USED").sum())):
        kind = int(parameters.of_plate("TYPE", at, (1,))[0])
        if kind not in _CHANNELS:
            raise parameters.error(f"plate {at + 1} is of type {kind}, and only 1 to 4 are read")
        rows = max(parameters.numbers(_GROUP, "CHANNEL").shape[0], _CHANNELS[kind])
        channels = parameters.of_plate("CHANNEL", at, (rows,))[: _CHANNELS[kind]].astype(int) - 1
        corners = z_up(parameters.of_plate("CORNERS", at, (3, 4)).T, up) * metres
        x, y = corners[0] - corners[1], corners[0] - corners[3]
        if channels.min() < 0 or channels.max() >= len(analogs) or not np.cross(x, y).any():
            log.warning("%s: plate %d has no channels or corners", parameters.path, at + 1)
            continue
        half = np.linalg.norm([x, y], axis=1) / 2
        z = np.cross(x, y)
        axes = np.column_stack([v / np.linalg.norm(v) for v in (x, np.cross(z, x), z)])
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


def _in_plate_axes(
    parameters: Parameters, plate: int, kind: int, analogs: Array, channels: Array, metres: float
) -> tuple[Array, Array, Array]:
    """Force (N), moment about the sensors' origin (N m), and ORIGIN (m)."""
    raw, origin = analogs[channels].T, parameters.of_plate("ORIGIN", plate, (3,)) * metres
    names = parameters.texts("ANALOG", "UNITS") + [""] * len(analogs)

    def stated(quantity: str, channel: int) -> float:
        return units.scale(quantity, names[channels[channel]]) or metres

    if kind == 3:
        if parameters.numbers(_GROUP, "FPCOPPOLY").any():
            log.warning("%s: the CoP correction in FPCOPPOLY is not applied", parameters.path)
        a, b = np.abs(origin[:2])
        x12, x34, y14, y23, z1, z2, z3, z4 = raw.T
        force = np.column_stack([x12 + x34, y14 + y23, z1 + z2 + z3 + z4])
        about = b * (z1 + z2 - z3 - z4), a * (z2 + z3 - z1 - z4), b * (x34 - x12) + a * (y14 - y23)
        return force, np.column_stack(about), origin * (0, 0, 1)
    if kind == 1:  # force, CoP on the surface, free moment
        cop = np.nan_to_num(raw[:, 3:] * (1, 1, 0), posinf=0, neginf=0) * stated("length", 3)
        moment = np.cross(cop, raw[:, :3]) + raw[:, 3:] * (0, 0, stated("moment", 5))
        return raw[:, :3], moment, origin * (-1 if origin[2] > 0 else 1) * (1, 1, 0)
    if kind == 4:
        raw = raw @ parameters.of_plate("CAL_MATRIX", plate, (6, 6)).T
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
    points, rows = landmarks(markers), np.searchsorted(markers.stamps, stamps, "right") - 1
    feet = (
        mean_of(points, *(f"{side}_{part}" for part in ("ankle", "heel", "toe")))
        for side in ("left", "right")
    )
    found = [foot[rows] for foot in feet if foot is not None]
    return found if len(found) == 2 else []


def _offset(written: Array, force: Array, moment: Array, half: Array, feet: list[Array]) -> Array:
    """The horizontal part of ORIGIN as written, reversed or zero, whichever is clearly best."""
    load = np.abs(np.nan_to_num(force[:, 2]))
    rows = load > max(LOADED_N, 0.6 * np.percentile(load, 99))
    if not rows.any() or not written.any():
        return written
    cop = moment[rows][:, [1, 0]] * (-1, 1) / force[rows, 2:]

    def misfit(offset: Array) -> float:
        outside = np.linalg.norm(np.maximum(np.abs(cop - offset) - half, 0), axis=1).mean()
        if not feet:
            return float(10 * outside)
        a, b = (foot[rows, :2] for foot in feet)
        along = ((cop - offset - a) * (b - a)).sum(1) / ((b - a) ** 2).sum(1).clip(1e-9)
        apart = np.linalg.norm(a + along.clip(0, 1)[:, None] * (b - a) - cop + offset, axis=1)
        return float(outside + (np.nanmean(apart) if np.isfinite(apart).any() else 0.0))

    best = min((-written, 0 * written), key=misfit)
    return best if misfit(best) < misfit(written) - 0.04 else written
