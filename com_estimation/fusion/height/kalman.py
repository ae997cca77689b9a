"""The linear model of height, and its forward and backward passes.

    z' = free v        v' = a - trust (effects . errors)        barometer = z + c

z is the height, v its velocity and c the barometer's offset. With u the vertical, f the specific
force and w the angular velocity in the IMU's axes, the IMU's errors and their effects are

    bias along the vertical      1
    bias of each axis            u             what is learnt standing then holds lying down
    scale of each axis           u * f
    lead of the orientation      u . (w x f)   a few ms make centimetres in a quick movement
    tilt under acceleration      see signals.py

Every coefficient and variance comes from a row of the plan.
"""

import math

import numpy as np

from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height.plan import (
    DT,
    EFFECTS,
    ERRORS,
    FREE,
    INPUT,
    MEASURED,
    MEASURED_VARIANCE,
    NOISE,
    OFFSET,
    STILL_VARIANCE,
    TRUST,
)

Z, V, C, B = 0, 1, 2, 3  # the errors start at B
STATES = B + ERRORS
_ERROR_SD = (0.2, *[0.05] * 3, *[0.004] * 3, 0.003, 0.3)
_NONE = -1


def prior(velocity: float = 0.0) -> tuple[Array, Array]:
    """State and covariance where the height is zero by definition."""
    x = np.zeros(STATES)
    x[V] = velocity
    return x, np.diag(np.square([0.0, 0.3, 100.0, *_ERROR_SD]))


@subroutine
def bias(x: Array, row: Array) -> float:
    """The error of the row's vertical acceleration."""
    total = 0.0
    for k in range(ERRORS):
        total += row[EFFECTS + k] * x[B + k]
    return total


@subroutine
def predict(x: Array, p: Array, row: Array) -> None:
    step, pull = row[FREE] * row[DT], -row[TRUST] * row[DT]
    change = row[INPUT] * row[DT] + pull * bias(x, row)
    x[Z] += step * (x[V] + change / 2)
    x[V] += change
    for j in range(STATES):  # P F^T, which is F P F^T except in its first two rows
        change = 0.0
        for k in range(ERRORS):
            change += pull * row[EFFECTS + k] * p[j, B + k]
        p[j, Z] += step * (p[j, V] + change / 2)
        p[j, V] += change
    for j in range(C):
        change = 0.0
        for k in range(ERRORS):
            change += pull * row[EFFECTS + k] * p[B + k, j]
        p[Z, j] += step * (p[V, j] + change / 2)
        p[V, j] += change
    for j in range(C, STATES):
        p[Z, j], p[V, j] = p[j, Z], p[j, V]
    for j in range(B + 1):
        p[j, j] += row[NOISE + j]


@subroutine
def measure(x: Array, p: Array, a: int, b: int, value: float, variance: float, gain: Array) -> None:
    """Update with x[a] + x[b] = value. `gain` is left holding K, the residual and its variance."""
    for j in range(STATES):
        gain[j] = p[j, a] + (p[j, b] if b >= 0 else 0.0)
    spread = variance + gain[a] + (gain[b] if b >= 0 else 0.0)
    residual = value - x[a] - (x[b] if b >= 0 else 0.0)
    for j in range(STATES):
        for k in range(j + 1):
            p[j, k] = p[k, j] = p[j, k] - gain[j] * gain[k] / spread
    for j in range(STATES):
        gain[j] /= spread
        x[j] += gain[j] * residual
    gain[STATES], gain[STATES + 1] = residual, spread


@subroutine
def measure_still(x: Array, p: Array, row: Array, gain: Array) -> None:
    measure(x, p, V, _NONE, 0.0, row[STILL_VARIANCE], gain)


@subroutine
def measure_height(x: Array, p: Array, row: Array, gain: Array) -> None:
    measure(x, p, Z, C, row[MEASURED], row[MEASURED_VARIANCE], gain)


def smooth(rows: Array, x: Array, p: Array) -> Array:
    """Height, velocity and their variances (n, 4) from all rows; it also rewrites `OFFSET`.

    This is the Rauch-Tung-Striebel result in the Bryson-Frazier form, which inverts nothing.
    """
    n = len(rows)
    means, spreads = np.empty((n, 3)), np.empty((n, 3, STATES))
    gains, out = np.empty((n, 2, STATES + 2)), np.empty((n, 4))
    _forward(rows, x, p, means, spreads, gains)
    _backward(rows, means, spreads, gains, np.zeros((STATES + 1, STATES + 1)), out)
    return out


@kernel
def _forward(rows: Array, x: Array, p: Array, means: Array, spreads: Array, gains: Array) -> None:
    for i in range(len(rows)):
        row = rows[i]
        predict(x, p, row)
        if not math.isnan(row[STILL_VARIANCE]):
            measure_still(x, p, row, gains[i, 0])
        if not math.isnan(row[MEASURED_VARIANCE]):
            measure_height(x, p, row, gains[i, 1])
        for j in range(3):
            means[i, j] = x[j]
            for k in range(STATES):
                spreads[i, j, k] = p[j, k]


@kernel
def _backward(
    rows: Array, means: Array, spreads: Array, gains: Array, adjoint: Array, out: Array
) -> None:
    """`adjoint` is the information matrix N of later rows, with their vector r as a last column.

    The smoothed state is x + P r, and its covariance P - P N P.
    """
    for i in range(len(rows) - 1, -1, -1):
        row = rows[i]
        for j in range(3):
            mean, variance = means[i, j], spreads[i, j, j]
            for k in range(STATES):
                mean += spreads[i, j, k] * adjoint[k, STATES]
                for m in range(STATES):
                    variance -= spreads[i, j, k] * adjoint[k, m] * spreads[i, j, m]
            if j == C:
                row[OFFSET] = mean
            else:
                out[i, j], out[i, 2 + j] = mean, max(variance, 0.0)
        if not math.isnan(row[MEASURED_VARIANCE]):
            _unmeasure(adjoint, Z, C, gains[i, 1])
        if not math.isnan(row[STILL_VARIANCE]):
            _unmeasure(adjoint, V, _NONE, gains[i, 0])
        _unpredict(adjoint, row)


@subroutine
def _unmeasure(adjoint: Array, a: int, b: int, gain: Array) -> None:
    """With L = I - K H: r = L^T r + H^T residual / S, and N = L^T N L + H^T H / S."""
    for j in range(STATES):
        along = 0.0
        for k in range(STATES):
            along += adjoint[j, k] * gain[k]
        adjoint[j, a] -= along
        if b >= 0:
            adjoint[j, b] -= along
    for j in range(STATES + 1):
        seen = gain[STATES] if j == STATES else 1.0 if j in (a, b) else 0.0
        along = seen / gain[STATES + 1]
        for k in range(STATES):
            along -= gain[k] * adjoint[k, j]
        adjoint[a, j] += along
        if b >= 0:
            adjoint[b, j] += along


@subroutine
def _unpredict(adjoint: Array, row: Array) -> None:
    """r = F^T r and N = F^T N F."""
    step, pull = row[FREE] * row[DT], -row[TRUST] * row[DT]
    for j in range(STATES):
        along = pull * (adjoint[j, V] + step / 2 * adjoint[j, Z])
        adjoint[j, V] += step * adjoint[j, Z]
        for k in range(ERRORS):
            adjoint[j, B + k] += along * row[EFFECTS + k]
    for j in range(STATES + 1):
        along = pull * (adjoint[V, j] + step / 2 * adjoint[Z, j])
        adjoint[V, j] += step * adjoint[Z, j]
        for k in range(ERRORS):
            adjoint[B + k, j] += along * row[EFFECTS + k]
