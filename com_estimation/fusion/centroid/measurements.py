"""What each source measures of the state in `process`, along one world axis.

source          z                                 H x
force           F / m - g                         a + c
imu             the IMUs' mass-weighted mean      a + d + g
model           the body model's CoM              p + b + o
model_velocity  that CoM's rate by a base filter  v + u
balance         CoP + (h F + dL/dt) / Fz          p + c h m / Fz
momentum        the links' angular momentum       l
foot            the model's stance foot - CoP     o
network         the TCN's velocity + stated belt  v + e, and + u on plates
"""

import math

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.filters import kalman
from com_estimation.filters.kalman import Measurement, update
from com_estimation.fusion.centroid import process
from com_estimation.fusion.centroid.process import (
    ACCELERATION,
    DRIFT,
    DRIFT_RATE,
    FORCE_BIAS,
    IMU_BIAS,
    MODEL_BIAS,
    MOMENTUM,
    NETWORK_BIAS,
    POSITION,
    TISSUE_ACCELERATION,
    VELOCITY,
)

# Each source's gate in standard deviations, and the most that its R may be inflated. Plates that
# carry the body are not overruled, nor is the model for long, unless they bound the drift instead.
_FREE_INFLATION, _PINNED_INFLATION = 4.0, 1e4
_TRUST = {
    "force": (6.0, 1.0),
    "imu": (5.0, 1e3),
    "model": (4.0, _FREE_INFLATION),
    "model_velocity": (4.0, 100.0),
    "balance": (4.0, 4.0),
    "momentum": (4.0, 10.0),
    "foot": (4.0, 1.0),
    "network": (4.0, 30.0),
}
SOURCES = np.dtype([(name, kalman.CONSISTENCY) for name in _TRUST])

_STANDING_HEIGHT = 0.1  # m sqrt(s): a body that only plates see keeps to about one height
_VAGUE_MODEL_M = 0.025  # a model that is less exact than this gives a worse angular momentum
_STAND_IN = 0.3  # sqrt(s): a stand-in for a lost sensor errs anew with each step
_NO_IMPACT = 0.25  # of a force sensor's noise in motion is left while no foot strikes it
_TILT_LEVER = 0.1  # m sqrt(s) per rad: what a doubtful tilt does to a CoM that rests on it
_SETTLED_S = 2.0  # until the CoP and the IMUs alone can hold the velocity
_CONFLICT_S = 0.3  # a model that stays beyond the gate for this long has moved for good


def sources() -> Array:
    """For each of the three axes."""
    table = np.zeros(3, SOURCES)
    for name, (gate, max_inflation) in _TRUST.items():
        table[name] = kalman.consistency(3, gate, max_inflation=max_inflation)
    return table


@subroutine
def allow_for_conflict(kf: Record, noise: Record, row: Record, model: Record) -> None:
    """More process noise while the model contradicts the state. It is part of the prediction."""
    P = kf["P"]
    if model["inflation"] > 1.0 and not process.is_pinned(kf, row):  # no body accelerates for long
        P[IMU_BIAS, IMU_BIAS] += noise["leak_change"] ** 2 * min(row["dt"], 0.05)
    if model["outlier_s"] > _CONFLICT_S:
        moved = DRIFT if row["anchored"] and kf["axis"] < 2 else POSITION
        P[moved, moved] += model["innovation"] ** 2
        P[VELOCITY, VELOCITY] += (model["innovation"] / _CONFLICT_S) ** 2


@subroutine
def correct(kf: Record, noise: Record, row: Record, source: Record) -> None:
    dt = min(row["dt"], 0.05) if row["dt"] > 0.0 else 0.01
    _accelerations(kf, noise, row, source, dt)
    _model(kf, noise, row, source, dt)
    if kf["axis"] < 2:
        _moments(kf, noise, row, source, dt)
        _walking(kf, noise, row, source, dt)


@subroutine
def _accelerations(kf: Record, noise: Record, row: Record, source: Record, dt: float) -> None:
    axis = kf["axis"]
    moving = process.directed(noise["force_moving"], row, axis) * row["agitation"]
    level = noise["force"] + moving * (
        1.0 if row["stepping"] or not row["has_body"] else _NO_IMPACT
    )
    level += noise["insole"] * row["is_normal_only"] + 0.1 * row["unexplained"]
    H = (ACCELERATION, 1.0), (FORCE_BIAS, 1.0)
    update(kf, Measurement(row["force_acceleration"][axis], H, level**2 / dt, dt, source["force"]))

    level = noise["imu"] + process.directed(noise["imu_ringing"], row, axis) * row["ringing"]
    level += noise["imu_moving"] * row["agitation"]
    level += noise["imu_tilt"] * GRAVITY * process.tilt_doubt(row) * (axis < 2)
    level += noise["imu_unsensed"] * (1.0 - row["covered"]) ** 2
    H_imu = (ACCELERATION, 1.0), (IMU_BIAS, 1.0), (TISSUE_ACCELERATION, 1.0)
    update(kf, Measurement(row["imu_acceleration"][axis], H_imu, level**2 / dt, dt, source["imu"]))


@subroutine
def _model(kf: Record, noise: Record, row: Record, source: Record, dt: float) -> None:
    axis, z = kf["axis"], row["model"][kf["axis"]]
    level = noise["model"] + (noise["model_moving"] + 2.0 * row["jitter"]) * row["activity"]
    level += _TILT_LEVER * process.tilt_doubt(row) * (row["lift"] > 0.0 and axis < 2)
    if row["stepping"]:
        level += process.directed(noise["model_stepping"], row, axis) + _STAND_IN * row["doubt"]
        unseen = process.along(0.0, row["sway_unseen"], row, axis) if axis < 2 else 0.0
        unseen = max(unseen, row["joint_unseen"])
        level += noise["model_unseen"] * max(row["steps_unseen"], unseen) * row["anchored"]
    elif row["carried"]:  # the forces know better than what the model assumes
        assumed = (row["joint_unseen"] + row["swing_unseen"]) * (1.0 - row["is_normal_only"])
        level += noise["model_assumed"] * assumed
        if axis < 2 and row["lift"] > 0.0 and row["carried_s"] > _SETTLED_S:
            level += process.along(0.0, noise["model_unswayed"] * row["sway_unseen"], row, axis)
    level *= 1.0 if row["anchored"] else noise["model_posed"]
    if not row["covered"] and math.isnan(row["force_acceleration"][0]):
        level *= noise["model_alone"]
    if axis == 2 and math.isnan(z) and not row["has_body"]:
        z, level = row["cop"][2] + row["height"], _STANDING_HEIGHT
    is_pinned = process.is_pinned(kf, row)
    source["model"]["max_inflation"] = _PINNED_INFLATION if is_pinned else _FREE_INFLATION
    H = (POSITION, 1.0), (MODEL_BIAS, 1.0), (DRIFT, 1.0)
    update(kf, Measurement(z, H, level**2 / dt, dt, source["model"]))

    variance = (noise["model_velocity"] * row["model_velocity_sd"][axis]) ** 2 / dt
    z, H_velocity = row["model_velocity"][axis], ((VELOCITY, 1.0), (DRIFT_RATE, 1.0))
    update(kf, Measurement(z, H_velocity, variance, dt, source["model_velocity"]))


@subroutine
def _moments(kf: Record, noise: Record, row: Record, source: Record, dt: float) -> None:
    axis = kf["axis"]
    if process.imus_give_momentum_rate(row):
        lever = row["height"] / row["lift"]
        z = row["cop"][axis] + lever * row["force_acceleration"][axis]
        z += row["momentum_rate"][axis] / row["lift"]
        level = noise["balance"] + noise["balance_moving"] * row["activity"]
        level += (
            noise["balance_stepping"] * row["stepping"] + noise["balance_ringing"] * row["ringing"]
        )
        level += process.moment_doubt(row) / GRAVITY + _TILT_LEVER * process.tilt_doubt(row)
        H = (POSITION, 1.0), (FORCE_BIAS, lever), (DRIFT, 0.0 if kf["has_plates"] else 1.0)
        update(kf, Measurement(z, H, level**2 / dt, dt, source["balance"]))
        return
    z, level = 0.0, noise["momentum_unknown"]
    if not (math.isnan(row["momentum"][axis]) or row["joint_unseen"]):
        vagueness = max(1.0, process.bias_sd(row, axis) / _VAGUE_MODEL_M) ** 2
        z = row["momentum"][axis]
        level = min(
            level, (noise["momentum"] + noise["momentum_moving"] * row["activity"]) * vagueness
        )
    update(kf, Measurement(z, ((MOMENTUM, 1.0),), level**2 / dt, dt, source["momentum"]))


@subroutine
def _walking(kf: Record, noise: Record, row: Record, source: Record, dt: float) -> None:
    axis = kf["axis"]
    variance = noise["foot_offset"] ** 2 / dt
    update(kf, Measurement(row["foot_offset"][axis], ((DRIFT, 1.0),), variance, dt, source["foot"]))

    variance = (noise["network"] * row["network_sd"][axis]) ** 2 / dt
    H = (VELOCITY, 1.0), (DRIFT_RATE, row["on_plates"]), (NETWORK_BIAS, 1.0)
    update(kf, Measurement(row["network"][axis] + kf["belt"], H, variance, dt, source["network"]))
