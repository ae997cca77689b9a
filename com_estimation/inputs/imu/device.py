"""Tests a device's own quaternion against the orientation that its raw signals give.

Its tilt is wrong if it differs from ours and also leaks gravity, which shows that the fault is
not our gyroscope's. Its heading is disturbed if it moves faster than a gyroscope drifts.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine

STATE = np.dtype(
    [
        ("north", "f8"),  # rad: turns our orientation into the device's world; follows it slowly
        ("tilt_error", "f8"),  # rad: the running mean of the angle between the two verticals
        ("shown_tilt", "f8"),  # rad: the part of it that is evidently the device's
        ("tilt_sound_s", "f8"),
        ("heading_sound_s", "f8"),
        ("wrong_tilt", "?"),
        ("wrong_heading", "?"),  # from here or from `headings`; `north` then stays
        # To be reported: the largest errors.
        ("worst_tilt", "f8"),
        ("jump", "f8"),
    ],
    align=True,
)

_WRONG_TILT, _SOUND_TILT = math.radians(5.0), math.radians(2.5)
_WRONG_HEADING, _SOUND_HEADING = math.radians(12.0), math.radians(5.0)
_FOLLOW_S, _AVERAGE_S, _RECOVER_S = 3.0, 0.1, 2.0
_GROSS_TILT = math.radians(20.0)  # so sudden that the mean of gravity cannot show it yet


@subroutine
def yaw_between(ours: rot.Mat, theirs: rot.Mat) -> float:
    """The turn about the vertical that brings `ours` nearest to `theirs`."""
    d = rot.compose(theirs, rot.transpose(ours))
    return math.atan2(d[3] - d[1], d[0] + d[4])


@subroutine
def test_tilt(
    state: Record, ours: rot.Mat, theirs: rot.Mat, sd: float, up: rot.Vec, dt: float
) -> None:
    """`sd` is that of our tilt, and `up` the mean specific force in the device's world."""
    cosine = ours[6] * theirs[6] + ours[7] * theirs[7] + ours[8] * theirs[8]
    error = math.acos(min(1.0, max(-1.0, cosine)))
    is_sudden = error - state["tilt_error"] > _GROSS_TILT / 2.0 and sd < _SOUND_TILT
    state["tilt_error"] += (error - state["tilt_error"]) * dt / (dt + _AVERAGE_S)
    leak = math.atan2(math.hypot(up[0], up[1]), up[2])
    error = state["tilt_error"]
    state["shown_tilt"] = math.sqrt(max(0.0, min(error, leak) ** 2 - sd**2))
    state["tilt_sound_s"] = state["tilt_sound_s"] + dt if error < _SOUND_TILT else 0.0
    if is_sudden or (error > _WRONG_TILT + 2.0 * sd and leak > error / 2.0):
        state["wrong_tilt"], state["tilt_sound_s"] = True, 0.0
    elif state["tilt_sound_s"] > _RECOVER_S:
        state["wrong_tilt"] = False
    if state["wrong_tilt"] and sd < _WRONG_TILT:
        state["worst_tilt"] = max(state["worst_tilt"], error)


@subroutine
def test_heading(state: Record, ours: rot.Mat, theirs: rot.Mat, sd: float, dt: float) -> None:
    if state["wrong_heading"]:
        return
    error = rot.wrap(yaw_between(ours, theirs) - state["north"])
    if abs(error) > _WRONG_HEADING + 2.0 * sd:
        state["wrong_heading"], state["heading_sound_s"], state["jump"] = True, 0.0, abs(error)
    else:
        state["north"] += error * dt / (dt + _FOLLOW_S)


@subroutine
def has_recovered(state: Record, error: float, dt: float) -> bool:
    """Whether a wrong heading, now `error` from the corrected one, has been right for a while."""
    is_sound = abs(error) < _SOUND_HEADING
    state["heading_sound_s"] = state["heading_sound_s"] + dt if is_sound else 0.0
    return bool(state["heading_sound_s"] > _RECOVER_S)
