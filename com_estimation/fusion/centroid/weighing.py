"""Whether the force sensors carry the whole body, and what that body weighs on them.

    unexplained = a - (F / m - g)

is the force per kg that acts on the body without being measured. The acceleration a comes from the
IMUs where these cover the body, else from the model's height; in stepping,
where that is too rough, it is taken to average zero. Accelerometers on skin disagree with
the plates in proportion to the motion, and a tilt error leaks a lasting horizontal acceleration
that no body on plates can have; neither counts against the plates.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY

SCALE = np.dtype(
    [
        ("stated_kg", "f8"),  # 0 if unknown
        ("gain_error", "f8"),  # how far what the sensors read may differ from that, as a share
        ("kg", "f8"),  # what they do read
        ("weighed_s", "f8"),
        ("seen_s", "f8"),
        ("leak", "f8", (2,)),  # the IMUs' lasting horizontal acceleration
        ("unexplained", "f8", (3,)),
        ("excess", "f8"),  # its size, as a share of what is tolerated
        ("height", "f8"),  # of the observer
        ("climb", "f8"),
        ("is_carried", "?"),
        ("agreed_s", "f8"),  # for how long little has been unexplained
        ("uncarried_s", "f8"),
    ]
)

_AVERAGE_S, _LEAK_S, _BLIND_S, _WEIGH_S = 0.12, 1.0, 0.6, 10.0
_OBSERVER_RAD_S = 14.0
_TOLERATED_M_S2 = 1.0  # about a tenth of body weight
_TOLERATED_SHARE = 1.1  # of the acceleration's root mean square, in stepping
_STRIDE_S = 0.8  # one plate carries a walker for less than this at a time


@subroutine
def weigh(scale: Record, force: rot.Vec, row: Record) -> None:
    """Take in the summed force of one row of evidence, and set `is_carried` and `kg`."""
    if math.isnan(force[2]):
        scale["is_carried"], scale["seen_s"] = False, 0.0
        return
    dt = min(max(row["dt"], 1e-4), 0.05)
    if not scale["stated_kg"] and force[2] > 0.0:
        _learn_mass(scale, force[2] / GRAVITY, dt, 0.3 * _WEIGH_S)
    measured = rot.sub(rot.scale(force, 1.0 / scale["kg"]), (0.0, 0.0, GRAVITY))
    if math.isnan(measured[2]):
        return
    is_first = scale["seen_s"] == 0.0
    scale["seen_s"] += dt
    tolerated = _TOLERATED_M_S2 + _TOLERATED_SHARE * row["agitation"] * row["stepping"]
    tolerated += (
        GRAVITY
        * scale["gain_error"]
        * max(0.0, 1.0 - scale["weighed_s"] / 2.0)
        * row["is_normal_only"]
    )
    lift, unexplained = GRAVITY, scale["unexplained"]
    if row["covered"] > 0.5:
        lift += row["imu_acceleration"][2]
        _compare(scale, measured, row, dt)
    else:
        unexplained[0] = unexplained[1] = 0.0
        if math.isnan(row["model"][2]) or row["stepping"]:
            unexplained[2] -= (measured[2] + unexplained[2]) * dt / _BLIND_S
        else:
            _observe(scale, dt, measured[2], row["model"][2], is_first)
        tolerated += _TOLERATED_M_S2
    scale["excess"] = rot.norm(rot.vec(unexplained, 0)) / tolerated

    holds = scale["is_carried"] or is_first
    agrees = force[2] > 0.0 and scale["excess"] < (1.0 if holds else 0.7)
    scale["agreed_s"] = scale["agreed_s"] + dt if agrees else 0.0
    scale["is_carried"] = agrees and (holds or scale["agreed_s"] > _STRIDE_S * row["stepping"])
    scale["uncarried_s"] = 0.0 if scale["is_carried"] else scale["uncarried_s"] + dt
    stated = scale["stated_kg"]
    if stated and scale["is_carried"] and scale["excess"] < 0.7 and lift > 0.5 * GRAVITY:
        lift = GRAVITY if row["stepping"] else lift
        _learn_mass(scale, force[2] / lift, dt, _WEIGH_S)
        error = stated * scale["gain_error"]
        scale["kg"] = min(stated + error, max(stated - error, scale["kg"]))


@subroutine
def _compare(scale: Record, measured: rot.Vec, row: Record, dt: float) -> None:
    sensed, leak, unexplained = row["imu_acceleration"], scale["leak"], scale["unexplained"]
    for i in range(3):
        gap = sensed[i] - measured[i]
        if i < 2:
            leak[i] += (sensed[i] - leak[i]) * dt / min(scale["seen_s"], _LEAK_S)
            gap = (gap - leak[i]) * row["has_shear"]
        unexplained[i] += (gap - unexplained[i]) * dt / min(scale["seen_s"], _AVERAGE_S)
    scale["height"] = math.nan


@subroutine
def _learn_mass(scale: Record, kg: float, dt: float, memory_s: float) -> None:
    scale["weighed_s"] = min(scale["weighed_s"] + dt, memory_s)
    scale["kg"] += (kg - scale["kg"]) * dt / scale["weighed_s"]


@subroutine
def _observe(scale: Record, dt: float, measured: float, height: float, is_first: bool) -> None:
    """A third-order observer whose last state is the vertical force that `measured` lacks."""
    unexplained = scale["unexplained"]
    if is_first or math.isnan(scale["height"]):
        scale["height"], scale["climb"], unexplained[2] = height, 0.0, -measured
    w = min(_OBSERVER_RAD_S, 0.3 / dt)
    error = height - scale["height"]
    scale["height"] += (scale["climb"] + 3.0 * w * error) * dt
    scale["climb"] += (measured + unexplained[2] + 3.0 * w * w * error) * dt
    unexplained[2] += w**3 * error * dt
