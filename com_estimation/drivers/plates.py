"""From what a force plate reports to the ground reaction on the body.

Plates report the force on themselves, in axes with z down. We publish its opposite, about the
centre of the surface, in a frame with the plate's x and z up: (x, y, z) becomes (-x, y, z).
"""

import numpy as np

from com_estimation.core.angles import matrix_quaternion, rpy_matrix
from com_estimation.core.errors import RigError
from com_estimation.core.kistler import kistler_matrix
from com_estimation.core.samples import WORLD, Array, Stream, Transform
from com_estimation.rig.drivers import PLATE_FORCE_UNITS, PLATE_TORQUE_UNITS, PlateDevice

TO_REACTION = np.array([-1.0, 1.0, 1.0, -1.0, 1.0, 1.0])


def plate_frames(name: str) -> dict[Stream, str]:
    return {Stream(f"wrench/{name}", "wrench"): f"plate_{name}"}


def placed(name: str, position: Array, axes: Array) -> Transform:
    x, y, z = map(float, position)
    return Transform(WORLD, f"plate_{name}", (x, y, z), matrix_quaternion(axes))


def placed_by_rig(name: str, settings: PlateDevice) -> Transform:
    axes = rpy_matrix(settings.rpy_deg, degrees=True)
    return placed(name, np.array(settings.position_m or (0.0, 0.0, 0.0)), axes)


def channel_matrix(where: str, settings: PlateDevice) -> Array:
    """The (6, channels) matrix from a plate's channels to the wrench that we publish.

    With r from the sensor origin to the centre of the surface, the moment there is M - r x F.
    """
    count, gains = len(settings.channels), np.array(settings.calibration)
    if count not in (6, 8):
        raise RigError(f"{where}.channels has {count} entries. Give 6, or 8 for a Kistler plate.")
    if len(gains) not in (0, count, count**2):
        raise RigError(
            f"{where}.calibration has {len(gains)} numbers. Give {count} gains, or the "
            f"{count**2} of the matrix in one list, row after row."
        )
    if len(gains) == count**2:
        calibration = gains.reshape(count, count)
    else:
        calibration = np.diag(gains if len(gains) else np.ones(count))
    if np.linalg.matrix_rank(calibration) < count:
        raise RigError(f"{where}.calibration is singular. Compare it with the plate's sheet.")
    offset = np.array(settings.surface_offset_m)
    if offset[2] > 0:
        raise RigError(
            f"{where}.surface_offset_m puts the surface below the sensors: the plate's z points "
            "down. If your sheet gives the origin from the surface, negate all three numbers."
        )
    newtons = PLATE_FORCE_UNITS[settings.force_unit]
    if count == 8:
        about_origin = newtons * _kistler(where, settings)
    else:
        about_origin = np.diag([newtons] * 3 + [PLATE_TORQUE_UNITS[settings.torque_unit]] * 3)
    to_surface = np.eye(6)
    to_surface[3:, :3] = np.cross(offset, np.eye(3))  # rows r x e_i: the matrix of -r x
    return TO_REACTION[:, None] * (to_surface @ about_origin @ calibration)


def _kistler(where: str, settings: PlateDevice) -> Array:
    if settings.sensor_spacing_m is None:
        raise RigError(
            f"{where}.sensor_spacing_m is missing. Add a and b from the plate's data sheet, in m."
        )
    return kistler_matrix(*settings.sensor_spacing_m)
