"""The linear model of height: one Kalman step, as a record of `STEPS` describes it.

    height'   = velocity                   (0 at rest)
    velocity' = acceleration - effects . imu_errors
    wander'   = -wander / wander_s + noise, and so the slow wander and the lag
    offset'   = noise

    barometer = height + offset + wander + slow_wander - lag * lag_effect
    0 = velocity                           at rest
    0 = height - level                     while moving about on one level

With u the vertical, f the specific force and w the angular velocity in the IMU's axes, the IMU's
errors and their effects are

    gain, as an error of g       u . f / g
    bias of each axis            u             what is learnt standing then holds lying down
    scale of each axis           u * f
    lead of the orientation      u . (w x f)   a few ms make centimetres in a quick movement
    tilt under acceleration      see signals.py
"""

import math
from typing import NamedTuple

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.filters import kalman
from com_estimation.filters.kalman import Measurement
from com_estimation.fusion.height.records import IMU_ERRORS


class State(NamedTuple):
    """Where each state is in x."""

    height: int
    velocity: int
    offset: int  # of the barometer: weather and doors
    wander: int
    slow_wander: int
    lag: int  # of the barometer, s
    level: int  # a copy of the height, made when the wearer came to this level
    imu_errors: int  # the first of IMU_ERRORS


class Sources(NamedTuple):
    """Where each measurement's consistency is kept."""

    still: int
    level: int
    barometer: int


X = State(*range(len(State._fields)))
SOURCE = Sources(*range(len(Sources._fields)))
SIZE = X.imu_errors + IMU_ERRORS

_LAG_SD, _LAG_S = 0.3, 3600.0
_FIRST_SD = (0.0, 0.3, 10.0, 0.3, 0.1, _LAG_SD, 0.01)
_IMU_ERROR_SD = (0.3, *[0.12] * 3, *[0.005] * 3, 0.003, 0.3)


def prior() -> tuple[Array, Array]:
    """The filter where the height is zero by definition, and its sources.

    No source's R is inflated: air.py decides who is wrong when they disagree for long.
    """
    kf = np.zeros(1, kalman.filter_fields(SIZE))
    kf["P"] = np.diag(np.square([*_FIRST_SD, *_IMU_ERROR_SD]))
    return kf, kalman.consistency(len(SOURCE), memory_s=2.0, max_inflation=1.0)


@subroutine
def imu_error(x: Array, effects: Array) -> float:
    total = 0.0
    for k in range(IMU_ERRORS):
        total += effects[k] * x[X.imu_errors + k]
    return total


@subroutine
def clean_barometer(x: Array, step: Record) -> float:
    """The step's barometric height with only its white noise. x may also be (SIZE, steps)."""
    error = x[X.offset] + x[X.wander] + x[X.slow_wander] - x[X.lag] * step["lag_effect"]
    clean: float = step["barometer"] - error
    return clean


@subroutine
def predict(params: Record, kf: Record, step: Record) -> None:
    kalman.reset_model(kf)
    F, Q, x, moves = kf["F"], kf["Q"], kf["x"], 1.0 - step.at_rest
    F[X.height, X.velocity] = moves * step.elapsed
    for k in range(IMU_ERRORS):
        F[X.height, X.imu_errors + k] = -moves * step.rise_effects[k]
        F[X.velocity, X.imu_errors + k] = -step.speed_effects[k]
    Q[X.height, X.height] = step.height_noise + moves * step.velocity_noise * step.elapsed**2 / 3
    Q[X.height, X.velocity] = moves * step.velocity_noise * step.elapsed / 2
    Q[X.velocity, X.height] = Q[X.height, X.velocity]
    Q[X.velocity, X.velocity] = step.velocity_noise
    Q[X.imu_errors, X.imu_errors] = step.gain_noise
    Q[X.offset, X.offset] = step.offset_noise + step.door_noise
    Q[X.offset, X.offset] += params.offset_walk_per_wander**2 * step.wander_variance * step.dt

    slow_variance = params.slow_wander_share**2 * step.wander_variance
    seconds = math.inf if step.forgets_wander else step.dt
    _gauss_markov(kf, X.wander, seconds / params.wander_s, step.wander_variance)
    _gauss_markov(kf, X.slow_wander, seconds / params.slow_wander_s, slow_variance)
    _gauss_markov(kf, X.lag, seconds / _LAG_S, _LAG_SD**2)

    F[X.level, X.height], F[X.level, X.level] = step.marks_level, 1.0 - step.marks_level
    Q[X.level, X.level] = (
        params.level_walk**2 * step.dt + step.marks_level * params.level_copy_sd**2
    )

    kalman.predict(kf)
    x[X.height] += moves * step.rise + step.height_shift
    x[X.velocity] += step.speed_gain
    x[X.offset] += step.offset_shift


@subroutine
def _gauss_markov(kf: Record, i: int, time_constants: float, variance: float) -> None:
    decay = math.exp(-time_constants)
    kf["F"][i, i], kf["Q"][i, i] = decay, variance * (1.0 - decay**2)


@subroutine
def correct(kf: Record, sources: Array, step: Record) -> None:
    """The rows of H are padded to one length, so that `kalman.update` compiles once."""
    none = (X.height, 0.0)
    H = ((X.velocity, 1.0), none, none, none, none)
    kalman.update(kf, Measurement(0.0, H, step.still_variance, step.dt, sources[SOURCE.still]))
    H = ((X.height, 1.0), (X.level, -1.0), none, none, none)
    kalman.update(kf, Measurement(0.0, H, step.level_variance, step.dt, sources[SOURCE.level]))
    H = (
        (X.height, 1.0),
        (X.offset, 1.0),
        (X.wander, 1.0),
        (X.slow_wander, 1.0),
        (X.lag, -step.lag_effect),
    )
    source = sources[SOURCE.barometer]
    kalman.update(kf, Measurement(step.barometer, H, step.barometer_variance, step.dt, source))
