"""Ties the heading of one IMU on a person to that of the reference IMU, the trunk's.

Somebody upright keeps each segment, on average, at a steady angle to the trunk. So the offset
between the two IMUs' worlds, and its drift, follow from the difference of their headings:

    offset' = drift      z = heading(trunk) - heading(segment) = offset + twist

The twist is noise here; its mean is the `course` that `mounts` finds from the direction of
travel. While nothing is measured, as in sitting, the drift dies away and the offset stays.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.filters import kalman
from com_estimation.filters.kalman import Measurement

PARAMS = np.dtype(
    [
        ("twist_noise", "f8"),  # rad sqrt(s): how far and long a segment twists on the trunk
        ("offset_walk", "f8"),  # rad/sqrt(s)
        ("scale_walk", "f8"),  # more of it for each rad/s of the segment
        ("drift_walk", "f8"),  # rad/s/sqrt(s)
        ("coast_s", "f8"),  # how long the drift is carried on unseen
    ]
)
DEFAULTS = (math.radians(6.0), math.radians(0.15), 0.005, math.radians(0.005), 3.0)
STATE = np.dtype([*kalman.filter_fields(2), ("source", kalman.CONSISTENCY), ("seen_s", "f8")])
OFFSET, DRIFT = 0, 1

_DRIFT_SD = math.radians(0.2)  # per second
_TWIST_SD = math.radians(15.0)  # in one sample


@subroutine
def step(
    params: Record, state: Record, difference: float, looseness: float, rate: float, dt: float
) -> None:
    """`difference` is z, or NaN. `looseness` multiplies the twist; `rate` is the segment's."""
    x, source = state["x"], state["source"]
    source["gate"], source["memory_s"] = 4.0, 1.0
    source["inflation"] = source["max_inflation"] = 1.0  # nothing else could overrule it
    if not state["seen_s"]:
        if not math.isnan(difference):
            kalman.reset_state(state, OFFSET, difference, (looseness * _TWIST_SD) ** 2)
            kalman.reset_state(state, DRIFT, 0.0, _DRIFT_SD**2)
            state["seen_s"] = dt
        return
    kalman.reset_model(state)
    F, Q = state["F"], state["Q"]
    F[OFFSET, DRIFT] = dt
    F[DRIFT, DRIFT] = math.exp(-dt / params["coast_s"]) if math.isnan(difference) else 1.0
    Q[OFFSET, OFFSET] = (params["offset_walk"] ** 2 + (params["scale_walk"] * rate) ** 2) * dt
    Q[DRIFT, DRIFT] = params["drift_walk"] ** 2 * dt
    kalman.predict(state)
    if not math.isnan(difference):
        z = x[OFFSET] + rot.wrap(difference - x[OFFSET])
        R = (looseness * params["twist_noise"]) ** 2 / dt
        kalman.update(state, Measurement(z, ((OFFSET, 1.0),), R, dt, source))
        state["seen_s"] += dt
