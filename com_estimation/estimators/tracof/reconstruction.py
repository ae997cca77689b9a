"""Refines an interval with the accelerometer, and reconstructs the height inside it."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from com_estimation.core.samples import Array
from com_estimation.estimators.tracof.complementary import complementary
from com_estimation.estimators.tracof.detection import Interval, low_pass
from com_estimation.fusion.height import Transition

CONTEXT_S = 3.0  # on each side of an interval

_REACH_S = 0.6  # by which each end may move
_CANDIDATES = 121
_RELUCTANCE = 0.03  # similarity that moving an end by a second must gain, so noise moves none
_ZERO_S = (-2.0, 2.0)  # around the start
_AXIS_BIAS = 0.05  # m/s^2


class Trial(NamedTuple):
    """Evenly sampled signals without gaps."""

    stamps: Array
    time: Array  # s
    acceleration: Array  # vertical, without gravity
    up: Array  # (n, 3): the vertical in the IMU's axes
    barometric: Array  # height, interpolated between its samples
    acceleration_sd: float
    barometric_sd: float
    cutoff_hz: float


class Result(NamedTuple):
    transition: Transition
    interval: Interval
    similarity: float  # of the two velocities; 1 if they are equal
    felt: float  # m: the range of the low-passed height by the IMU


def reconstruct(trial: Trial, rough: Interval, free: int, last_in: Interval) -> Result:
    """The transition around `rough` that starts no sooner than `free` and ends in `last_in`."""
    ends = trial.time[list(rough)]
    begin, stop = np.searchsorted(trial.time, ends + np.array([-CONTEXT_S, CONTEXT_S]))
    time, barometric = trial.time[begin:stop], trial.barometric[begin:stop]
    acceleration, velocity, inertial = _unbiased(trial, slice(begin, stop))

    both = low_pass(time, np.column_stack([inertial, barometric]), trial.cutoff_hz)
    starts = _candidates(time, ends[0], free - begin, rough[1] - 1 - begin)
    stops = _candidates(time, ends[1], last_in[0] - begin, last_in[1] - begin)
    slow, baro = np.gradient(both, time, axis=0).T
    similarity = _similarity(velocity, slow, baro, starts, stops)
    moved = np.abs(time[starts] - ends[0])[:, None] + np.abs(time[stops] - ends[1])
    i, j = np.unravel_index(np.argmax(similarity - _RELUCTANCE * moved), similarity.shape)
    first, last = int(starts[i]), max(int(stops[j]), int(starts[i]) + 1)

    # One sample of the barometer is too noisy to be the zero, so those around it are used too.
    near = slice(*np.searchsorted(time, time[first] + np.array(_ZERO_S)))
    zero = np.mean(barometric[near] - inertial[near]) + inertial[first]
    part, ratio = slice(first, last + 1), trial.acceleration_sd / trial.barometric_sd
    # Only the barometer's difference from the IMU is low-passed, which leaves quick moves sharp.
    filtered = inertial + both[:, 1] - both[:, 0] - zero
    path = complementary(time[part], acceleration[part], filtered[part], ratio)
    transition = Transition(trial.stamps[begin:stop][part].copy(), *path.T.copy())
    interval = (int(begin + first), int(begin + last))
    return Result(transition, interval, float(similarity[i, j]), float(np.ptp(both[part, 0])))


def _unbiased(trial: Trial, part: slice) -> tuple[Array, Array, Array]:
    """Acceleration, velocity and height by the IMU, without the bias that the barometer shows.

    The bias, and how it changes as the IMU turns, is fitted to the difference of the heights.
    """
    time, up = trial.time[part], trial.up[part]
    effects = np.column_stack([trial.acceleration[part], np.ones(len(time)), up - up.mean(axis=0)])
    once = cumulative_trapezoid(effects, time, axis=0, initial=0)
    twice = cumulative_trapezoid(once, time, axis=0, initial=0)
    design = np.column_stack([twice[:, 1:], time - time[0], np.ones(len(time))])
    rate = len(time) / (time[-1] - time[0])
    variance = trial.barometric_sd**2 * rate / 10  # as if there were ten good samples a second
    prior = variance / np.square([1.0, _AXIS_BIAS, _AXIS_BIAS, _AXIS_BIAS, 1e3, 1e6])
    error = twice[:, 0] - (trial.barometric[part] - trial.barometric[part.start])
    fit = np.linalg.solve(design.T @ design + np.diag(prior), design.T @ error)
    weights = np.concatenate([[1.0], -fit[:4]])
    return effects @ weights, once @ weights - fit[4], twice[:, 0] - design @ fit


def _candidates(time: Array, around: float, low: int, high: int) -> Array:
    wanted = np.searchsorted(time, around + np.linspace(-_REACH_S, _REACH_S, _CANDIDATES))
    return np.unique(wanted.clip(low, high).clip(0, len(time) - 1))


def _similarity(velocity: Array, slow: Array, baro: Array, starts: Array, stops: Array) -> Array:
    """2 sum(a b) / (sum a^2 + sum b^2) for each start and stop: a cross-correlation at no lag.

    b is the barometer's velocity. a is the acceleration integrated from the start, filtered as b
    is, and zero outside the interval; so a start in mid-movement, or an early stop, scores less.
    """

    def inside(values: Array) -> Array:
        total = np.cumsum(values)
        return np.asarray(total[stops] - total[starts, None])

    v0 = velocity[starts, None]
    product = inside(slow * baro) - v0 * inside(baro)
    power = inside(slow**2) - 2 * v0 * inside(slow) + v0**2 * (stops - starts[:, None])
    whole = np.sum(baro[starts[0] : stops[-1] + 1] ** 2)
    return np.where(stops > starts[:, None], 2 * product / (np.abs(power) + whole + 1e-12), -1.0)
