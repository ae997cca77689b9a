"""Each joint's velocity and acceleration.

A fading-memory filter of second order follows the encoder. With f = exp(-dt / memory) and e the
error of the predicted position:

    position     += (1 - f^3) e
    velocity     += 1.5 (1 - f)^2 (1 + f) e / dt
    acceleration += (1 - f)^3 e / dt^2

The velocity that the drive sends has no lag, and is used for as long as it agrees with this one.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array

JOINT = np.dtype(
    [
        ("velocity", "f8"),
        ("acceleration", "f8"),
        ("tracked", "f8", (3,)),  # the filter's position, velocity and acceleration
        ("since_s", "f8"),  # from the latest sample to this row
        ("power", "f8"),  # running mean square of the filter's velocity
        ("mismatch", "f8"),  # and of the sent velocity's difference from it
        ("sends_velocity", "?"),
    ]
)

_MEMORY_S, _ACCELERATION_S, _COMPARE_S, _GAP_S = 0.008, 0.006, 1.0, 0.1
_TOLERATED_MISMATCH, _NOISE_RAD_S = 0.05, 0.05


def joint_table(count: int) -> Array:
    table = np.zeros(count, JOINT)
    table["since_s"] = math.inf
    return table


def contradicted(table: Array) -> Array:
    """The joints that move, and whose sent velocity is nothing like that motion."""
    moves = table["power"] > 0.5
    return np.flatnonzero(
        table["sends_velocity"] & moves & (table["mismatch"] > 0.5 * table["power"])
    )


@subroutine
def follow(joint: Record, position: float, sent: float, age: float) -> None:
    """Take in a new sample, which is `age` seconds older than the row."""
    dt, joint["since_s"] = joint["since_s"] - age, age
    tracked = joint["tracked"]
    if dt > _GAP_S:
        tracked[0], tracked[1], tracked[2] = position, 0.0, 0.0
        joint["velocity"] = sent if math.isfinite(sent) else 0.0
        joint["acceleration"] = 0.0
        return
    if dt < 1e-5:
        return
    f = math.exp(-dt / _MEMORY_S)
    e = position - (tracked[0] + tracked[1] * dt + 0.5 * tracked[2] * dt * dt)
    tracked[0] = position - f**3 * e
    tracked[1] += tracked[2] * dt + 1.5 * (1.0 - f) ** 2 * (1.0 + f) * e / dt
    tracked[2] += (1.0 - f) ** 3 * e / (dt * dt)

    agrees = False
    if math.isfinite(sent):
        joint["sends_velocity"] |= sent != 0.0
        joint["power"] += (tracked[1] ** 2 - joint["power"]) * dt / _COMPARE_S
        mismatch = min((sent - tracked[1]) ** 2, 4.0 + 4.0 * joint["power"])
        joint["mismatch"] += (mismatch - joint["mismatch"]) * dt / _COMPARE_S
        tolerated = _TOLERATED_MISMATCH * joint["power"] + _NOISE_RAD_S**2
        agrees = joint["sends_velocity"] and joint["mismatch"] < tolerated and mismatch < 4.0
    if agrees:
        change = (sent - joint["velocity"]) / dt - joint["acceleration"]
        joint["acceleration"] += change * dt / (dt + _ACCELERATION_S)
        joint["velocity"] = sent
    else:
        joint["velocity"], joint["acceleration"] = tracked[1], tracked[2]
