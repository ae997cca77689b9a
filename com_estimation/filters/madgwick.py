"""Madgwick's orientation filter for a gyroscope and an accelerometer.

Madgwick, Harrison and Vaidyanathan 2011, IEEE ICORR. With q from sensor to world axes,

    dq/dt = q (w, 0) / 2 - beta grad f / |grad f|,    f = |R(q)^T z - a / |a||^2 / 2.

It starts from the algebraic quaternion of Valenti, Dryanovski and Xiao 2015, Sensors 15:19302,
so there is no time of convergence. Quaternions are x y z w.
"""

import math

from com_estimation.core.jit import subroutine
from com_estimation.core.rotations import Vec, norm, scale
from com_estimation.core.samples import Array


@subroutine
def algebraic(q: Array, force: Vec) -> None:
    """Set `q` to a rotation that turns the specific force upright."""
    x, y, z = scale(force, 1.0 / norm(force))
    if z >= 0.0:
        k = math.sqrt(2.0 * (1.0 + z))
        q[0], q[1], q[2], q[3] = y / k, -x / k, 0.0, k / 2.0
    else:  # the form above is singular upside down
        k = math.sqrt(2.0 * (1.0 - z))
        q[0], q[1], q[2], q[3] = k / 2.0, 0.0, x / k, y / k


@subroutine
def madgwick(q: Array, gyro: Vec, force: Vec, dt: float, beta: float) -> None:
    """Advance `q` by one sample. A `q` of NaN is initialised from the specific force."""
    if not math.isfinite(q[3]):
        algebraic(q, force)
        return
    x, y, z, w = q[0], q[1], q[2], q[3]
    p, r, s = scale(gyro, dt / 2.0)
    x, y, z, w = (
        x + w * p + y * s - z * r,
        y + w * r + z * p - x * s,
        z + w * s + x * r - y * p,
        w - x * p - y * r - z * s,
    )
    up = scale(force, 1.0 / norm(force))
    f0 = 2.0 * (x * z - w * y) - up[0]
    f1 = 2.0 * (w * x + y * z) - up[1]
    f2 = 1.0 - 2.0 * (x * x + y * y) - up[2]
    gx, gy = z * f0 + w * f1 - 2.0 * x * f2, z * f1 - w * f0 - 2.0 * y * f2
    gz, gw = x * f0 + y * f1, x * f1 - y * f0
    slope = math.sqrt(gx * gx + gy * gy + gz * gz + gw * gw)
    if slope > 1e-12:  # false in free fall too, where it is NaN
        k = beta * dt / slope
        x, y, z, w = x - k * gx, y - k * gy, z - k * gz, w - k * gw
    length = math.sqrt(x * x + y * y + z * z + w * w)
    q[0], q[1], q[2], q[3] = x / length, y / length, z / length, w / length
