"""Finds how a sensor is strapped on from upright standing, facing +x."""

from collections.abc import Sequence

from scipy.spatial.transform import Rotation

from com_estimation.core import rotations as rot
from com_estimation.core.samples import Array


def neutral_mount(
    quaternions: Array, mount: Sequence[float] | Array = (0, 0, 0, 1), is_raw: bool = False
) -> tuple[float, float, float, float]:
    """The mount, x y z w, under which `quaternions` (n, 4), seen under `mount`, are upright.

    A raw IMU has no heading, so this pose shows only its tilt; its turn about the vertical stays
    that of `mount`.
    """
    seen = Rotation.from_quat(quaternions).mean()
    if is_raw:
        seen = Rotation.from_euler("z", -rot.heading(rot.mat(seen.as_matrix()))) * seen
    x, y, z, w = (seen * Rotation.from_quat(mount)).as_quat().tolist()
    return x, y, z, w
