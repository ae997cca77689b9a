"""Notices force sensors that are inverted, in the wrong unit, or not zeroed."""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import Array

SOUND, INVERTED, MILLIMETRES, NOT_ZEROED = range(4)
# The state of one sensor: for each fault, the seconds of evidence; then the load's running mean.
MEAN_LOAD, STEADY_LOAD, STATE_WIDTH = 4, 5, 6

_VERDICT_S = (math.inf, 0.3, 0.3, 2.0)
_PULL_N = 50.0  # the floor does not pull
_OFFSET = 0.15  # of body weight: a steady reading below this is no foot
_STEADY_N = 4.0


def verdict(state: Array) -> int:
    return next((fault for fault in range(4) if state[fault] >= _VERDICT_S[fault]), SOUND)


def describe(fault: int, parameter: str, state: Array) -> str:
    """The cause, and the rig line that mends it."""
    zero = f"Call the tare service, or set {parameter}.tare_s or {parameter}.offset"
    return {
        INVERTED: "its force points into the floor. If that is the force on the plate and not on "
        f"the body, set {parameter}.sign: -1. If it was never zeroed: {zero}.",
        MILLIMETRES: "its centre of pressure is metres away, so its torque is probably in N mm. "
        f"Set {parameter}.torque_unit: N mm.",
        NOT_ZEROED: f"it reads a steady {state[STEADY_LOAD]:.0f} N. If nothing stands on it, "
        f"it was never zeroed. {zero}.",
    }[fault]


@subroutine
def judge(
    state: Array,
    force: rot.Vec,
    torque: rot.Vec,
    min_load: float,
    reach: float,
    weight: float,
    dt: float,
) -> bool:
    """Take in one reading, in world axes about the sensor's origin. False if it is unusable."""
    dt, load = min(dt, 0.1), force[2]
    state[MEAN_LOAD] += (load - state[MEAN_LOAD]) * min(1.0, dt / 0.2)
    pulls = load < -max(_PULL_N, min_load)
    too_far = load > min_load and rot.norm(torque) > reach * load
    _note(state, INVERTED, pulls, dt if pulls or load > _PULL_N else 0.1 * dt)
    if load > 2 * _PULL_N:
        _note(state, MILLIMETRES, too_far, dt)
    is_steady = abs(load - state[MEAN_LOAD]) < _STEADY_N
    is_offset = is_steady and min_load < abs(load) < _OFFSET * weight
    _note(state, NOT_ZEROED, is_offset, dt)
    if is_offset:
        state[STEADY_LOAD] = state[MEAN_LOAD]
    is_suspect = state[MILLIMETRES] > 0.0 and load > min_load
    return not (pulls or is_suspect or (too_far and load > 2 * _PULL_N))


@subroutine
def _note(state: Array, fault: int, is_seen: bool, dt: float) -> None:
    state[fault] = min(2.0 * _VERDICT_S[fault], max(0.0, state[fault] + (dt if is_seen else -dt)))
