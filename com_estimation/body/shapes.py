"""Where collision shapes touch a floor."""

import itertools
from collections.abc import Sequence

import numpy as np

from com_estimation.body.tree import Shape
from com_estimation.core.samples import Array

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_TOUCHING_M = 0.002  # points this near to the lowest one bear load too


def lowest_points(shape: Shape, up: Array) -> Array:
    """Points (n, 3) of the surface, among which are those that touch a floor with this normal."""
    if shape.kind == "box":
        return np.asarray(shape.position + (_CORNERS * shape.half_size) @ shape.rotation.T)
    axis, radius = shape.rotation[:, 2], shape.half_size[0]
    ends = shape.position + np.outer((-1.0, 1.0), shape.half_size[2] * axis)
    if shape.kind != "cylinder":
        return np.asarray(ends - radius * up)
    across = up - (up @ axis) * axis
    if np.linalg.norm(across) * radius > _TOUCHING_M / 2:  # it lies on its side, or on a rim
        return np.asarray(ends - radius * across / np.linalg.norm(across))
    inscribed = _CORNERS * shape.half_size * (0.5**0.5, 0.5**0.5, 1.0)
    return np.asarray(shape.position + inscribed @ shape.rotation.T)


def footprint(shapes: Sequence[Shape], axes: Array) -> tuple[Array, float, float]:
    """Centre, length and width of what touches the floor; `axes` are forward, left and up."""
    points = np.vstack([lowest_points(shape, axes[:, 2]) for shape in shapes]) @ axes
    floor = points[:, 2].min()
    touching = points[points[:, 2] < floor + _TOUCHING_M, :2]
    length, width = np.ptp(touching, axis=0)
    middle = (touching.min(axis=0) + touching.max(axis=0)) / 2
    return axes @ (*middle, floor), float(length), float(width)
