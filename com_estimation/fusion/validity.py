"""The one owner of the validity flags. It decides from covariance, consistency and physics.

A quantity that is derived from an invalid one is invalid:

    CoM -> velocity -> capture point -> margin        CoM -> an estimated CoP
"""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.centroid.evidence import EVIDENCE
from com_estimation.fusion.results import CENTROID, COP_SOURCE, POSTURE, estimate_of

_STATE = np.dtype(
    [
        ("max_variance", "f8"),
        ("max_velocity_variance", "f8"),
        ("fuses", "?"),
        ("has_forces", "?"),
        ("has_belt", "?"),  # its speed is stated
        ("misses_belt", "?"),
        ("has_soles", "?"),
        ("is_person", "?"),
        ("in_air_s", "f8"),
        ("is_toppled", "?"),
    ]
)
# A link with an IMU: the least cosine of its tilt that counts as upright, and the greatest so far.
_SEGMENT = np.dtype([("link", "i8"), ("least", "f8"), ("best", "f8")])
_NO_ROTATIONS, _NO_CONTACT = np.empty((0, 0, 3, 3)), np.empty((0, 0))

_UPSIDE_DOWN, _ASKEW = -0.7, 0.35  # cosines of the tilt; a thigh lies level in sitting
_TOPPLED = math.tan(math.radians(60))  # of the line from the feet to the CoM
_TOLERATED_DOUBT_M = 0.008  # for a method that has only the body model
_LONGEST_CONFLICT_S, _LONGEST_FLIGHT_S = 0.15, 0.3
_BELT_SD_M_S = 0.15


class Validity(Stage):
    """It runs last. A published method whose assumptions fail says so by clearing `carried`."""

    reads = ("posture", "evidence", "centroid", "cop_source", "rotation", "contact")

    def __init__(self, setup: Setup) -> None:
        body, limits = setup.body, setup.rig.fusion
        state = self._state = np.zeros(1, _STATE)
        state["max_variance"] = limits.max_sd_m**2
        state["max_velocity_variance"] = limits.max_velocity_sd_m_s**2
        state["fuses"] = setup.rig.method in ("fused", "tcn")
        state["has_belt"] = any(setup.rig.balance.belt_velocity_m_s)
        state["has_forces"] = setup.has_foot_forces
        state["has_soles"], state["is_person"] = (
            bool(body and body.soles),
            bool(body and body.is_person),
        )
        imus = setup.imus if body and body.soles else ()
        self._names = [name for name in imus if not name.endswith(("arm", "hand"))]
        self._segments = np.zeros(len(self._names), _SEGMENT)
        for segment, name in zip(self._segments, self._names, strict=True):
            may_lie = name.endswith("thigh") or not state["is_person"]
            segment["link"], segment["best"] = setup.links.index(name), np.nan
            segment["least"] = _UPSIDE_DOWN if may_lie else _ASKEW
        self._fresh = self._state.copy(), self._segments.copy()

    def update(self, sweep: Sweep) -> None:
        self._decide(self._state, self._segments, sweep)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        self._decide(*self._fresh, sweep)

    def _decide(self, state: Array, segments: Array, sweep: Sweep) -> None:
        extras = sweep.extras
        body = extras.get("rotation", _NO_ROTATIONS), extras.get("contact", _NO_CONTACT)
        results = POSTURE.of(sweep), EVIDENCE.of(sweep), CENTROID.of(sweep), COP_SOURCE.of(sweep)
        _decide(state, segments, sweep.dt, body, results, estimate_of(sweep))

    def problems(self) -> list[Problem]:
        """A raw IMU cannot tell a wrong sign of gravity from hanging upside down; the body can."""
        found = [
            Problem(
                f"imus.{name}",
                WARNING,
                f"it is upside down. Set imus.{name}.gravity_sign: -1 if a resting z-up sensor "
                f"reads -g, imus.{name}.world_axes: ned for NED axes, or calibrate its mount."
                if segment["best"] < _UPSIDE_DOWN
                else "its z axis has never pointed up. If it is strapped on at an angle, run "
                "`com-estimation calibrate` or call the zero service.",
            )
            for name, segment in zip(self._names, self._segments, strict=True)
            if segment["best"] < segment["least"]
        ]
        state = self._state[0]
        for holds, cause in (
            (state["is_toppled"] and not found, "the body lies on the floor"),
            (state["in_air_s"] > _LONGEST_FLIGHT_S, "no foot bears weight, as on a crane"),
            (state["misses_belt"], "a belt runs, and balance.belt_velocity_m_s is not set"),
        ):
            if holds:
                found.append(Problem("validity", WARNING, f"{cause}: there is no capture point."))
        return found


@kernel
def _decide(
    states: Array, segments: Array, dt: Array, body: tuple, results: tuple, out: Array
) -> None:
    rotation, contact = body
    posture, evidence, centroid, cop_source = results
    state = states[0]
    for n in range(len(out)):
        row = out[n]
        has_com = math.isfinite(row["com"][0] + row["com"][1] + row["com"][2])
        variance = centroid[n]["variance_over_feet"] if len(centroid) else row["com_variance"]
        is_balancing, has_margin = True, True
        if len(posture):
            has_com &= _is_upright(state, segments, rotation[n], posture[n], row)
            has_com &= _is_placed(state, posture[n], evidence[n])
            is_balancing = _stands(state, posture[n], contact[n], row, dt[n])
            has_margin = not evidence[n]["steps_unseen"]
        else:  # the force sensors alone
            has_com &= evidence[n]["lift"] > 0.0 if len(evidence) else row["carried"] > 0.0
        has_velocity = True
        if len(centroid):
            has_velocity = centroid[n]["conflict_s"] < _LONGEST_CONFLICT_S
            has_com &= has_velocity or not state["fuses"]
            state["misses_belt"] = evidence[n]["belt_unseen"] > 0 and not state["has_belt"]
            is_balancing &= not state["misses_belt"] and centroid[n]["belt_sd"] < _BELT_SD_M_S
        for axis in range(3 if len(posture) else 2):  # plates alone only guess the height
            has_com &= variance[axis] < state["max_variance"]
            has_velocity &= row["velocity_variance"][axis] < state["max_velocity_variance"]

        source, has_cop = cop_source[n], not math.isnan(row["cop"][0])
        if row["cop_estimated"]:
            has_cop &= has_com and (source["is_measured"] > 0 or not source["is_off_feet"])
            has_cop &= source["is_measured"] > 0 or not (state["has_forces"] or source["is_guess"])
        if state["has_forces"] and state["fuses"]:
            has_margin &= row["carried"] > 0.0  # else something unmeasured helps to bear the body
        has_margin &= source["is_measured"] > 0 or not source["is_off_feet"]

        has_velocity &= has_com
        has_capture = has_velocity and is_balancing and not math.isnan(row["capture"][0])
        row["com_valid"], row["velocity_valid"] = has_com, has_velocity
        row["cop_valid"], row["capture_valid"] = has_cop, has_capture
        row["margin_valid"] = has_capture and has_margin and not math.isnan(row["margin"])


@subroutine
def _is_placed(state: Record, posture: Record, evidence: Record) -> bool:
    if math.isnan(evidence["model"][0]) or posture["unplaced"] or posture["airborne"]:
        return False
    return bool(state["fuses"] or posture["doubt"] < _TOLERATED_DOUBT_M)


@subroutine
def _is_upright(
    state: Record, segments: Array, rotation: Array, posture: Record, out: Record
) -> bool:
    """False while some segment has been far from upright ever since its first sample."""
    is_upright = True
    for segment in segments:
        up = rotation[segment["link"], 2, 2]
        if not state["is_person"]:
            up = math.copysign(1.0, out["com"][2] - posture["stance"][2]) + 0.0 * up
        if up > segment["best"] or math.isnan(segment["best"]):
            segment["best"] = up
        is_upright &= not segment["best"] < segment["least"]
    return is_upright


@subroutine
def _stands(state: Record, posture: Record, contact: Array, out: Record, dt: float) -> bool:
    """A capture point means nothing for a body that lies, or hangs."""
    if not state["has_soles"] or math.isnan(posture["stance"][0] + out["com"][0]):
        return True
    down = 0.0
    for f in range(len(contact)):
        down += contact[f]
    is_in_air = down == 0.0 or posture["airborne"] > 0
    state["in_air_s"] = state["in_air_s"] + dt if is_in_air else 0.0
    com, stance = out["com"], posture["stance"]
    reach = math.hypot(com[0] - stance[0], com[1] - stance[1])
    state["is_toppled"] = reach > _TOPPLED * (com[2] - out["floor"])
    return bool(not state["is_toppled"] and state["in_air_s"] < _LONGEST_FLIGHT_S)
