"""The eight channels of a Kistler force plate, for drivers and files alike."""

import numpy as np

from com_estimation.core.samples import Array


def kistler_matrix(a: float, b: float) -> Array:
    """(6, 8), from fx12 fx34 fy14 fy23 fz1 fz2 fz3 fz4 to F and M about the sensors' centre.

    In the plate's axes, sensors 1 to 4 lie at (a, b), (-a, b), (-a, -b) and (a, -b).
    """
    return np.array(
        [
            [1, 1, 0, 0, 0, 0, 0, 0],
            [0, 0, 1, 1, 0, 0, 0, 0],
            [0, 0, 0, 0, 1, 1, 1, 1],
            [0, 0, 0, 0, b, b, -b, -b],
            [0, 0, 0, 0, -a, a, a, -a],
            [-b, b, a, -a, 0, 0, 0, 0],
        ]
    )
