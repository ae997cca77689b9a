"""Tells level walking from all else, and averages how each segment lies while it lasts.

Walking is the one activity whose mean posture is nearly the same for everybody, and in which
each segment shows the direction of travel:

- a leg segment's velocity swings along it, and a thigh turns about the axis across it;
- the trunk slows down while it rises, like an inverted pendulum.

Horizontal vectors are complex numbers, in the IMU's own world.
"""

import cmath
import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY

PARAMS = np.dtype(
    [
        ("is_trunk", "?"),
        ("is_leg", "?"),
        ("is_foot", "?"),
        ("partner", "i8"),  # the IMU on the other thigh, or -1
        ("least_swing", "f8"),  # rad/s, RMS about horizontal axes: slower is no walk
        ("gyro_lever", "f8"),  # m: the weight of the axis of turning against the velocity
    ],
    align=True,
)
STATE = np.dtype(
    [
        # Means over the last half second or so.
        ("span_s", "f8"),
        ("gravity", "f8"),  # vertical specific force
        ("rise", "f8"),  # m/s: the vertical acceleration through a leaky integrator
        ("rise_power", "f8"),
        ("bounce_power", "f8"),  # of the vertical acceleration
        ("swing_power", "f8"),  # of the rate about horizontal axes
        ("twist_power", "f8"),  # of the rate about the vertical
        ("pitch_rate", "f8"),  # the latest
        ("together", "f8"),  # the pitch rate times the partner's
        ("climb", "f8"),  # a foot's vertical velocity
        ("speed", "f8"),  # and its horizontal speed
        ("facing", "c16"),  # exp(i heading)
        ("travel", "c16"),  # trunk: along the direction of travel; leg: along its square
        ("recent_up", "f8", (3,)),
        # Means over the walk.
        ("walked_s", "f8"),
        ("weight_s", "f8"),  # for a foot, the part of it spent flat on the ground
        ("first_up", "f8", (3,)),
        ("up", "f8", (3,)),  # the vertical in the segment's axes
        ("course", "c16"),  # `travel` as seen from `facing`
    ],
    align=True,
)

MEMORY_S = 60.0
_RECENT_S, _LEAK_S, _GRAVITY_S = 0.6, 0.3, 2.0
_LEAST_BOUNCE, _MOST_BOUNCE = 0.35, 5.0  # m/s^2 RMS: standing is below, running above
_LEAST_CADENCE = 7.0  # rad/s: the trunk bounces faster in walking than in a slow squat
_LEAST_TWIST = 0.3  # of the trunk's swing: each step turns it, and a knee bend only pitches it
_MOST_TRUNK_SWING = 0.9  # rad/s RMS
_IN_STEP = 0.2  # correlation of the two thighs: negative in walking, near 1 in a squat
_STEEPEST = 0.4  # a foot's climb over its speed; on stairs it is about 0.5
_FLAT_RATE = 0.5  # rad/s
_SETTLED_S, _OTHER_POSTURE, _OTHER_WEIGHT = 5.0, math.radians(14.0), 0.02
_SWINGS = {"thigh": 0.55, "shank": 0.9, "foot": 0.9}


def params_for(segment: str, segments: tuple[str, ...]) -> tuple[bool | int | float, ...]:
    side, _, kind = segment.rpartition("_")
    other = f"{'left' if side == 'right' else 'right'}_{kind}"
    partner = segments.index(other) if other in segments and kind == "thigh" else -1
    is_trunk, lever = segment in ("pelvis", "abdomen", "torso"), 0.12 if kind == "thigh" else 0.0
    return is_trunk, kind in _SWINGS, kind == "foot", partner, _SWINGS.get(kind, 0.0), lever


@subroutine
def observe(
    params: Record, state: Record, segment: rot.Mat, motion: tuple[rot.Vec, ...], dt: float
) -> None:
    """`motion` is the angular velocity, the specific force and the velocity, in the world."""
    rate, force, velocity = motion
    state["span_s"] += dt
    gain = dt / min(state["span_s"], _RECENT_S)
    state["gravity"] += (force[2] - GRAVITY - state["gravity"]) * dt / _GRAVITY_S
    bounce = force[2] - GRAVITY - state["gravity"]
    state["rise"] += (bounce - state["rise"] / _LEAK_S) * dt
    state["rise_power"] += gain * (state["rise"] ** 2 - state["rise_power"])
    state["bounce_power"] += gain * (bounce**2 - state["bounce_power"])
    state["swing_power"] += gain * (rate[0] ** 2 + rate[1] ** 2 - state["swing_power"])
    state["twist_power"] += gain * (rate[2] ** 2 - state["twist_power"])
    state["pitch_rate"] = rot.dot(rate, (segment[1], segment[4], segment[7]))
    ahead, turn = complex(velocity[0], velocity[1]), complex(rate[0], rate[1])
    state["climb"] += gain / 2.0 * (velocity[2] - state["climb"])
    state["speed"] += gain / 2.0 * (abs(ahead) - state["speed"])
    if params["is_trunk"]:
        travel = -complex(force[0], force[1]) * velocity[2]
    else:
        travel = ahead * ahead - params["gyro_lever"] ** 2 * turn * turn
    state["travel"] += gain * (travel - state["travel"])
    state["facing"] += gain * (cmath.rect(1.0, rot.heading(segment)) - state["facing"])
    for i in range(3):
        state["recent_up"][i] += gain / 3.0 * (segment[6 + i] - state["recent_up"][i])


@subroutine
def compare(state: Record, partner: Record, dt: float) -> None:
    product = state["pitch_rate"] * partner["pitch_rate"]
    state["together"] += (product - state["together"]) * dt / _RECENT_S


@subroutine
def fits_walking(params: Record, state: Record) -> bool:
    if params["is_trunk"]:
        bounce = state["bounce_power"]
        is_brisk = bounce > _LEAST_CADENCE**2 * state["rise_power"]
        is_steady = state["swing_power"] < _MOST_TRUNK_SWING**2
        twists = state["twist_power"] > _LEAST_TWIST**2 * state["swing_power"]
        bounces = _LEAST_BOUNCE**2 < bounce < _MOST_BOUNCE**2
        return bool(is_brisk and is_steady and twists and bounces)
    is_level = not params["is_foot"] or abs(state["climb"]) < _STEEPEST * state["speed"]
    swings = state["swing_power"] >= params["least_swing"] ** 2
    return bool(swings and is_level and state["together"] <= _IN_STEP * state["swing_power"])


@subroutine
def average(params: Record, state: Record, segment: rot.Mat, rate: float, dt: float) -> None:
    """Add a sample of walking.

    Two running means in series weigh the time t of a walk of length T by t (T - t), so that a
    part of a stride at either end hardly counts. Once the mean has settled, another posture,
    such as a lean, counts little.
    """
    recent, usual = rot.vec(state["recent_up"], 0), rot.vec(state["up"], 0)
    is_other = rot.norm(rot.cross(recent, usual)) > _OTHER_POSTURE * rot.dot(recent, usual)
    if is_other and state["walked_s"] > _SETTLED_S and not params["is_foot"]:
        dt *= _OTHER_WEIGHT
    state["walked_s"] = min(state["walked_s"] + dt, MEMORY_S)
    weight = dt / (1.0 + (rate / _FLAT_RATE) ** 4) if params["is_foot"] else dt
    state["weight_s"] = min(state["weight_s"] + weight, MEMORY_S)
    gain = weight / state["weight_s"]
    for i in range(3):
        state["first_up"][i] += min(1.0, 2.0 * gain) * (segment[6 + i] - state["first_up"][i])
        state["up"][i] += min(1.0, 3.0 * gain) * (state["first_up"][i] - state["up"][i])
    back = state["facing"].conjugate()
    if params["is_trunk"]:  # in units of the bounce, so that its size is a coherence
        course = state["travel"] * back / math.sqrt(state["bounce_power"] * state["rise_power"])
    else:
        course = state["travel"] * back * back / (abs(state["travel"]) + 1e-9)
    straightness = abs(back) ** 20
    gain = min(1.0, 2.0 * dt / state["walked_s"]) * straightness
    state["course"] += gain * (course - state["course"])


@subroutine
def course_angle(params: Record, state: Record) -> float:
    """The direction of travel less the segment's mean heading. A leg's is within 90 degrees."""
    return cmath.phase(state["course"]) * (1.0 if params["is_trunk"] else 0.5)
