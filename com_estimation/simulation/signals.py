"""Smooth functions of time, and their derivatives. Time is the first axis throughout."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from com_estimation.core.samples import Array


def clock(duration_s: float, rate_hz: float) -> Array:
    """Times from 0 to `duration_s`, both included."""
    return np.arange(int(duration_s * rate_hz + 1e-6) + 1) / rate_hz


def derivative(x: Array, dt: float) -> Array:
    """Central differences of fourth order; second order in the two samples at each end."""
    d = np.empty_like(x, dtype=float)
    d[2:-2] = (8 * (x[3:-1] - x[1:-3]) - x[4:] + x[:-4]) / (12 * dt)
    d[0], d[1] = (4 * x[1] - 3 * x[0] - x[2]) / (2 * dt), (x[2] - x[0]) / (2 * dt)
    d[-2], d[-1] = (x[-1] - x[-3]) / (2 * dt), (3 * x[-1] - 4 * x[-2] + x[-3]) / (2 * dt)
    return d


def angular_velocity(rotation: Array, dt: float) -> Array:
    """World angular velocity (n, ..., 3) of rotations (n, ..., 3, 3): the vector of dR/dt R^T."""
    w = derivative(rotation, dt) @ np.swapaxes(rotation, -1, -2)
    return np.asarray(w[..., (2, 0, 1), (1, 2, 0)] - w[..., (1, 2, 0), (2, 0, 1)]) / 2


def resample(time: Array, x: Array, at: Array) -> Array:
    """`x` at other times, by a cubic spline."""
    if len(at) == len(time) and np.allclose(at, time, rtol=0, atol=1e-9):
        return x.copy()
    return np.asarray(CubicSpline(time, x)(at))


def ease(time: Array, start: float, duration: float) -> Array:
    """A step from 0 to 1 whose first three derivatives are continuous."""
    u = np.clip((time - start) / duration, 0.0, 1.0)
    return np.asarray(u**4 * (35 - u * (84 - u * (70 - 20 * u))))


def pulses(time: Array, starts: Sequence[float] | Array, rise: float, hold: float = 0.0) -> Array:
    """From each start: ease to 1 in `rise` seconds, stay for `hold`, and ease back."""
    total = np.zeros_like(time)
    for start in starts:
        total += ease(time, start, rise) - ease(time, start + rise + hold, rise)
    return total


def wander(rng: np.random.Generator, time: Array, period_s: float, columns: int = 1) -> Array:
    """Smooth noise (n, columns) of unit variance whose typical period is `period_s`."""
    step, width = period_s / 18, 2.0  # a Gaussian of sigma has an RMS period of 8.9 sigma
    count = int((time[-1] - time[0]) / step) + 20
    knots = gaussian_filter1d(rng.standard_normal((count, columns)), width, axis=0)
    spline = CubicSpline(time[0] + (np.arange(count) - 9) * step, knots)
    return np.asarray(spline(time) * np.sqrt(2 * np.sqrt(np.pi) * width))
