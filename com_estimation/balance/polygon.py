"""The support polygon, and how far a point is inside it."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array

# The link among the tracked ones, and the sole's centre, size and quaternion on it.
SOLE = np.dtype(
    [
        ("link", "i8"),
        ("centre", "f8", (3,)),
        ("length", "f8"),
        ("width", "f8"),
        ("axes", "f8", (4,)),
    ]
)

_TIPPED = math.sin(math.radians(15))  # beyond this pitch only a third of the sole is down


@subroutine
def sole_corners(
    soles: Array, contact: Array, rotation: Array, position: Array, corners: Array
) -> int:
    """Write the corners of the soles that are on the floor; return how many there are."""
    count = 0
    for f in range(len(soles)):
        sole, link = soles[f], soles[f]["link"]
        if not contact[f] > 0.0:
            continue
        r = rot.mat(rotation[link])
        centre = rot.add(rot.vec(position[link], 0), rot.rotate(r, rot.vec(sole["centre"], 0)))
        axes = rot.compose(r, rot.quat_at(sole["axes"], 0))
        back = 1 / 6 if axes[6] < -_TIPPED else -0.5
        front = -1 / 6 if axes[6] > _TIPPED else 0.5
        for along in (back, front):
            for across in (-0.5, 0.5):
                corner = rot.rotate(axes, (along * sole["length"], across * sole["width"], 0.0))
                corners[count, 0], corners[count, 1] = centre[0] + corner[0], centre[1] + corner[1]
                count += 1
    return count


@subroutine
def convex_hull(points: Array, count: int, hull: Array) -> int:
    """Wrap the first `count` points anticlockwise; return the number of corners in `hull`."""
    hull[:] = math.nan
    if count == 0:
        return 0
    first = 0
    for k in range(count):
        if (points[k, 0], points[k, 1]) < (points[first, 0], points[first, 1]):
            first = k
    here = first
    for corner in range(len(hull)):
        x, y = points[here, 0], points[here, 1]
        hull[corner, 0], hull[corner, 1] = x, y
        best, bx, by = here, 0.0, 0.0
        for k in range(count):
            dx, dy = points[k, 0] - x, points[k, 1] - y
            turn = bx * dy - by * dx
            if turn < -1e-12 or (turn <= 1e-12 and dx * dx + dy * dy > bx * bx + by * by):
                best, bx, by = k, dx, dy
        here = best
        if points[here, 0] == points[first, 0] and points[here, 1] == points[first, 1]:
            return corner + 1
    return len(hull)


@subroutine
def signed_distance(hull: Array, count: int, x: float, y: float) -> float:
    """From a point to the edge of the hull: positive inside, negative outside."""
    if count < 3 or math.isnan(x + y):
        return math.nan
    nearest, is_inside = math.inf, True
    for k in range(count):
        ax, ay = hull[k, 0], hull[k, 1]
        ex, ey = hull[(k + 1) % count, 0] - ax, hull[(k + 1) % count, 1] - ay
        is_inside &= ex * (y - ay) - ey * (x - ax) >= 0.0
        along = min(1.0, max(0.0, ((x - ax) * ex + (y - ay) * ey) / (ex * ex + ey * ey)))
        nearest = min(nearest, math.hypot(x - ax - along * ex, y - ay - along * ey))
    return nearest if is_inside else -nearest
