"""Low-pass differentiation of what the IMUs say.

Every signal goes through the same second-order Butterworth filter,
y'' = w^2 (x - y) - sqrt(2) w y', whose states are the smoothed value and its two derivatives. All
three lag by sqrt(2) / w. The paper cites a low-pass differentiator without giving its weights;
this one is causal and takes uneven samples. Run forwards and then backwards, it has no lag.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array


def columns_of(record: np.dtype[np.void]) -> list[int]:
    """Where each field starts, and the last ends, when the record is held as a row of floats."""
    return [*(field[1] // 8 for field in (record.fields or {}).values()), record.itemsize // 8]


# What the dynamics need of each IMU: its rotation R, R'', and its specific force in world axes.
# Before the filter, `bend` holds R' = R [gyro]x. Filters take these as rows of floats.
SIGNAL = np.dtype([("turn", "f8", (3, 3)), ("bend", "f8", (3, 3)), ("force", "f8", (3,))])
TURN, BEND, FORCE, WIDTH = columns_of(SIGNAL)

_FILTER = np.dtype([("omega", "f8"), ("settle_s", "f8"), ("age_s", "f8")])  # age -1: not started
_COLUMN = np.dtype([("value", "f8"), ("rate", "f8"), ("acceleration", "f8")])
_SOURCE = np.dtype([("link", "i8"), ("imu", "i8"), ("twice", "?")])
_LONGEST_STEP_S = 0.11  # the filter starts anew after a longer gap


def delay_s(cutoff_hz: float) -> float:
    """How far causal results lag, for movement well below the cutoff."""
    return math.sqrt(2) / (2 * math.pi * cutoff_hz)


def as_records(signals: Array) -> Array:
    """Rows (n, imus, WIDTH) as (n, imus) of SIGNAL."""
    return np.ascontiguousarray(signals).view(SIGNAL)[..., 0]


class LowPass:
    """Filters columns together. A row with a NaN is NaN, as are those while it then settles."""

    def __init__(self, columns: int, cutoff_hz: float, settles: bool = True) -> None:
        settle_s = 3 * delay_s(cutoff_hz) * settles
        self._filter = np.array([(2 * math.pi * cutoff_hz, settle_s, -1.0)], _FILTER)
        self._columns = np.zeros(columns, _COLUMN)

    def __call__(self, x: Array, dt: Array) -> Array:
        """(n, 3, columns): the value and its first and second derivatives."""
        out = np.empty((len(x), 3, x.shape[1]))
        _low_pass(self._filter, self._columns, x, dt, out)
        return out


def backwards(x: Array, dt: Array, cutoff_hz: float) -> Array:
    """Filter forward-filtered rows in reverse, which takes their lag away."""
    flat = np.ascontiguousarray(x[::-1]).reshape(len(x), -1)
    out = LowPass(flat.shape[1], cutoff_hz, settles=False)(flat, np.concatenate([[0.0], dt[:0:-1]]))
    return np.ascontiguousarray(out[::-1, 0]).reshape(x.shape)


def without_lag(x: Array, dt: Array, cutoff_hz: float) -> Array:
    """Filter in both directions. NaN rows stay NaN, and no others become so."""
    forwards = backwards(x[::-1], np.concatenate([[0.0], dt[:0:-1]]), cutoff_hz)[::-1]
    return backwards(forwards, dt, cutoff_hz)


class Differentiator:
    """From the rotations and samples of IMUs to rows of (imus, WIDTH).

    A link whose column is -1 has no IMU: its rotation is differentiated twice, as all are with
    `twice`, and its force is zero.
    """

    def __init__(self, links: Array, columns: Array, cutoff_hz: float, twice: bool) -> None:
        self._sources = np.array(
            list(zip(links, columns, twice | (columns < 0), strict=True)), _SOURCE
        )
        self._filter = LowPass(len(links) * WIDTH, cutoff_hz)

    def __call__(self, rotation: Array, imu: Array, dt: Array) -> Array:
        signals = np.zeros((len(dt), len(self._sources), WIDTH))
        records = as_records(signals)
        _gather(self._sources, rotation, imu, records)
        filtered = self._filter(signals.reshape(len(dt), -1), dt)
        _pick(self._sources, filtered.view(SIGNAL), records)
        return signals


@kernel
def _gather(sources: Array, rotation: Array, imu: Array, out: Array) -> None:
    for n in range(len(out)):
        for s, source in enumerate(sources):
            r, signal = rotation[n, source["link"]], out[n, s]
            rot.put_mat(signal["turn"], rot.mat(r))
            if source["imu"] >= 0:
                sample = imu[n, source["imu"]]
                for i in range(3):
                    rot.put_vec(
                        signal["bend"][i], 0, rot.cross(rot.vec(r[i], 0), rot.vec(sample, 4))
                    )
                rot.put_vec(signal["force"], 0, rot.rotate(rot.mat(r), rot.vec(sample, 7)))


@kernel
def _pick(sources: Array, filtered: Array, out: Array) -> None:
    """`filtered` is (n, derivative, source)."""
    for n in range(len(out)):
        for s, source in enumerate(sources):
            bend = filtered[n, 2, s]["turn"] if source["twice"] else filtered[n, 1, s]["bend"]
            rot.put_mat(out[n, s]["turn"], rot.mat(filtered[n, 0, s]["turn"]))
            rot.put_mat(out[n, s]["bend"], rot.mat(bend))
            rot.put_vec(out[n, s]["force"], 0, rot.vec(filtered[n, 0, s]["force"], 0))


@kernel
def _low_pass(filters: Array, columns: Array, x: Array, dt: Array, out: Array) -> None:
    """Integrate by the trapezoid rule, which is stable at any step."""
    f = filters[0]
    stiffness, damping = f["omega"] * f["omega"], math.sqrt(2.0) * f["omega"]
    for n in range(len(x)):
        total = 0.0
        for k in range(x.shape[1]):
            total += x[n, k]
        if not math.isfinite(total):
            f["age_s"] = -1.0
        elif f["age_s"] < 0.0 or dt[n] > _LONGEST_STEP_S:
            f["age_s"] = 0.0
            for k, c in enumerate(columns):
                c["value"], c["rate"], c["acceleration"] = x[n, k], 0.0, 0.0
        else:
            f["age_s"] += dt[n]
            h = dt[n] / 2.0
            gain = 1.0 / (1.0 + h * damping + h * h * stiffness)
            for k, c in enumerate(columns):
                y, v = c["value"], c["rate"]
                rate = gain * (v + h * (c["acceleration"] + stiffness * (x[n, k] - y - h * v)))
                y += h * (v + rate)
                c["value"], c["rate"] = y, rate
                c["acceleration"] = stiffness * (x[n, k] - y) - damping * rate
        blank = 0.0 if f["age_s"] >= f["settle_s"] else math.nan
        for k, c in enumerate(columns):
            out[n, 0, k], out[n, 1, k] = c["value"] + blank, c["rate"] + blank
            out[n, 2, k] = c["acceleration"] + blank
