"""Newton-Euler for a person on their feet.

A segment of mass m, whose CoM is at c and whose mass has the second moment S, needs the force
f = m (c'' + g) and the torque c x f + vec(R S R''^T) about the origin. Top-down, the moment at a
joint is the sum of these over all that is above it. That equals the sum over the whole body, less
the segments below the joint, which is the bottom-up form with the ground reaction that the
movement calls for in place of the measured one. So one routine serves both directions.

The paper's equations are planar. These are in space and are projected on the body's left axis,
which gives the same for planar movement, and also the sideways CoP.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.estimators.moments.model import ROW, SEGMENT
from com_estimation.estimators.moments.signals import as_records

# Positions and torques are from the point midway between the ankles.
RESULT = np.dtype(
    [
        ("top_down", "f8", (3,)),  # ankle, knee, hip
        ("trunk", "f8", (2,)),  # lumbar, thoracic
        ("bottom_up", "f8", (3,)),
        ("load", "f8"),  # the vertical ground reaction that the movement calls for
        ("cop", "f8", (2,)),  # of that ground reaction
        ("pelvis", "f8", (3,)),
        ("behind", "f8"),  # how far that CoP is behind the heels, times the load in body weights
        ("outside", "f8"),  # the same for any edge of the feet
        ("thigh", "f8"),  # mean inclination of the thighs from the vertical
        ("unseen_force", "f8", (3,)),  # the ground reaction called for, minus the measured one
        ("unseen_torque", "f8", (3,)),
    ]
)
_PARAMS = np.dtype(
    [
        ("sole", "f8", (3,)),  # its centre, from the ankle
        ("half_length", "f8"),
        ("half_width", "f8"),
        # The lumbar joint in the pelvis. A fitted table bends the spine wherever one hinge stands
        # in best for all of it, but the lumbar moment stays about this point.
        ("waist", "f8", (3,)),
        ("measured", "?"),
        ("from_pelvis", "?"),
    ]
)
# A segment at one instant: R and R'', its joint's position and acceleration, and what it needs.
_MOTION = np.dtype(
    [
        *((name, "f8", (3, 3)) for name in ("turn", "bend")),
        *((name, "f8", (3,)) for name in ("at", "acceleration", "force", "torque")),
    ]
)
_LEGS = tuple(
    ROW[f"{side}_{kind}"] for side in ("left", "right") for kind in ("foot", "shank", "thigh")
)
_LEFT_FOOT, _RIGHT_FOOT, _ABDOMEN, _TORSO = _LEGS[0], _LEGS[3], ROW["abdomen"], ROW["torso"]
_FACING = (0, _TORSO, _LEGS[1], _LEGS[2], _LEGS[4], _LEGS[5])
_LEAST_LOAD_N = 1.0
_NO_LOADS = np.empty((0, 0, 6))


@dataclass(frozen=True)
class Dynamics:
    table: Array  # as `model` lays them out
    wiring: Array
    body: Body  # gives the places that no calibration moves
    measured: bool  # read the accelerometers; else accelerations come up the chain from the ankles
    from_pelvis: bool = False  # loads are about the pelvis, not the point between the ankles

    def solve(self, imus: Array, loads: Array = _NO_LOADS) -> Array:
        """RESULTs for signals (n, imus, signals.WIDTH) and loads (n, sensors, 6)."""
        out = np.frombuffer(np.full((len(imus), RESULT.itemsize // 8), np.nan), RESULT)
        _solve(self._params, self._segments, self.wiring, as_records(imus), loads, out)
        return out

    @cached_property
    def carriers(self) -> Array:
        """The segment that carries each IMU; for a leg that copies the other, the left one."""
        turned_by = self.wiring["turned_by"]
        return np.array(
            [self.wiring["host"][turned_by == s][0] for s in range(turned_by.max() + 1)]
        )

    def excess(self, imus: Array) -> Array:
        """Each IMU's horizontal acceleration minus the chain's at that point, (n, 2 imus)."""
        out = np.empty((len(imus), 2 * imus.shape[1]))
        _excess(self._segments, self.wiring, self.carriers, as_records(imus), out)
        return out

    @cached_property
    def _segments(self) -> Array:
        return np.frombuffer(self.table, SEGMENT)

    @cached_property
    def _params(self) -> Array:
        sole, waist = self.body.soles[0], self.body["lumbar_pitch_link"].origin
        size = self.body[sole.link].origin + sole.centre, sole.length / 2, sole.width / 2
        return np.array([(*size, waist, self.measured, self.from_pelvis)], _PARAMS)


@subroutine
def _point(motion: Record, offset: Array) -> rot.Vec:
    """The position of a point fixed in a segment: p + R r."""
    return rot.add(
        rot.vec(motion["at"], 0), rot.rotate(rot.mat(motion["turn"]), rot.vec(offset, 0))
    )


@subroutine
def _acceleration(motion: Record, offset: Array) -> rot.Vec:
    """The acceleration of a point fixed in a segment: p'' + R'' r."""
    bent = rot.rotate(rot.mat(motion["bend"]), rot.vec(offset, 0))
    return rot.add(rot.vec(motion["acceleration"], 0), bent)


@subroutine
def _place(segments: Array, wiring: Array, imus: Array, motions: Array) -> rot.Vec:
    """Each joint's position and acceleration, with the ankles at rest. Returns the left axis."""
    x = y = 0.0
    for i in _FACING:
        x += imus[wiring[i]["turned_by"]]["turn"][0, 1]
        y += imus[wiring[i]["turned_by"]]["turn"][1, 1]
    x, y = x / math.hypot(x, y), y / math.hypot(x, y)
    for i in range(len(segments)):
        motion, source = motions[i], wiring[i]["turned_by"]
        turn = (y, x, 0.0, -x, y, 0.0, 0.0, 0.0, 1.0)  # of a foot that is flat and still
        bend = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        if source >= 0:
            turn, bend = rot.mat(imus[source]["turn"]), rot.mat(imus[source]["bend"])
        rot.put_mat(motion["turn"], turn)
        rot.put_mat(motion["bend"], bend)
        at = acceleration = rot.ZERO
        if i > 0:
            parent, joint = motions[wiring[i]["parent"]], segments[i]["joint_m"]
            at, acceleration = _point(parent, joint), _acceleration(parent, joint)
        rot.put_vec(motion["at"], 0, at)
        rot.put_vec(motion["acceleration"], 0, acceleration)
    a, b = motions[_LEFT_FOOT], motions[_RIGHT_FOOT]
    for k in range(3):
        ankles = (
            (a["at"][k] + b["at"][k]) / 2.0,
            (a["acceleration"][k] + b["acceleration"][k]) / 2.0,
        )
        for motion in motions:
            motion["at"][k] -= ankles[0]
            motion["acceleration"][k] -= ankles[1]
    return (x, y, 0.0)


@kernel
def _excess(segments: Array, wiring: Array, carriers: Array, imus: Array, out: Array) -> None:
    motions = np.empty(len(segments), _MOTION)
    for n in range(len(imus)):
        _place(segments, wiring, imus[n], motions)
        for s, i in enumerate(carriers):
            x, y, _ = _acceleration(motions[i], segments[i]["imu_m"])
            out[n, 2 * s] = imus[n, s]["force"][0] - x
            out[n, 2 * s + 1] = imus[n, s]["force"][1] - y


@subroutine
def _load(segments: Array, wiring: Array, imus: Array, measured: bool, motions: Array) -> None:
    """The force and the torque that each segment needs."""
    for i in range(len(segments)):
        motion, segment, source = motions[i], segments[i], wiring[i]["felt_by"]
        felt = (0.0, 0.0, GRAVITY)
        if measured and source >= 0:  # the chain only carries it from IMU to CoM
            host = wiring[i]["host"]
            at_imu = _acceleration(motions[host], segments[host]["imu_m"])
            felt = rot.sub(rot.vec(imus[source]["force"], 0), at_imu)
        force = rot.scale(
            rot.add(felt, _acceleration(motion, segment["com_m"])), segment["mass_kg"]
        )
        torque, r = rot.cross(_point(motion, segment["com_m"]), force), motion["turn"]
        for j in range(3):
            bend = rot.rotate(
                rot.mat(motion["bend"]), rot.vec(segment["second_moment_kg_m2"][j], 0)
            )
            torque = rot.add(torque, rot.cross((r[0, j], r[1, j], r[2, j]), bend))
        rot.put_vec(motion["force"], 0, force)
        rot.put_vec(motion["torque"], 0, torque)


@subroutine
def _pressure(force: rot.Vec, torque: rot.Vec, floor: float) -> rot.Vec:
    load = max(force[2], _LEAST_LOAD_N)
    return ((floor * force[0] - torque[1]) / load, (floor * force[1] + torque[0]) / load, floor)


@subroutine
def _left_share(cop: rot.Vec, left: rot.Vec, right: rot.Vec) -> float:
    """The part of a load that the left foot bears, by the lever rule between the soles."""
    x, y = left[0] - right[0], left[1] - right[1]
    share = ((cop[0] - right[0]) * x + (cop[1] - right[1]) * y) / (x * x + y * y + 1e-12)
    return min(max(share, 0.0), 1.0)


@subroutine
def _legs(
    motions: Array, force: rot.Vec, torque: rot.Vec, on_left: rot.Vec, left: rot.Vec, out: Array
) -> None:
    """Ankle, knee and hip moments of both legs together, under a ground reaction."""
    on_right = rot.sub(force, on_left)
    for level in range(3):
        a, b = motions[_LEGS[level]], motions[_LEGS[3 + level]]
        on_left = rot.sub(on_left, rot.vec(a["force"], 0))
        on_right = rot.sub(on_right, rot.vec(b["force"], 0))
        torque = rot.sub(torque, rot.add(rot.vec(a["torque"], 0), rot.vec(b["torque"], 0)))
        moved = rot.add(
            rot.cross(rot.vec(a["at"], 0), on_left), rot.cross(rot.vec(b["at"], 0), on_right)
        )
        out[level] = (1.0 if level == 1 else -1.0) * rot.dot(rot.sub(torque, moved), left)


@subroutine
def _past(a: rot.Vec, b: rot.Vec, axis: rot.Vec, half: float) -> tuple[float, float]:
    """How far a point, at `a` and `b` from the soles, is past both: against `axis` and along it."""
    along = (rot.dot(a, axis), rot.dot(b, axis))
    return -max(along) - half, min(along) - half


@subroutine
def _top_down(
    wiring: Array, waist: Array, left: rot.Vec, motions: Array, trunk: Array
) -> tuple[rot.Vec, rot.Vec]:
    """Sum the upper body into its joints. Returns the ground reaction that the whole body needs."""
    force = torque = rot.ZERO
    for i in range(len(motions) - 1, -1, -1):
        motion = motions[i]
        if i > _ABDOMEN and i not in _LEGS:
            parent = motions[wiring[i]["parent"]]
            for k in range(3):
                parent["force"][k] += motion["force"][k]
                parent["torque"][k] += motion["torque"][k]
        else:
            force = rot.add(force, rot.vec(motion["force"], 0))
            torque = rot.add(torque, rot.vec(motion["torque"], 0))
    for k, i in enumerate((_ABDOMEN, _TORSO)):
        about = rot.vec(motions[i]["at"], 0) if k else _point(motions[0], waist)
        moved = rot.cross(about, rot.vec(motions[i]["force"], 0))
        trunk[k] = rot.dot(rot.sub(moved, rot.vec(motions[i]["torque"], 0)), left)
    return force, torque


@kernel
def _solve(
    params: Array, segments: Array, wiring: Array, imus: Array, loads: Array, out: Array
) -> None:
    p, motions, weight = params[0], np.empty(len(segments), _MOTION), 0.0
    for segment in segments:
        weight += GRAVITY * segment["mass_kg"]
    for n in range(len(imus)):
        if math.isnan(imus[n, 0]["turn"][0, 0]):
            continue
        result = out[n]
        left = _place(segments, wiring, imus[n], motions)
        _load(segments, wiring, imus[n], p["measured"], motions)
        force, torque = _top_down(wiring, p["waist"], left, motions, result["trunk"])
        a, b = _point(motions[_LEFT_FOOT], p["sole"]), _point(motions[_RIGHT_FOOT], p["sole"])
        cop, pelvis = _pressure(force, torque, min(a[2], b[2])), rot.vec(motions[0]["at"], 0)
        on_left = rot.scale(force, _left_share(cop, a, b))
        _legs(motions, force, torque, on_left, left, result["top_down"])
        result["load"], result["cop"][0], result["cop"][1] = force[2], cop[0], cop[1]
        rot.put_vec(result["pelvis"], 0, pelvis)

        load, to_a, to_b = max(force[2], _LEAST_LOAD_N) / weight, rot.sub(cop, a), rot.sub(cop, b)
        back, front = _past(to_a, to_b, (left[1], -left[0], 0.0), p["half_length"])
        result["behind"] = back * load
        result["outside"] = max(back, front, max(_past(to_a, to_b, left, p["half_width"]))) * load
        upright = (motions[_LEGS[2]]["turn"][2, 2] + motions[_LEGS[5]]["turn"][2, 2]) / 2.0
        result["thigh"] = math.acos(min(upright, 1.0))
        if len(loads):
            seen = turning = on_left = rot.ZERO
            for k in range(loads.shape[1]):
                f, t = rot.vec(loads[n, k], 0), rot.vec(loads[n, k], 3)
                t = rot.add(t, rot.cross(pelvis, f)) if p["from_pelvis"] else t
                share = _left_share(_pressure(f, t, cop[2]), a, b)
                seen, turning = rot.add(seen, f), rot.add(turning, t)
                on_left = rot.add(on_left, rot.scale(f, share))
            _legs(motions, seen, turning, on_left, left, result["bottom_up"])
            rot.put_vec(result["unseen_force"], 0, rot.sub(force, seen))
            rot.put_vec(result["unseen_torque"], 0, rot.sub(torque, turning))
