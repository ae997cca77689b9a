"""Finds the time between two clocks from a movement that both recorded.

The link-model paper has the subject bend the trunk, and matches the instants of greatest tilt.
Here the whole curves are correlated instead: a peak is flat, so noise moves it by many samples,
and a correlation also says when no single match exists. Plates do not see tilt, so the vertical
acceleration of a squat or a hop is compared as well.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate, find_peaks
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import ACC, GRAVITY, QUAT, Array
from com_estimation.recordings.lab.landmarks import landmarks, mean_of
from com_estimation.recordings.lab.trial import Markers, Signal, Trial, moving_mean, seconds

RATE_HZ = 100
MIN_CORRELATION = 0.8
_LEAST = {"bend": np.radians(8), "bounce": 0.5}  # range below which nothing moved: rad, m/s^2
_STEP_NS = 10**9 // RATE_HZ
_MAX_SAMPLES = 4 * 3600 * RATE_HZ

Curve = tuple[Array, Array]  # stamps, values


def shift_between(fixed: Sequence[Trial], moved: Sequence[Trial]) -> tuple[int, float, str] | None:
    """What to add to the stamps of `moved` (ns), the correlation, and the kind of movement."""
    ours, theirs = _curves(fixed), _curves(moved)
    for name in _LEAST:
        if name in ours and name in theirs:
            (start, a), (other_start, b) = _even(ours[name]), _even(theirs[name])
            if min(np.ptp(a), np.ptp(b)) > _LEAST[name] and (match := _best_lag(a, b)):
                return start - other_start + round(match[0] * _STEP_NS), match[1], name
    return None


def _curves(trials: Sequence[Trial]) -> dict[str, Curve]:
    """Trunk tilt from its first attitude, and vertical acceleration, by the best means at hand."""
    curves: dict[str, Curve] = {}
    for trial in trials:
        curves |= _of_markers(trial.markers) if trial.markers else {}
    imus = {signal.topic: signal for trial in trials for signal in trial.of_kind("imu")}
    for topic in ("/imu/pelvis", "/imu/torso"):
        curves |= _of_imu(imus[topic]) if topic in imus else {}
    if plates := [signal for trial in trials for signal in trial.of_kind("wrench")]:
        stamps = plates[0].stamps
        load = np.nansum([np.interp(stamps, p.stamps, p.values[:, 2]) for p in plates], axis=0)
        if (load > 100).any():
            curves["bounce"] = stamps, GRAVITY * (load / np.median(load[load > 100]) - 1)
    return {name: curve for name, curve in curves.items() if np.isfinite(curve[1]).sum() > 10}


def _of_imu(imu: Signal) -> dict[str, Curve]:
    acc, known = imu.values[:, ACC], np.isfinite(imu.values[:, 0])
    up = moving_mean(acc, imu.stamps, 0.5)
    vertical = np.linalg.norm(acc, axis=1)
    if known.any():
        up[known] = Rotation.from_quat(imu.values[known, QUAT]).apply((0, 0, 1), inverse=True)
        vertical[known] = (up * acc).sum(axis=1)[known]
    curves = {"bend": (imu.stamps, _tilt(up, imu.stamps)), "bounce": (imu.stamps, vertical)}
    return {name: curve for name, curve in curves.items() if np.isfinite(curve[1]).any()}


def _of_markers(markers: Markers) -> dict[str, Curve]:
    points, stamps = landmarks(markers), markers.stamps
    pelvis, neck = mean_of(points, "asis", "psis", "sacrum"), mean_of(points, "c7", "shoulder")
    if pelvis is None or len(stamps) < 10:
        return {}
    height, time = moving_mean(pelvis[:, 2], stamps, 0.05), seconds(stamps)
    curves = {"bounce": (stamps, np.gradient(np.gradient(height, time), time))}
    return curves if neck is None else curves | {"bend": (stamps, _tilt(neck - pelvis, stamps))}


def _tilt(direction: Array, stamps: Array) -> Array:
    """The angle between `direction` and what it was in its first half second."""
    known = np.flatnonzero(np.isfinite(direction[:, 0]))
    if not known.size:
        return direction[:, 0]
    first = direction[known[seconds(stamps[known]) <= 0.5]].mean(axis=0)
    return np.arctan2(np.linalg.norm(np.cross(direction, first), axis=1), direction @ first)


def _even(curve: Curve) -> tuple[int, Array]:
    """The first stamp, and the smoothed curve at `RATE_HZ` from there."""
    stamps, values = (part[np.isfinite(curve[1])] for part in curve)
    grid = np.arange(min((stamps[-1] - stamps[0]) // _STEP_NS + 1, _MAX_SAMPLES)) / RATE_HZ
    even = np.interp(grid, seconds(stamps), moving_mean(values, stamps, 0.1))
    return int(stamps[0]), even - even.mean()


def _best_lag(a: Array, b: Array) -> tuple[float, float] | None:
    """Where `b` starts in `a`, in samples, and Pearson's r there; None if no lag stands out."""
    ones_a, ones_b = np.ones_like(a), np.ones_like(b)
    n = np.round(correlate(ones_a, ones_b, method="fft"))
    sum_a, sum_b = correlate(a, ones_b, method="fft"), correlate(ones_a, b, method="fft")
    var_a = correlate(a * a, ones_b, method="fft") - sum_a**2 / n
    var_b = correlate(ones_a, b * b, method="fft") - sum_b**2 / n
    # The overlap must hold most of the movement of one curve, and a fair part of the other's.
    shares = np.array([var_a / (a @ a), var_b / (b @ b)])
    usable = (shares.max(axis=0) > 0.5) & (shares.min(axis=0) > 0.02) & (n >= RATE_HZ)
    covariance = correlate(a, b, method="fft") - sum_a * sum_b / n
    r = covariance / np.sqrt(np.maximum(var_a * var_b, 1e-12))
    peaks = find_peaks(r, distance=RATE_HZ // 4)[0]
    peaks = sorted(peaks[usable[peaks]], key=lambda at: -r[at])
    if not peaks or r[best := peaks[0]] < MIN_CORRELATION:
        return None
    if len(peaks) > 1 and 1 - r[peaks[1]] < 1.5 * (1 - r[best]) + 0.01:
        return None  # a repeated movement fits at several lags
    left, top, right = r[best - 1 : best + 2]
    return best - (len(b) - 1) + (left - right) / (2 * (left - 2 * top + right)), float(top)
