"""Formulas of rigid-body mechanics and anthropometry that several parts need."""

import numpy as np

from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array

COM_SHARE_OF_STATURE = 0.56  # the height of a standing adult's CoM
USUAL_STATURE_M = 1.7


@subroutine
def cop_of(wrench: Array, height: float) -> tuple[float, float]:
    """Where a wrench (F, M about the origin) has no tilting moment, on the plane z = `height`.

    x = (z Fx - My) / Fz,  y = (z Fy + Mx) / Fz
    """
    return (
        (height * wrench[0] - wrench[4]) / wrench[2],
        (height * wrench[1] + wrench[3]) / wrench[2],
    )


def centre_of_pressure(force: Array, moment: Array, height: float | Array = 0.0) -> Array:
    """`cop_of` for forces and moments (..., 3); the result is (..., 2), and not finite unloaded."""
    wrench = np.moveaxis(np.concatenate([force, moment], axis=-1), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack(cop_of(wrench, height), axis=-1)  # type: ignore[arg-type]
