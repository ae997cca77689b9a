"""Finds how a sensor is strapped on from upright standing, facing +x."""

from collections.abc import Sequence

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.angles import matrix_quaternion, quaternion_matrix, rpy_matrix
from com_estimation.core.samples import Array


def neutral_mount(
    quaternions: Array, mount: Sequence[float] | Array = (0, 0, 0, 1), is_raw: bool = False
) -> tuple[float, float, float, float]:
    """The mount, x y z w, under which `quaternions` (n, 4), seen under `mount`, are upright.

    A raw IMU has no heading, so this pose shows only its tilt; its turn about the vertical stays
    that of `mount`.
    """
    # The mean rotation is the principal eigenvector of the sum of q q'.
    unit = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    seen = quaternion_matrix(np.linalg.eigh(unit.T @ unit)[1][:, -1])
    if is_raw:
        seen = rpy_matrix((0, 0, -rot.heading(rot.mat(seen)))) @ seen
    return matrix_quaternion(seen @ quaternion_matrix(mount))
