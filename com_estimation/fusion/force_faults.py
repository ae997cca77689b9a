"""Notices force sensors that are inverted, in the wrong unit, or not zeroed."""

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine

# One sensor: for each fault, the seconds of evidence; then the load's running mean.
_VERDICT_S = {"inverted": 0.3, "millimetres": 0.3, "not_zeroed": 2.0}
STATE = np.dtype([(name, "f8") for name in (*_VERDICT_S, "mean_load", "steady_load")])

_INVERTED_S, _MILLIMETRES_S, _NOT_ZEROED_S = _VERDICT_S.values()
_PULL_N = 50.0  # the floor does not pull
_OFFSET = 0.15  # of body weight: a steady reading below this is no foot
_STEADY_N = 4.0


def verdict(state: Record) -> str | None:
    return next((fault for fault, least in _VERDICT_S.items() if state[fault] >= least), None)


def describe(fault: str, parameter: str, state: Record) -> str:
    """The cause, and the rig line that mends it."""
    zero = f"Call the tare service, or set {parameter}.tare_s or {parameter}.offset"
    return {
        "inverted": "its force points into the floor. If that is the force on the plate and not on "
        f"the body, set {parameter}.sign: -1. If it was never zeroed: {zero}.",
        "millimetres": "its centre of pressure is metres away, so its torque is probably in N mm. "
        f"Set {parameter}.torque_unit: N mm.",
        "not_zeroed": f"it reads a steady {state['steady_load']:.0f} N. If nothing stands on it, "
        f"it was never zeroed. {zero}.",
    }[fault]


@subroutine
def judge(
    state: Record, force: rot.Vec, torque: rot.Vec, limits: tuple[float, float, float], dt: float
) -> bool:
    """Take in one reading, in world axes about the sensor's origin. False if it is unusable.

    `limits` are the least load, the farthest CoP, and the body's weight.
    """
    min_load, reach, weight = limits
    dt, load = min(dt, 0.1), force[2]
    state["mean_load"] += (load - state["mean_load"]) * min(1.0, dt / 0.2)
    pulls = load < -max(_PULL_N, min_load)
    too_far = load > min_load and rot.norm(torque) > reach * load
    state["inverted"] = _noted(
        state["inverted"], _INVERTED_S, pulls, dt if pulls or load > _PULL_N else 0.1 * dt
    )
    if load > 2 * _PULL_N:
        state["millimetres"] = _noted(state["millimetres"], _MILLIMETRES_S, too_far, dt)
    is_steady = abs(load - state["mean_load"]) < _STEADY_N
    is_offset = is_steady and min_load < abs(load) < _OFFSET * weight
    state["not_zeroed"] = _noted(state["not_zeroed"], _NOT_ZEROED_S, is_offset, dt)
    if is_offset:
        state["steady_load"] = state["mean_load"]
    is_suspect = state["millimetres"] > 0.0 and load > min_load
    return not (pulls or is_suspect or (too_far and load > 2 * _PULL_N))


@subroutine
def _noted(evidence_s: float, verdict_s: float, is_seen: bool, dt: float) -> float:
    return min(2.0 * verdict_s, max(0.0, evidence_s + (dt if is_seen else -dt)))
