"""The Kalman filter of one world axis, and its backward pass.

    state    meaning                                     seen by
    p, v, a  the CoM's position, velocity, acceleration
    b        the body model's error over the feet        model CoM = p + b + o
    o        the anchor's drift, and b's lasting part
    u        the speed of that drift, as on a belt
    c, d     bias of the force sensors and of the IMUs   force / m = a + c;  IMUs = a + d
    l        angular momentum about the CoM, per kg      the links' motion

Horizontally, dl/dt = (p - CoP) Fz / m - h a. The body cannot gain angular momentum for
long, so this balance of moments is what pins p, and thereby teaches b and o. Where IMUs cover the
body they give dl/dt directly, and the balance yields p at once.
"""

import math

import numpy as np

from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.centroid import evidence as ev

P, V, A, B, O, U, C, D, L, SIZE = range(10)  # noqa: E741

_JERK, _SMOOTH_JERK = 30.0, 8.0  # m/s^3 sqrt(s), with and without a measured acceleration
_FORCE_BIAS, _FORCE_DRIFT = 0.012, 0.001  # m/s^2, and that per sqrt(s)
_WEIGHT_BIAS, _WEIGHT_DRIFT = 0.4, 0.05
_IMU_BIAS, _IMU_BIAS_S = 0.07, 3.0
_BELT, _BELT_DRIFT = 1.5, 0.03  # m/s, and that per sqrt(s)
_JUMP_M, _PLACEMENT_M = 0.3, 0.1
_LOOSE_SPIN = 0.3  # m^2/s per sqrt(s), while the balance of moments is unknown
_NETWORK_NOISE = 0.03  # m/s sqrt(s)
_LONGEST_STEP_S = 0.5  # after a longer gap the motion is unknown


@subroutine
def bias_sd(row: Array, axis: int) -> float:
    """A model errs most along the body, where its masses lie farthest apart."""
    return float(row[ev.BIAS_SD] * (1.5 if axis == 2 else 1.0))


@subroutine
def start(x: Array, cov: Array, row: Array, axis: int, is_placed_by_plates: bool) -> bool:
    """Begin at the model's CoM, else over the CoP. False if there is neither."""
    x[:], cov[:] = 0.0, 0.0
    cov[V, V], cov[A, A], cov[L, L] = 0.3**2, 3.0**2, 0.05**2
    cov[B, B], cov[D, D] = bias_sd(row, axis) ** 2, _IMU_BIAS**2
    cov[C, C] = (_WEIGHT_BIAS if axis == 2 else _FORCE_BIAS) ** 2
    if axis < 2:
        cov[U, U] = _BELT**2
        cov[O, O] = (_PLACEMENT_M if is_placed_by_plates else row[ev.LASTING_SD]) ** 2
    x[P], cov[P, P] = row[ev.MODEL + axis], 100.0
    if math.isnan(x[P]):
        x[P] = row[ev.PRESSURE + axis] + (row[ev.HEIGHT] if axis == 2 else 0.0)
        cov[P, P] = (0.3 * _PLACEMENT_M) ** 2
        if axis == 2:
            cov[P, P] += cov[B, B]
            cov[P, B] = cov[B, P] = -cov[B, B]
    return not math.isnan(x[P])


@subroutine
def transition(row: Array, axis: int, f: Array, q: Array) -> float:
    """Fill in F and Q for the step into `row`; return what it adds to l."""
    dt = min(row[ev.DT], _LONGEST_STEP_S)
    for i in range(SIZE):
        for j in range(SIZE):
            f[i, j], q[i, j] = i == j, 0.0
    f[P, V], f[P, A], f[V, A] = dt, dt * dt / 2, dt
    is_sensed = not (math.isnan(row[ev.PLATE_ACC + axis]) and math.isnan(row[ev.IMU_ACC + axis]))
    jerk = (_JERK if is_sensed else _SMOOTH_JERK) ** 2 * dt
    # The acceleration changes linearly from one row to the next.
    q[P, P], q[V, V], q[A, A] = jerk * dt**4 / 36, jerk * dt**2 / 4 + row[ev.SHAKE] ** 2 * dt, jerk
    q[P, V] = q[V, P] = jerk * dt**3 / 12
    q[P, A] = q[A, P] = jerk * dt**2 / 6
    q[V, A] = q[A, V] = jerk * dt / 2
    f[B, B] = math.exp(-row[ev.BIAS_RATE] * dt)
    q[B, B] = bias_sd(row, axis) ** 2 * (1 - f[B, B] ** 2) + row[ev.JUMPED] * _JUMP_M**2
    f[D, D] = math.exp(-dt / _IMU_BIAS_S)
    q[D, D] = _IMU_BIAS**2 * (1 - f[D, D] ** 2)
    q[C, C] = (_WEIGHT_DRIFT if axis == 2 else _FORCE_DRIFT) ** 2 * dt
    if axis == 2:
        return 0.0
    q[P, P] += row[ev.UNREST] ** 2 * dt
    f[O, O], q[O, O] = math.exp(-row[ev.DRIFT_DECAY] * dt), row[ev.DRIFT_NOISE] ** 2 * dt
    if row[ev.BELT]:
        f[O, U] = dt
        q[U, U] = _BELT_DRIFT**2 * dt * (row[ev.LIFT] > 0)
    if not row[ev.LIFT] or row[ev.BALANCE_NOISE]:
        f[L, L] = math.exp(-dt)
        q[L, L] = _LOOSE_SPIN**2 * dt
        return 0.0
    f[L, P], f[L, V] = row[ev.LIFT] * dt, row[ev.LIFT] * dt * dt
    f[L, O], q[L, L] = row[ev.ON_FEET] * f[L, P], row[ev.MOMENT_NOISE] ** 2 * dt
    known, shear = -row[ev.PRESSURE + axis] * f[L, P], row[ev.PLATE_ACC + axis]
    if math.isnan(shear):
        f[L, A] = -row[ev.HEIGHT] * dt
        return float(known)
    f[L, C] = row[ev.HEIGHT] * dt  # shear and CoP change fast, so both must be of this instant
    return float(known - shear * f[L, C])


@subroutine
def predict(x: Array, cov: Array, f: Array, q: Array, spin: float, scratch: Array) -> None:
    """x = F x and P = F P F' + Q. F is sparse, and P is symmetric."""
    for side in range(2):
        for i in range(SIZE):
            for j in range(SIZE + 1):
                scratch[i, j] = 0.0
            for k in range(SIZE):
                if f[i, k] != 0.0:
                    scratch[i, SIZE] += f[i, k] * x[k]
                    for j in range(SIZE):
                        scratch[i, j] += f[i, k] * cov[k, j]
        for i in range(SIZE):
            for j in range(SIZE):
                cov[j, i] = scratch[i, j] + side * q[i, j]
    for i in range(SIZE):
        x[i] = scratch[i, SIZE]
    x[L] += spin


@subroutine
def _measure(
    x: Array,
    cov: Array,
    a: int,
    b: int,
    on_b: float,
    c: int,
    on_c: float,
    value: float,
    variance: float,
    gain: Array,
) -> None:
    """Take in `value` = x[a] + on_b x[b] + on_c x[c]."""
    if math.isnan(value):
        return
    for i in range(SIZE):
        gain[i] = cov[a, i] + on_b * cov[b, i] + on_c * cov[c, i]
    error = value - x[a] - on_b * x[b] - on_c * x[c]
    weight = 1.0 / (gain[a] + on_b * gain[b] + on_c * gain[c] + variance)
    for i in range(SIZE):
        x[i] += gain[i] * weight * error
        for j in range(SIZE):
            cov[i, j] -= gain[i] * gain[j] * weight


@subroutine
def correct(x: Array, cov: Array, row: Array, axis: int, gain: Array) -> None:
    per_s = 1.0 / min(row[ev.DT], 0.05) if row[ev.DT] > 0.0 else 100.0
    _measure(
        x, cov, A, C, 1.0, C, 0.0, row[ev.PLATE_ACC + axis], row[ev.PLATE_NOISE] ** 2 * per_s, gain
    )
    _measure(
        x, cov, A, D, 1.0, D, 0.0, row[ev.IMU_ACC + axis], row[ev.IMU_NOISE] ** 2 * per_s, gain
    )
    _measure(
        x, cov, P, B, 1.0, O, 1.0, row[ev.MODEL + axis], row[ev.MODEL_NOISE] ** 2 * per_s, gain
    )
    if axis < 2 and row[ev.BALANCE_NOISE]:
        lever = row[ev.HEIGHT] / row[ev.LIFT]
        implied = row[ev.PRESSURE + axis] + lever * row[ev.PLATE_ACC + axis]
        implied += row[ev.SPIN_RATE + axis] / row[ev.LIFT]
        variance = row[ev.BALANCE_NOISE] ** 2 * per_s
        _measure(x, cov, P, C, lever, O, row[ev.ON_FEET], implied, variance, gain)
    else:
        _measure(
            x, cov, L, L, 0.0, L, 0.0, row[ev.SPIN + axis], row[ev.SPIN_NOISE] ** 2 * per_s, gain
        )
    _measure(x, cov, V, V, 0.0, V, 0.0, row[ev.NETWORK + axis], _NETWORK_NOISE**2 * per_s, gain)
    if axis == 2 and math.isnan(row[ev.MODEL + 2]):  # a standing body keeps to about one height
        _measure(
            x, cov, P, B, 1.0, B, 0.0, row[ev.PRESSURE + 2] + row[ev.HEIGHT], 0.1**2 * per_s, gain
        )


@subroutine
def step(
    x: Array, cov: Array, row: Array, axis: int, is_placed_by_plates: bool, work: Array
) -> bool:
    """Move on to `row`. x[P] is NaN until there is a position. False if it starts anew."""
    goes_on = not (math.isnan(x[P]) or row[ev.RESTART] or row[ev.DT] > _LONGEST_STEP_S)
    if goes_on:
        f, q = work[0], work[1]
        predict(x, cov, f, q, transition(row, axis, f, q), work[2])
    elif not start(x, cov, row, axis, is_placed_by_plates):
        return False
    correct(x, cov, row, axis, work[2, 0])
    return goes_on


def workspace() -> Array:
    return np.zeros((3, SIZE, SIZE + 1))


def smoothed(x: Array, cov: Array, rows: Array, axis: int, by_plates: bool) -> tuple[Array, Array]:
    """Filter `rows` from the state before them, then run Rauch-Tung-Striebel backwards."""
    n = len(rows)
    states, predicted = np.empty((n, SIZE)), np.empty((n, SIZE))
    covs, expected, cross = (np.empty((n, SIZE, SIZE)) for _ in range(3))
    _forward(x.copy(), cov.copy(), rows, axis, by_plates, states, covs, predicted, expected, cross)
    gains = np.linalg.solve(expected + 1e-14 * np.eye(SIZE), cross)
    _backward(states, covs, predicted, expected, gains)
    return states, covs


@kernel
def _forward(
    x: Array,
    cov: Array,
    rows: Array,
    axis: int,
    by_plates: bool,
    states: Array,
    covs: Array,
    predicted: Array,
    expected: Array,
    cross: Array,
) -> None:
    """Keeps each row's prediction and F P; the latter is zero where the filter starts anew."""
    work = np.zeros((3, SIZE, SIZE + 1))
    f, q = work[0], work[1]
    for n in range(len(rows)):
        spin = transition(rows[n], axis, f, q)
        for i in range(SIZE):
            predicted[n, i] = x[i]
            for j in range(SIZE):
                expected[n, i, j], cross[n, i, j] = cov[i, j], 0.0
                for k in range(SIZE):
                    cross[n, i, j] += f[i, k] * cov[k, j]
        predict(predicted[n], expected[n], f, q, spin, work[2])
        if not step(x, cov, rows[n], axis, by_plates, work):
            cross[n], predicted[n] = 0.0, math.nan
        for i in range(SIZE):
            states[n, i] = x[i]
            for j in range(SIZE):
                covs[n, i, j] = cov[i, j]


@kernel
def _backward(states: Array, covs: Array, predicted: Array, expected: Array, gains: Array) -> None:
    """`gains[n]` is the transposed smoother gain from row n back to row n - 1."""
    half = np.empty((SIZE, SIZE))
    for n in range(len(states) - 1, 0, -1):
        if math.isnan(predicted[n, P]):
            continue
        gain = gains[n]
        half[:] = 0.0
        for k in range(SIZE):
            for i in range(SIZE):
                states[n - 1, i] += gain[k, i] * (states[n, k] - predicted[n, k])
                for j in range(SIZE):
                    half[i, j] += gain[k, i] * (covs[n, k, j] - expected[n, k, j])
        for i in range(SIZE):
            for k in range(SIZE):
                for j in range(SIZE):
                    covs[n - 1, i, j] += half[i, k] * gain[k, j]
