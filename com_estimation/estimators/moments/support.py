"""Tells when something besides the floor carries weight.

The ground reaction that the movement calls for must act within the feet. When its CoP is well
behind the heels and the thighs are far from vertical, the person sits. They go on sitting until
the CoP is back and the hips have left the seat, since someone who leans far forward can have the
CoP over the feet and still rest on the chair. A CoP beyond any other edge means a hand, as does
weight that force sensors miss. A hand that leaves the CoP within the feet is invisible to IMUs.
"""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array

UNKNOWN, FREE, SEATED, HELD = -1, 0, 1, 2

_SEATED_THIGH = math.radians(40)  # from the vertical; a high stool gives about 50
_LEFT_SEAT_M = 0.01  # the hips' rise or fall from where they sat
_SLOW_LANDING_M, _SLOW_LANDING_S = 0.06, 0.1  # a CoP this much nearer counts if it stays so long
_RESTING_M_S, _BRIEF_S = 0.03, 0.5
_ON_SENSORS, _BOTH_FEET = 0.05, 0.7  # of the body's weight

_DETECTOR = np.dtype(
    [
        *((name, "f8") for name in ("weight", "margin", "share")),
        ("seat", "f8"),  # the hips' height while seated
        ("behind_s", "f8"),  # for how long the CoP has been behind the heels
    ]
)


class Support:
    def __init__(self, weight_n: float, margin_m: float, share: float) -> None:
        self._margin_m = margin_m
        self._detector = np.array([(weight_n, margin_m, share, math.nan, math.inf)], _DETECTOR)

    def __call__(self, results: Array, dt: Array) -> Array:
        """UNKNOWN, FREE, SEATED or HELD for each row of `newton_euler` results."""
        states = np.empty(len(results), np.int8)
        _follow(self._detector, results, dt, states)
        return states

    def with_hindsight(self, results: Array, dt: Array) -> Array:
        """The same, but sitting lasts from when the hips come to rest until they begin to rise."""
        states, height, behind = self(results, dt), results["pelvis"][:, 2], results["behind"]
        moving = np.abs(np.diff(height, prepend=height[0])) > _RESTING_M_S * dt
        for start, end in np.flatnonzero(np.diff(np.r_[0, states == SEATED, 0])).reshape(-1, 2):
            if behind[start:end].max() < self._margin_m and dt[start:end].sum() < _BRIEF_S:
                states[start:end] = FREE
                continue
            row = start - 1
            while row >= 0 and states[row] != UNKNOWN and not moving[row]:
                states[row], row = SEATED, row - 1
            row = end - 1
            while end < len(states) and row > start and moving[row] and behind[row] < 0:
                states[row], row = FREE, row - 1
        return states


@kernel
def _follow(detector: Array, results: Array, dt: Array, states: Array) -> None:
    d = detector[0]
    for n, result in enumerate(results):
        height, low = result["pelvis"][2], result["thigh"] > _SEATED_THIGH
        if math.isnan(height):
            states[n] = UNKNOWN
            continue
        is_near = result["behind"] > d["margin"] - _SLOW_LANDING_M
        d["behind_s"] = d["behind_s"] + dt[n] if is_near else 0.0
        if low and (result["behind"] > d["margin"] or d["behind_s"] > _SLOW_LANDING_S):
            d["seat"] = height
        elif not low or abs(height - d["seat"]) > _LEFT_SEAT_M:
            d["seat"] = math.nan
        unseen, weight = result["unseen_force"][2], d["weight"]
        missed = unseen > d["share"] * weight and result["load"] - unseen > _ON_SENSORS * weight
        if not math.isnan(d["seat"]):
            states[n] = SEATED
        else:
            states[n] = HELD if missed or result["outside"] > d["margin"] else FREE


@kernel
def discard_wrong_moments(results: Array, states: Array, weight: float) -> None:
    """Put NaN in their place.

    A chair spoils the top-down moments of the legs and the bottom-up one of the hip. A hand spoils
    every top-down moment. Bottom-up moments need both feet on the force sensors.
    """
    for n, result in enumerate(results):
        is_free, is_seated = states[n] == FREE, states[n] == SEATED
        is_carried = result["unseen_force"][2] < (1.0 - _BOTH_FEET) * weight
        for k in range(3):
            if not is_free:
                result["top_down"][k] = math.nan
            if not (is_seated or is_carried):
                result["bottom_up"][k] = math.nan
        if not (is_free or is_seated):
            result["trunk"][0] = result["trunk"][1] = math.nan
        if is_seated or not (is_free or result["thigh"] < _SEATED_THIGH):
            result["bottom_up"][2] = math.nan
