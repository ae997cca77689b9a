"""The Kalman filter's two steps, for kernels. Every measurement goes through `update`.

    predict   x = F x,  P = F P F' + Q
    update    y = z - H x,  S = H P H' + R,  K = P H' / S,  x = x + K y,  P = P - K S K'

`update` also tests the innovation y against S, limits the pull of an outlier, and keeps the
running consistency of the source, which in turn inflates that source's R.
"""

import math
from typing import NamedTuple

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array


def filter_fields(size: int) -> list[tuple[str, str, tuple[int, ...]]]:
    """The fields that a record needs for `predict` and `update`, with a state of `size`."""
    square = size, size
    return [
        ("x", "f8", (size,)),
        ("P", "f8", square),
        ("F", "f8", square),
        ("Q", "f8", square),
        ("FP", "f8", square),  # F P of the latest prediction, which the smoother needs
        ("PH", "f8", (size,)),  # P H' of the latest measurement
    ]


# One source of measurements along one axis. The first three are settings; see `consistency`.
CONSISTENCY = np.dtype(
    [
        ("gate", "f8"),
        ("memory_s", "f8"),
        ("max_inflation", "f8"),
        ("mean", "f8"),  # running mean of the normalised innovation y / sqrt(S); 0 when sound
        ("nis", "f8"),  # running mean of its square; at most 1 when sound
        ("inflation", "f8"),  # the factor on R; 1 when sound
        ("innovation", "f8"),  # the latest y
        ("outlier_s", "f8"),  # how long y has been beyond the gate; 0 when it is inside
        ("outliers", "f8"),  # how many measurements have been
    ]
)

_TOLERATED_NIS = 2.0
_TOLERATED_MEAN = 3.0  # standard deviations of the running mean of a white innovation


class Measurement(NamedTuple):
    """A scalar z = H x + noise. Give a vector as one of these for each independent component."""

    z: float  # NaN for none. In an error-state filter, the residual
    H: tuple[tuple[int, float], ...]  # the entries that are not zero: (state, coefficient)
    R: float  # variance
    dt: float  # s since this source's last measurement
    source: Record  # of dtype CONSISTENCY


def consistency(
    shape: int | tuple[int, ...],
    gate: float = 4.0,
    memory_s: float = 1.0,
    max_inflation: float = 1e4,
) -> Array:
    """Sources that nothing speaks against yet.

    gate           standard deviations; beyond it, the larger an innovation, the less it pulls
    memory_s       the time over which innovations are averaged, and a fault is forgotten
    max_inflation  the most that R may grow; 1 for a source that the others must not overrule
    """
    sources = np.zeros(shape, CONSISTENCY)
    sources["gate"], sources["memory_s"] = gate, memory_s
    sources["max_inflation"], sources["inflation"] = max_inflation, 1.0
    return sources


@subroutine
def reset_model(kf: Record) -> None:
    """F = I and Q = 0, for the caller to fill in."""
    _reset_model(kf["F"], kf["Q"])


@subroutine
def _reset_model(F: Array, Q: Array) -> None:
    for i in range(len(F)):
        for j in range(len(F)):
            F[i, j], Q[i, j] = i == j, 0.0


@subroutine
def reset_state(kf: Record, i: int, value: float, variance: float) -> None:
    """Forget state `i`: give it a new value, uncorrelated with the others."""
    P = kf["P"]
    for j in range(len(P)):
        P[i, j] = P[j, i] = 0.0
    kf["x"][i], P[i, i] = value, variance


@subroutine
def predict(kf: Record) -> None:
    """x = F x and P = F P F' + Q. It costs less the more zeros F has."""
    _predict(kf["x"], kf["P"], kf["F"], kf["Q"], kf["FP"], kf["PH"])


@subroutine
def _predict(x: Array, P: Array, F: Array, Q: Array, FP: Array, Fx: Array) -> None:
    size = len(x)
    for i in range(size):
        Fx[i] = 0.0
        for j in range(size):
            FP[i, j] = 0.0
        for k in range(size):
            if F[i, k] != 0.0:
                Fx[i] += F[i, k] * x[k]
                for j in range(size):
                    FP[i, j] += F[i, k] * P[k, j]
    for i in range(size):
        x[i] = Fx[i]
        for j in range(i + 1):
            P[i, j] = Q[i, j]
        for k in range(size):
            if F[i, k] != 0.0:
                for j in range(i + 1):
                    P[i, j] += F[i, k] * FP[j, k]
        for j in range(i):
            P[j, i] = P[i, j]


@subroutine
def update(kf: Record, measurement: Measurement) -> bool:
    """Take in one measurement. False if there was none, or it lay beyond the gate."""
    z, H, R, dt, source = measurement
    if not math.isfinite(z + R):
        return False
    x, P, PH = kf["x"], kf["P"], kf["PH"]
    y, HPH = z, 0.0
    for j in range(len(x)):
        PH[j] = 0.0
    for i, coefficient in H:
        y -= coefficient * x[i]
        for j in range(len(x)):
            PH[j] += coefficient * P[i, j]
    for i, coefficient in H:
        HPH += coefficient * PH[i]
    _correct(x, P, PH, y, _gated_variance(source, y, HPH, R, dt))
    return bool(source["outlier_s"] == 0.0)


@subroutine
def _correct(x: Array, P: Array, PH: Array, y: float, S: float) -> None:
    weight = 1.0 / S
    for i in range(len(x)):
        if PH[i] != 0.0:
            x[i] += PH[i] * weight * y
            for j in range(len(x)):
                P[i, j] -= PH[i] * PH[j] * weight


@subroutine
def _gated_variance(source: Record, y: float, HPH: float, R: float, dt: float) -> float:
    """The S to update with; and the source's consistency after this innovation.

        S = max(H P H' + inflation R, y^2 / gate^2)
        inflation = max(1, nis / 2, mean^2 / (3^2 var(mean)))

    The mean finds a small lasting error, such as a leak or a slip, at any sample rate. One
    outlier counts as no more than the gate, so a spike does not discredit its source.
    """
    expected = HPH + source["inflation"] * R
    limit = source["gate"] * math.sqrt(expected)
    is_outlier = abs(y) > limit
    source["innovation"] = y
    source["outlier_s"] = source["outlier_s"] + max(dt, 1e-6) if is_outlier else 0.0
    source["outliers"] += is_outlier

    gain = min(0.5, max(dt, 1e-6) / source["memory_s"])
    normalised = min(limit, max(-limit, y)) / math.sqrt(HPH + R)
    source["mean"] += gain * (normalised - source["mean"])
    source["nis"] += gain * (normalised**2 - source["nis"])
    variance_of_mean = gain / (2.0 - gain)
    lasting = source["mean"] ** 2 / (_TOLERATED_MEAN**2 * variance_of_mean)
    excess = max(1.0, source["nis"] / _TOLERATED_NIS, lasting)
    source["inflation"] = min(source["max_inflation"], excess)
    return float((y / source["gate"]) ** 2 if is_outlier else expected)
