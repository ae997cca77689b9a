"""Refines a mount until its segment lies, on average over a walk, as people's segments do.

With R = Rz(yaw) Rx(roll) Ry(pitch) the segment's mean orientation in the frame of travel, each
angle's departure from the typical one is taken for an error of the mount as far as people's own
spread cannot explain it. Only `gait`'s means are used, so squats, sitting and leans play no part.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.inputs.imu import gait

PARAMS = np.dtype(
    [
        ("given", "f8", (3, 3)),  # sensor to segment, from the rig or the calibration
        ("pitch", "f8"),  # rad: typical in level walking; for a foot, while it is flat
        ("yaw", "f8"),
        ("tilt_spread", "f8"),  # rad: between people
        ("yaw_spread", "f8"),
        ("is_measured", "?"),  # by a calibration, or by the maker of an exoskeleton
        ("is_stated", "?"),  # the rig gives it
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("correction", "f8", (3, 3)),  # the given segment's axes to the refined ones
        ("course", "f8"),  # rad: the direction of travel less the given segment's heading
        ("sd", "f8"),  # rad, of the tilt
    ]
)

# Pitch, yaw of the left side, and the spreads of tilt and yaw, in degrees.
_TYPICAL = {
    "pelvis": (0.0, 0.0, 5.0, 9.0),
    "abdomen": (0.0, 0.0, 5.0, 9.0),
    "torso": (2.0, 0.0, 5.0, 9.0),
    "thigh": (-12.0, 0.0, 3.5, 7.0),
    "shank": (17.0, 0.0, 3.5, 7.0),
    "foot": (0.0, 7.0, 4.0, 7.0),
}
# In spreads: where a departure begins to count as the mount's, and where all of it does.
_GUESSED, _KNOWN, _TRUNK_YAW = (0.3, 2.0), (3.5, 4.5), (0.8, 2.3)
_GUESSED_SD, _KNOWN_SD = math.radians(10.0), math.radians(2.0)
_PART_STRIDE = math.radians(15.0)  # the error of a mean over one second; it falls with time^2
_LARGEST = math.radians(50.0)  # beyond it the activity or the mount is something else
_COHERENT = 0.2


def typical(segment: str) -> tuple[float, float, float, float]:
    """`pitch`, `yaw`, `tilt_spread` and `yaw_spread`."""
    pitch, yaw, tilt, turn = np.radians(_TYPICAL.get(segment.rpartition("_")[2], (0, 0, 90, 90)))
    return pitch, -yaw if segment.startswith("right") else yaw, tilt, turn


@subroutine
def mean_orientation(yaw: float, roll: float, pitch: float) -> rot.Mat:
    leaning = rot.compose(rot.from_rotvec((roll, 0.0, 0.0)), rot.from_rotvec((0.0, pitch, 0.0)))
    return rot.compose(rot.about_z(yaw), leaning)


@subroutine
def is_known(params: Record, is_suit: bool) -> bool:
    """A suit whose devices agree, and whose mounts nobody had to state, is calibrated."""
    return bool(params["is_measured"] or (is_suit and not params["is_stated"]))


@subroutine
def refine(params: Record, state: Record, kind: Record, walk: Record, is_suit: bool) -> None:
    """`kind` and `walk` are the segment's parameters and state in `gait`."""
    up, course = rot.vec(walk["up"], 0), gait.course_angle(kind, walk)
    roll, pitch = math.asin(up[1] / rot.norm(up)), math.atan2(-up[0], up[2])
    if not max(abs(roll), abs(pitch - params["pitch"])) < _LARGEST:
        return
    ramp = _KNOWN if is_known(params, is_suit) else _GUESSED
    unsettled = _PART_STRIDE / walk["walked_s"] ** 2
    tilt_spread = math.hypot(params["tilt_spread"], unsettled)
    yaw_spread = math.hypot(params["yaw_spread"], unsettled)
    if abs(course) > _LARGEST or (kind["is_trunk"] and abs(walk["course"]) < _COHERENT):
        course, yaw_error = state["course"], 0.0
    elif kind["is_trunk"]:  # it shows the direction of travel no better than a careful mount does
        course = 0.0 if ramp == _KNOWN else _excess(course, yaw_spread, _TRUNK_YAW)
        state["course"], yaw_error = course, -course
    else:
        state["course"] = course
        yaw_error = _excess(-course - params["yaw"], yaw_spread, ramp)
    seen = mean_orientation(-course, roll, pitch)
    meant = mean_orientation(
        -course - yaw_error,
        roll - _excess(roll, tilt_spread, ramp),
        pitch - _excess(pitch - params["pitch"], tilt_spread, ramp),
    )
    rot.put_mat(state["correction"], rot.compose(rot.transpose(meant), seen))
    state["sd"] = tilt_spread


@subroutine
def tilt_sd(params: Record, state: Record, is_suit: bool) -> float:
    return _KNOWN_SD if is_known(params, is_suit) else min(_GUESSED_SD, state["sd"])


@subroutine
def _excess(departure: float, spread: float, ramp: tuple[float, float]) -> float:
    share = (abs(departure) / spread - ramp[0]) / (ramp[1] - ramp[0])
    return departure * min(1.0, max(0.0, share))
