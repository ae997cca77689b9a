"""Corrects the base filter with a pose from outside, which may be slow and late, and may jump.

The link's motion since the pose was taken is known from the filter's own predictions, so

    z - (u^ - travel) = xi_p + theta x u^ - age xi_v        for the link's position u

A pose that is far from the prediction is left out. If it then keeps one offset from the robot's
own odometry, its source has relocalised.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.filters import kalman
from com_estimation.fusion.base import inertial
from com_estimation.fusion.base.inertial import THETA, P, V

_HISTORY, _SPACING_S = 256, 0.005
_JUMP_M, _JUMP_RAD, _JUMP_SD = 0.02, 0.05, 5.0  # a jump exceeds the first two by that many sd
_RELOCALISE_S, _STEADY_M = 1.0, 0.05
_FIRST_POSE_S = 0.1  # the first pose may be older than the filter's history by about this
_USUAL_ACCELERATION = 3.0  # m/s^2: what makes an old twist wrong

TRACKER = np.dtype(
    [
        ("link", "i8"),  # among `Setup.links`; -1 without a pose
        ("is_adopted", "i8"),  # odom has been laid on the pose's frame
        ("has_moved", "i8"),  # a pose other than the origin has been accepted
        ("since_s", "f8"),  # since the latest sample
        ("unused_s", "f8"),  # since the latest that was accepted
        ("jumped_s", "f8"),  # how long the samples have been left out
        ("jumps", "i8"),  # and how many have been
        ("steady_s", "f8"),  # how long they have been left out at one offset
        ("jump_yaw", "f8"),  # that offset, in the form of the next two
        ("jump", "f8", (3,)),
        ("yaw", "f8"),  # from the pose's frame to odom, after a relocalisation: first this turn
        ("shift", "f8", (3,)),
        ("position", "f8", (3,)),  # of the link after the latest correction
        ("rotation", "f8", (3, 3)),
        # A ring of the time, and the sums of the link's predicted moves and turns until then.
        ("travel", "f8", (_HISTORY, 7)),
        ("newest", "i8"),  # counts its entries; this one is the present row's
        ("position_source", kalman.CONSISTENCY, (3,)),
        ("rotation_source", kalman.CONSISTENCY, (3,)),
        ("twist_source", kalman.CONSISTENCY, (3,)),
    ]
)


def tracker_for(link: int) -> Array:
    tracker = np.zeros(1, TRACKER)
    tracker["link"], tracker["position"] = link, math.nan
    tracker["unused_s"] = math.inf
    tracker["position_source"] = kalman.consistency(3, max_inflation=400.0)
    tracker["rotation_source"] = tracker["twist_source"] = kalman.consistency(3)
    return tracker


@subroutine
def record_travel(tracker: Record, position: rot.Vec, rotation: rot.Mat, dt: float) -> None:
    """Note the link's pose as predicted for this row."""
    ring, newest = tracker["travel"], tracker["newest"]
    if newest == 0 or ring[newest % _HISTORY, 0] - ring[(newest - 1) % _HISTORY, 0] >= _SPACING_S:
        for i in range(7):
            ring[(newest + 1) % _HISTORY, i] = ring[newest % _HISTORY, i]
        tracker["newest"] += 1
    travel = ring[tracker["newest"] % _HISTORY]
    travel[0] += dt
    tracker["since_s"] += dt
    tracker["unused_s"] += dt
    if not math.isnan(tracker["position"][0]):
        move = rot.sub(position, rot.vec(tracker["position"], 0))
        rot.put_vec(travel, 1, rot.add(rot.vec(travel, 1), move))
        rot.put_vec(
            travel, 4, rot.add(rot.vec(travel, 4), rot.spin(rot.mat(tracker["rotation"]), rotation))
        )
    remember(tracker, position, rotation)


@subroutine
def remember(tracker: Record, position: rot.Vec, rotation: rot.Mat) -> None:
    rot.put_vec(tracker["position"], 0, position)
    rot.put_mat(tracker["rotation"], rotation)


@subroutine
def _pose_before(tracker: Record, age: float) -> tuple[rot.Vec, rot.Mat]:
    """The link's pose `age` seconds ago, or as far back as is known."""
    ring, newest = tracker["travel"], tracker["newest"]
    now = ring[newest % _HISTORY]
    then, later, earlier = now[0] - age, now, now
    for k in range(newest - 1, max(0, newest - _HISTORY), -1):
        if earlier[0] <= then:
            break
        later, earlier = earlier, ring[k % _HISTORY]
    part = max(0.0, then - earlier[0]) / max(later[0] - earlier[0], 1e-9)
    part = part if later[0] > earlier[0] else 0.0
    move = _since(rot.vec(now, 1), rot.vec(earlier, 1), rot.vec(later, 1), part)
    turn = _since(rot.vec(now, 4), rot.vec(earlier, 4), rot.vec(later, 4), part)
    rotation = rot.compose(rot.transpose(rot.from_rotvec(turn)), rot.mat(tracker["rotation"]))
    return rot.sub(rot.vec(tracker["position"], 0), move), rotation


@subroutine
def _since(now: rot.Vec, earlier: rot.Vec, later: rot.Vec, part: float) -> rot.Vec:
    return rot.sub(now, rot.add(earlier, rot.scale(rot.sub(later, earlier), part)))


@subroutine
def observe(
    noise: Record, kf: Record, feet: Array, tracker: Record, pose: Array, age: float
) -> bool:
    """Take in a new pose. True if odom has been moved onto the pose's frame."""
    position, rotation = _pose_before(tracker, age)
    given, given_axes = rot.vec(pose, 0), rot.quat_at(pose, 3)
    dt, tracker["since_s"] = tracker["since_s"], 0.0
    offset = rot.about_z(tracker["yaw"])
    z = rot.sub(rot.add(rot.rotate(offset, given), rot.vec(tracker["shift"], 0)), position)
    turn = _rotation_vector(rot.compose(rot.compose(offset, given_axes), rot.transpose(rotation)))
    is_origin = rot.norm(given) == 0.0

    if tracker["is_adopted"] and not _has_jumped(noise, kf, tracker, position, z):
        for axis in range(3):
            H, R = inertial.in_odom(P, position, axis, V + axis, -age), noise["pose_sd_m"] ** 2
            inertial.measure(kf, z[axis], H, R, dt, tracker["position_source"][axis])
        spread = math.sqrt(
            kf["P"][THETA, THETA] + kf["P"][THETA + 2, THETA + 2] + noise["pose_sd_rad"] ** 2
        )
        for axis in range(3 if rot.norm(turn) < _JUMP_RAD + _JUMP_SD * spread else 0):
            H, R = inertial.single(THETA + axis), noise["pose_sd_rad"] ** 2
            inertial.measure(kf, turn[axis], H, R, dt, tracker["rotation_source"][axis])
        tracker["unused_s"] = tracker["jumped_s"] = tracker["steady_s"] = 0.0
        tracker["has_moved"] |= not is_origin
        return False

    # The turn about z and the shift that lay the pose on the estimate.
    between = rot.compose(rotation, rot.transpose(given_axes))
    yaw = math.atan2(between[3] - between[1], between[0] + between[4])
    yaw = yaw if math.isfinite(yaw) else 0.0
    if tracker["is_adopted"]:
        miss = rot.sub(
            rot.add(
                rot.rotate(rot.about_z(tracker["jump_yaw"]), given), rot.vec(tracker["jump"], 0)
            ),
            position,
        )
        is_steady = tracker["jumped_s"] > 0.0 and not is_origin and rot.norm(miss) < _STEADY_M
        tracker["jumped_s"] += max(dt, 1e-6)
        tracker["jumps"] += 1
        tracker["steady_s"] = tracker["steady_s"] + dt if is_steady else 0.0
        if not is_steady:
            tracker["jump_yaw"] = yaw
            rot.put_vec(tracker["jump"], 0, rot.sub(position, rot.rotate(rot.about_z(yaw), given)))
        if tracker["steady_s"] < _RELOCALISE_S:
            return False
    tracker["unused_s"] = tracker["jumped_s"] = tracker["steady_s"] = 0.0
    is_back = rot.norm(rot.sub(position, given)) < _STEADY_M
    if tracker["has_moved"] and not (noise["follow_relocalisation"] or is_back):
        tracker["yaw"] = yaw
        rot.put_vec(tracker["shift"], 0, rot.sub(position, rot.rotate(rot.about_z(yaw), given)))
        return False
    _adopt(
        noise,
        kf,
        feet,
        tracker,
        rot.about_z(-yaw),
        rot.sub(given, rot.rotate(rot.about_z(-yaw), position)),
    )
    tracker["has_moved"] |= not is_origin
    return True


@subroutine
def _rotation_vector(r: rot.Mat) -> rot.Vec:
    """It is exact for small turns, and long for all others."""
    sine = rot.spin(rot.IDENTITY, r)
    return sine if r[0] + r[4] + r[8] > 1.0 else (math.pi, 0.0, 0.0)


@subroutine
def _has_jumped(noise: Record, kf: Record, tracker: Record, position: rot.Vec, z: rot.Vec) -> bool:
    has_jumped = False
    for axis in range(3):
        H = inertial.in_odom(P, position, axis, P, 0.0)
        R = tracker["position_source"][axis]["inflation"] * noise["pose_sd_m"] ** 2
        has_jumped |= abs(z[axis]) > _JUMP_M + _JUMP_SD * math.sqrt(
            inertial.covariance(kf, H, H) + R
        )
    return has_jumped


@subroutine
def _adopt(
    noise: Record, kf: Record, feet: Array, tracker: Record, turn: rot.Mat, shift: rot.Vec
) -> None:
    """Move the state into the pose's frame, where it is as uncertain as one pose."""
    tilt_sd = math.sqrt(kf["P"][THETA, THETA])
    H = inertial.in_odom(V, rot.vec(kf["v"], 0), 0, V, 0.0)
    velocity_sd = math.sqrt(inertial.covariance(kf, H, H))
    rot.put_mat(kf["R"], rot.compose(turn, rot.mat(kf["R"])))
    rot.put_vec(kf["v"], 0, rot.rotate(turn, rot.vec(kf["v"], 0)))
    rot.put_vec(kf["p"], 0, rot.add(rot.rotate(turn, rot.vec(kf["p"], 0)), shift))
    kf["floor"] += shift[2]
    inertial.start(noise, kf, feet, tilt_sd, velocity_sd)
    inertial.add_turn(kf, feet, kf["P"], (0.0, 0.0, noise["pose_sd_rad"] ** 2))
    for axis in range(3):
        kf["P"][P + axis, P + axis] += (noise["pose_sd_m"] + velocity_sd * _FIRST_POSE_S) ** 2
    for f in range(len(feet)):
        feet[f]["foothold"] += shift[2]
    tracker["is_adopted"], tracker["yaw"] = 1, 0.0
    for k in range(_HISTORY):
        entry = tracker["travel"][k]
        rot.put_vec(entry, 1, rot.rotate(turn, rot.vec(entry, 1)))
        rot.put_vec(entry, 4, rot.rotate(turn, rot.vec(entry, 4)))
    rot.put_vec(tracker["shift"], 0, rot.ZERO)


@subroutine
def observe_twist(
    noise: Record, kf: Record, tracker: Record, z: rot.Vec, age: float, dt: float
) -> None:
    """`z` is the link's velocity less the estimate's, turned from the link's axes into odom's."""
    R = noise["twist_sd_m_s"] ** 2 + (_USUAL_ACCELERATION * age) ** 2
    for axis in range(3):
        inertial.measure(
            kf, z[axis], inertial.single(V + axis), R, dt, tracker["twist_source"][axis]
        )
