"""Runs a model sample by sample, without torch.

Each layer keeps its past inputs in a ring, so a sample costs one column of each convolution
rather than a window of 187. Rows at any rate are put on the network's 200 Hz clock, which starts
at the first row: a tick between two rows is interpolated when the later one arrives, and three
or more rows to a tick are averaged. The output is extrapolated from the last two ticks to the
row's own stamp, which is less than 5 ms.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.familiarity import novelty
from com_estimation.estimators.tcn.model import (
    ANGLE,
    DILATIONS,
    ENCODERS,
    HISTORY,
    MAX_SENSORS,
    MIN_LOG_SD,
    OUTPUTS,
    RATE,
    RATE_HZ,
    RATE_LAG,
    STATURE_M,
    TAPS,
    Model,
)

TICK_NS = 10**9 // RATE_HZ
MAX_GAP_NS = 60_000_000  # after a longer one the history starts again
_MAX_READING = 1e4
_MAX_LOG_SD = 2.0
_RING = 64  # a power of two above the longest reach back, 3 * 16
_LAYERS, _OUTPUTS = len(DILATIONS), len(OUTPUTS)
_NAMES = (*(f"conv{k}" for k in range(_LAYERS)), "skip", "dense", "heads", "spread")
_SKIP, _DENSE, _HEADS, _SPREAD = map(_NAMES.index, ("skip", "dense", "heads", "spread"))

# The columns of a result, after `OUTPUTS`.
NOVELTY = _OUTPUTS
SD = slice(NOVELTY + 1, NOVELTY + 1 + _OUTPUTS)

_CHANNELS = 6 * MAX_SENSORS
_PARAMS = np.dtype(
    [
        ("input_mean", "f8", _CHANNELS),
        ("input_sd", "f8", _CHANNELS),
        ("scale", "f8", _OUTPUTS),  # of the outputs, for this person's stature
        ("is_encoder", "u1", MAX_SENSORS),
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("stamp", "i8"),  # of the last row
        ("next_tick", "i8"),  # its stamp
        ("ticks", "i8"),  # since the history began
        ("summed", "i8"),  # rows since the last tick
        ("sum", "f8", _CHANNELS),  # of those rows
        ("row", "f8", _CHANNELS),  # the last row
        ("output", "f8", _OUTPUTS),  # at the last tick
        ("change", "f8", _OUTPUTS),  # since the tick before it
        ("sd", "f8", _OUTPUTS),
    ]
)


class Stream:
    """Holds the history of one wearer. Any split of the rows into calls gives the same bits."""

    def __init__(self, model: Model, height_m: float | None = None) -> None:
        a, width, inputs = model.arrays, model.width, 6 * len(model.imus)
        weights = np.zeros((len(_NAMES), TAPS, max(width, inputs), width), np.float32)
        biases = np.zeros((len(_NAMES), width), np.float32)
        for k, name in enumerate(_NAMES):
            w = np.atleast_3d(a[f"{name}.weight"]).T
            weights[k, : w.shape[0], : w.shape[1], : w.shape[2]] = w
            biases[k, : w.shape[2]] = a[f"{name}.bias"]
        self._inputs, self._params, self._state = inputs, np.zeros(1, _PARAMS), np.zeros(1, _STATE)
        params = self._params[0]
        params["input_mean"][:inputs], params["input_sd"][:inputs] = a["input_mean"], a["input_sd"]
        params["scale"] = a["range"].astype(float) * (height_m or STATURE_M) / STATURE_M
        params["is_encoder"][: len(model.imus)] = [name in ENCODERS for name in model.imus]
        self._network = (
            weights,
            biases,
            np.zeros((_LAYERS, _RING, max(width, inputs)), np.float32),  # each layer's past inputs
            np.zeros((3, width), np.float32),  # to work in
            np.zeros((2 * HISTORY, inputs), np.float32),  # the window, written twice
            a["feature_mean"],
            np.ascontiguousarray(a["feature_whitening"]),
        )

    def push(self, stamps: Array, signals: Array) -> Array:
        """For int64 stamps (ns) and signals (n, sensors, 6): `OUTPUTS`, `NOVELTY` and `SD`.

        Rows are NaN until the history is full. A row with a NaN is passed over. An encoder's rate
        is worked out here, from its angle.
        """
        rows = np.ascontiguousarray(signals, float).reshape(len(stamps), self._inputs)
        out = np.full((len(stamps), SD.stop), np.nan)
        stamps = np.ascontiguousarray(stamps, np.int64)
        _push(self._params, self._state, self._network, stamps, rows, out)
        return out


def predict(model: Model, signals: Array, height_m: float | None = None) -> Array:
    """`Stream.push` for a whole trial at 200 Hz."""
    return Stream(model, height_m).push(np.arange(len(signals)) * TICK_NS, signals)


@subroutine
def _add_product(total: Array, x: Array, count: int, weight: Array) -> None:
    for i in range(0, count - 1, 2):
        a, b = x[i], x[i + 1]
        for j in range(len(total)):
            total[j] += a * weight[i, j] + b * weight[i + 1, j]
    if count % 2:
        for j in range(len(total)):
            total[j] += x[count - 1] * weight[count - 1, j]


@subroutine
def _forward(
    tick: int, inputs: int, weights: Array, biases: Array, rings: Array, work: Array
) -> None:
    """From the input in `rings[0]` to the heads in `work[0]` and the spread heads in `work[1]`."""
    total, carried, hidden = work[0], work[1], work[2]
    now, width, zero = tick % _RING, len(total), np.float32(0)
    for j in range(width):
        carried[j] = biases[_SKIP, j]
    _add_product(carried, rings[0, now], inputs, weights[_SKIP, 0])
    for layer in range(_LAYERS):
        for j in range(width):
            total[j] = biases[layer, j]
        for tap in range(TAPS):
            past = rings[layer, (tick - (TAPS - 1 - tap) * DILATIONS[layer]) % _RING]
            _add_product(total, past, width if layer else inputs, weights[layer, tap])
        for j in range(width):
            value = max(total[j], zero)
            if layer % 2:
                value = carried[j] = max(carried[j] + value, zero)
            if layer + 1 < _LAYERS:
                rings[layer + 1, now, j] = value
    for j in range(width):
        hidden[j], total[j] = biases[_DENSE, j], biases[_HEADS, j]
    _add_product(hidden, carried, width, weights[_DENSE, 0])
    for j in range(width):
        hidden[j], carried[j] = max(hidden[j], zero), biases[_SPREAD, j]
    _add_product(total, hidden, width, weights[_HEADS, 0])
    _add_product(carried, hidden, width, weights[_SPREAD, 0])


@subroutine
def _take_tick(params: Record, state: Record, row: Array, back: float, window: Array) -> None:
    """Put the input at this tick into the window. It lies `back` of the way to the last row."""
    now = state["ticks"] % HISTORY
    for c in range(len(row)):
        window[now, c] = row[c] + back * (state["row"][c] - row[c])
        if state["summed"] >= 3:
            window[now, c] = state["sum"][c] / state["summed"]
    for sensor in range(len(row) // 6):
        if params["is_encoder"][sensor]:
            angle = 6 * sensor + ANGLE
            change = window[now, angle] - window[now + HISTORY - RATE_LAG, angle]
            is_known = state["ticks"] >= RATE_LAG
            window[now, 6 * sensor + RATE] = change * RATE_HZ / RATE_LAG if is_known else 0.0
    for c in range(len(row)):
        window[now + HISTORY, c] = window[now, c]


@kernel
def _push(
    parameters: Array,
    states: Array,
    network: tuple[Array, ...],
    stamps: Array,
    signals: Array,
    out: Array,
) -> None:
    params, state, inputs = parameters[0], states[0], signals.shape[1]
    weights, biases, rings, work, window, feature_mean, whitening = network
    for n in range(len(stamps)):
        stamp, row, usable = stamps[n], signals[n], True
        for c in range(inputs):
            usable = usable and abs(row[c]) < _MAX_READING
        if not usable:
            continue
        gap = stamp - state["stamp"]
        if state["ticks"] == 0 or not 0 <= gap <= MAX_GAP_NS:
            state["next_tick"], state["ticks"], state["summed"], gap = stamp, 0, 0, 1
        for c in range(inputs):
            state["sum"][c] = row[c] + (state["sum"][c] if state["summed"] else 0.0)
        state["summed"] += 1
        while state["next_tick"] <= stamp:
            tick = state["ticks"]
            _take_tick(params, state, row, (stamp - state["next_tick"]) / gap, window)
            for c in range(inputs):
                centred = window[tick % HISTORY, c] - params["input_mean"][c]
                rings[0, tick % _RING, c] = centred / params["input_sd"][c]
            _forward(tick, inputs, weights, biases, rings, work)
            for k in range(_OUTPUTS):
                output = work[0, k] * params["scale"][k]
                state["change"][k] = output - state["output"][k] if tick >= HISTORY else 0.0
                state["output"][k] = output
                log_sd = min(max(work[1, k], MIN_LOG_SD), _MAX_LOG_SD)
                state["sd"][k] = math.exp(log_sd) * params["scale"][k]
            state["next_tick"] += TICK_NS
            state["ticks"], state["summed"] = tick + 1, 0
        state["stamp"] = stamp
        for c in range(inputs):
            state["row"][c] = row[c]
        if state["ticks"] >= HISTORY:
            ahead = 1 - (state["next_tick"] - stamp) / TICK_NS
            for k in range(_OUTPUTS):
                out[n, k] = state["output"][k] + ahead * state["change"][k]
                out[n, NOVELTY + 1 + k] = state["sd"][k]
            oldest = state["ticks"] % HISTORY
            out[n, NOVELTY] = novelty(window[oldest : oldest + HISTORY], feature_mean, whitening)
