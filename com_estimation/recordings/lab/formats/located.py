"""A plate whose file gives its corners, and its data in the plate's own axes or in the lab's."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.cells import is_number
from com_estimation.recordings.lab.formats.columns import Sensors
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import Plate, axis_name, plate_axes, z_up
from com_estimation.recordings.lab.read_options import ReadOptions

_CORNERS = ("posx_posy", "negx_posy", "negx_negy", "posx_negy")


def corners_in(header: Mapping[str, list[str]], prefix: str, path: Path) -> Array:
    """(4, 3), from lines such as `PosX_PosY_X`."""
    corners = []
    for name in (f"{prefix}{corner}_{axis}" for corner in _CORNERS for axis in "xyz"):
        text = "".join(header.get(name, [])[:1]).replace("\u2212", "-")
        if (
            not is_number(text)
            or text.count(",") + text.count(".") > 1
            or abs(number := float(text.replace(",", "."))) > 1e6
        ):
            raise RecordingError(f"{path}: {name.upper()} is {text!r}. Export the file again.")
        corners.append(number)
    return np.reshape(corners, (4, 3))


def located_plates(
    sensors: Sensors, corners: Array, in_lab: bool, label: str, options: ReadOptions
) -> list[Plate]:
    """About the plate's centre, in the lab's axes. `corners` are in m; all 0 if never measured."""
    normal = np.cross(corners[0] - corners[1], corners[0] - corners[3])
    if not normal.any():  # in its own axes, a plate's z points down
        plates = plates_from(sensors, options, None if in_lab else "-z")
        return [replace(p, label=label, position=np.zeros(3) if in_lab else None) for p in plates]
    up = options.up or axis_name(np.abs(normal))
    corners = z_up(corners, up)
    centre, axes = corners.mean(axis=0), np.eye(3) if in_lab else plate_axes(corners)
    plates = []
    for plate in plates_from(sensors, replace(options, up=up if in_lab else "z")):
        moment = plate.moment
        if plate.cop is not None:
            arm = np.nan_to_num(plate.cop - (centre if in_lab else 0.0)) * (1, 1, 0)
            moment = moment + np.cross(arm, plate.force)
        plates.append(Plate(label, plate.force @ axes.T, moment @ axes.T, position=centre))
    return plates
