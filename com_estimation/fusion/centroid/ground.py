"""What the force sensors add to the evidence: acceleration, CoP, footfalls and a running belt."""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.fusion.centroid import weighing

STATE_FIELDS = [
    ("carried_s", "f8"),
    ("off_plates_s", "f8"),
    ("has_stepped", "?"),
    ("cop", "f8", (2,)),
    ("glide", "f8", (2,)),  # m/s: running means of its velocity, without and with its jumps
    ("travel", "f8", (2,)),
]

_STEP_S, _STRIDE_S = 0.7, 1.5
_OUTAGE_S = 6.0  # plates that fall silent for less than this have not been left
_GLIDE_S, _GLIDE_M_S, _BELT_M_S = 2.5, 0.6, 0.15
_FOOT_LOAD = 0.6  # of body weight


@subroutine
def from_ground(state: Record, scale: Record, ground: Array, support: Record, row: Record) -> None:
    force = rot.vec(ground, 0)
    row["has_shear"] = support["has_shear"]
    row["is_normal_only"] = not (support["has_shear"] or state["has_plates"])
    kg_before = scale["kg"]
    weighing.weigh(scale, force, row)
    row["reweighing"] = GRAVITY * math.log(kg_before / scale["kg"]) if kg_before else 0.0
    away_s = row["dt"] * (_STRIDE_S / _OUTAGE_S if math.isnan(force[2]) else 1.0)
    state["off_plates_s"] = 0.0 if force[2] > 0.0 else state["off_plates_s"] + away_s
    row["on_plates"] = state["has_plates"] and state["off_plates_s"] < _STRIDE_S
    if row["steps_unseen"] or not row["has_body"]:
        row["belt_unseen"] = row["on_plates"] and _glides(state, support["cop"], row["dt"])
        row["on_plates"] = 0.0
    is_running = row["dt"] > 0.0 and not row["restarts"]
    if row["stepping"] and row["on_plates"] and is_running and not state["has_stepped"]:
        row["belt_is_new"], state["has_stepped"] = state["elapsed_s"] < 2 * _STRIDE_S, True
    row["carried"] = scale["is_carried"]
    row["carried_s"] = state["carried_s"] = (
        state["carried_s"] + row["dt"] if row["carried"] else 0.0
    )
    if not row["carried"]:
        return
    x, y, lift = rot.scale(force, 1.0 / scale["kg"])
    row["unexplained"] = max(0.0, scale["excess"] - (0.7 if row["stepping"] else 0.3))
    row["force_acceleration"][2] = lift - GRAVITY
    if support["has_shear"]:
        row["force_acceleration"][0], row["force_acceleration"][1] = x, y
    if support["has_torque"] and not math.isnan(support["cop"][0]):
        rot.put_vec(row["cop"], 0, rot.vec(support["cop"], 0))
        row["lift"] = lift


@subroutine
def _glides(state: Record, cop: Array, dt: float) -> bool:
    """On a belt the CoP glides one way and jumps back. Over ground it does both forwards."""
    glide, travel, last = state["glide"], state["travel"], state["cop"]
    x, y = cop[0] - last[0], cop[1] - last[1]
    last[0], last[1] = cop[0], cop[1]
    step = math.hypot(x, y)
    if step > 0.0 and 0.0 < dt < _STEP_S:
        smooth, span = min(1.0, _GLIDE_M_S * dt / step), min(_GLIDE_S, state["elapsed_s"] + 1.0)
        for axis, moved in enumerate((x, y)):
            glide[axis] += (smooth * moved - glide[axis] * dt) / span
            travel[axis] += (moved - travel[axis] * dt) / span
    speed = math.hypot(glide[0], glide[1])
    return bool(speed > _BELT_M_S and glide[0] * travel[0] + glide[1] * travel[1] < speed**2)


@subroutine
def from_footfall(lift: float, support: Record, gait: Record, row: Record) -> None:
    """Plates that miss some steps still show where the foot on them is."""
    if lift > _FOOT_LOAD * GRAVITY and not row["carried"] and row["anchored"]:
        for axis in range(2):
            row["foot_offset"][axis] = gait["stance_foot"][axis] - support["cop"][axis]
