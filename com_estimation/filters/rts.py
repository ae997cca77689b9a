"""The Rauch-Tung-Striebel smoother, over what a forward pass has kept.

G = P[n-1] F' inv(P_predicted[n])
x[n-1] += G (x[n] - x_predicted[n])
P[n-1] += G (P[n] - P_predicted[n]) G'
"""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array

_REGULARISATION = 1e-14  # a state that is switched off has no variance


def history(shape: int | tuple[int, ...], size: int) -> Array:
    """Room for a forward pass. A step without `keep_prediction` is a fresh start."""
    vector, square = ("f8", (size,)), ("f8", (size, size))
    fields = [("x", *vector), ("P", *square), ("x_predicted", *vector), ("P_predicted", *square)]
    steps = np.zeros(shape, [*fields, ("FP", *square)])
    steps["x_predicted"], steps["P_predicted"] = np.nan, np.eye(size)
    return steps


@subroutine
def keep_prediction(kf: Record, step: Record) -> None:
    """Call after `kalman.predict`, and after any known input has been added to x."""
    _copy(kf["x"], step["x_predicted"], kf["P"], step["P_predicted"])
    _copy(kf["x"], step["x"], kf["FP"], step["FP"])


@subroutine
def keep_estimate(kf: Record, step: Record) -> None:
    """Call after the step's last `kalman.update`."""
    _copy(kf["x"], step["x"], kf["P"], step["P"])


@subroutine
def _copy(vector: Array, to_vector: Array, matrix: Array, to_matrix: Array) -> None:
    for i in range(len(vector)):
        to_vector[i] = vector[i]
        for j in range(len(vector)):
            to_matrix[i, j] = matrix[i, j]


def smooth(steps: Array) -> tuple[Array, Array]:
    """The smoothed x (n, size) and P (n, size, size) of one filter's `history`."""
    x, P, x_predicted, P_predicted = (
        np.array(steps[name], order="C") for name in ("x", "P", "x_predicted", "P_predicted")
    )
    gains = np.linalg.solve(P_predicted + _REGULARISATION * np.eye(x.shape[1]), steps["FP"])
    _backward(x, P, x_predicted, P_predicted, np.ascontiguousarray(gains))
    return x, P


@kernel
def _backward(x: Array, P: Array, x_predicted: Array, P_predicted: Array, gains: Array) -> None:
    """`gains[n]` is G' from step n back to step n - 1."""
    size = x.shape[1]
    half = np.empty((size, size))
    for n in range(len(x) - 1, 0, -1):
        if math.isnan(x_predicted[n, 0]):
            continue
        for i in range(size):
            for j in range(size):
                half[i, j] = 0.0
            for k in range(size):
                x[n - 1, i] += gains[n, k, i] * (x[n, k] - x_predicted[n, k])
                for j in range(size):
                    half[i, j] += gains[n, k, i] * (P[n, k, j] - P_predicted[n, k, j])
            for k in range(size):
                for j in range(size):
                    P[n - 1, i, j] += half[i, k] * gains[n, k, j]
