"""Finds a robot's feet in its tree, and their soles in its collision shapes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from com_estimation.body.kinematics import centre_of_mass, link_poses
from com_estimation.body.shapes import footprint, lowest_points
from com_estimation.body.tree import MOVING, Body, Shape, Sole
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.errors import RigError
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.rig.subject import Feet

_SIDE = r"(l|r|left|right|[lr][fh]|[fhr][lr])"
_FOOT_NAMES = [
    re.compile(rf"({_SIDE}_{part}|{part}_{_SIDE})(_link)?", re.IGNORECASE)
    for part in ("sole", "foot", "ankle_roll", "ankle")
]
_ON_SOLE = re.compile("sole|contact", re.IGNORECASE)
_NOT_A_FOOT = re.compile("hand|finger|thumb|gripper|wrist|elbow|wheel|caster", re.IGNORECASE)
_LEG_JOINTS = 2  # a leg has at least so many of its own
_SAME_LEVEL = 0.15  # of the CoM's height: how far above the lowest foot another may end
_POINT_FOOT = 0.08  # of the CoM's height: a shorter footprint is a point
_LEVEL = 0.7  # the cosine of the most that a sole tilts while the joints are at zero


class _Neutral:
    """A body with its joints at zero, in the axes of its root."""

    def __init__(self, body: Body) -> None:
        rotation, position = link_poses(body, np.zeros(len(body.joint_names)))
        self.body, self.com = body, centre_of_mass(body, rotation, position)[0]
        self.rotation = dict(zip(body.index, rotation[0], strict=True))
        self.position = dict(zip(body.index, position[0], strict=True))

    def carried_by(self, name: str) -> list[str]:
        """The links that are fixed to `name`, and those that hang from them, such as toes."""
        part = self.body.rigid_part(name)
        return [k for k in self.body.index if part in self.body.ancestry(k)]

    def shapes(self, name: str) -> list[Shape]:
        """The collision shapes of `carried_by(name)`, in the frame of `name`."""
        back, found = self.rotation[name].T, []
        for link in self.carried_by(name):
            turn = back @ self.rotation[link]
            shift = back @ (self.position[link] - self.position[name])
            found += [
                replace(s, position=shift + turn @ s.position, rotation=turn @ s.rotation)
                for s in self.body[link].shapes
            ]
        return found


def find_soles(body: Body, feet: Feet, force_frames: Sequence[str] = ()) -> tuple[Sole, ...]:
    """The rig's links; else those named like feet; else the ends of the legs; else the links
    that carry force sensors. What the rig says of the soles overrides the collision shapes."""
    for name in feet.links:
        if name not in body.index:
            raise RigError(f"feet.links names {name}, which is not a link of the URDF.")
    neutral = _Neutral(body)
    sensed = sorted({frame for frame in force_frames if frame in body.index})
    named = ([k for k in body.index if pattern.fullmatch(k)] for pattern in _FOOT_NAMES)
    names = list(feet.links) or next((found for found in named if len(found) >= 2), [])
    names = names or [_sole_link(neutral, end, sensed) for end in _leg_ends(neutral)] or sensed
    if not names:
        return ()
    to_com = neutral.com - np.mean([neutral.position[name] for name in names], axis=0)
    return tuple(_sole(neutral, name, to_com, feet, has_points=len(names) > 2) for name in names)


def _leg_ends(neutral: _Neutral) -> list[str]:
    """The last rigid parts of the limbs that reach lowest, if the body could stand on them."""
    body = neutral.body
    depth = {k: neutral.com[2] - neutral.position[k][2] for k in body.index}
    height, ends = max(depth.values()), list[str]()
    # The children come first, so that an ankle's last joint wins over others at its height.
    for name in sorted(body.index, key=lambda k: (-round(depth[k], 3), -body.index[k])):
        if depth[name] <= (1 - _SAME_LEVEL) * height:
            break
        if all(_is_own_limb(body, name, end) for end in ends):
            ends.append(body.rigid_part(name))
    if len(ends) < 2 or any(_NOT_A_FOOT.search(k) for end in ends for k in body.ancestry(end)):
        return []
    middle = np.mean([neutral.position[end] for end in ends], axis=0)
    is_over_them = np.linalg.norm((neutral.com - middle)[:2]) < height / 2
    return sorted((_behind_toe(neutral, end) for end in ends), key=str.lower) * bool(is_over_them)


def _is_own_limb(body: Body, name: str, other: str) -> bool:
    """Whether each of two links has a leg's joints that the other does not share."""
    ours, theirs = set(body.ancestry(name)), set(body.ancestry(other))
    own = (sum(body[k].kind in MOVING for k in links) for links in (ours - theirs, theirs - ours))
    return min(own) >= _LEG_JOINTS


def _behind_toe(neutral: _Neutral, end: str) -> str:
    """The foot, if `end` is a toe hinged ahead of it. Some robots call the whole foot a toe."""
    foot = neutral.body.rigid_part(neutral.body[end].parent or end)
    step = neutral.position[end] - neutral.position[foot]
    is_ahead = np.linalg.norm(step[:2]) > max(abs(step[2]), 0.03)
    return foot if "toe" in end.lower() and is_ahead else end


def _sole_link(neutral: _Neutral, foot: str, sensed: Sequence[str]) -> str:
    """Among the links fixed to a foot: a force sensor's, or one named as its sole; else the foot
    itself if it has collision shapes, and the lowest if it has none."""
    fixed = [k for k in neutral.body.index if neutral.body.rigid_part(k) == foot]
    marked = [k for k in fixed if k in sensed] + [k for k in fixed if _ON_SOLE.search(k)]
    if marked or neutral.shapes(foot):
        return (*marked, foot)[0]
    return min(fixed, key=lambda k: round(neutral.position[k][2], 2))


def _sole(neutral: _Neutral, name: str, to_com: Array, feet: Feet, has_points: bool) -> Sole:
    shapes, upright = neutral.shapes(name), neutral.rotation[name].T @ _upright(to_com)
    if feet.rpy_deg is not None:
        axes = rpy_matrix(feet.rpy_deg, degrees=True)
    else:
        axes = _flattest(shapes, np.eye(3) if upright[2, 2] > _LEVEL else upright)
    is_placed = has_points or bool(_ON_SOLE.search(name))
    sole = Sole(name, np.zeros(3), 0.0, 0.0, axes, is_point=has_points, is_placed=is_placed)
    if shapes:
        centre, length, width = footprint(shapes, axes)
        is_point = max(length, width) < _POINT_FOOT * np.linalg.norm(to_com)
        if is_point:
            radius = _radius_at(shapes, axes[:, 2])
            sole = Sole(name, centre + radius * axes[:, 2], 0.0, 0.0, axes, radius, is_point=True)
        else:
            sole = Sole(name, centre, length, width, axes)
        if centre @ axes[:, 2] > 0.005:  # they end above the link, so they are not the sole's
            sole = Sole(name, np.zeros(3), 0.0, 0.0, axes, 0.0, has_points, is_placed)
    if feet.centre_m is not None:
        sole = replace(sole, centre=np.array(feet.centre_m), is_placed=True)
    if feet.radius_m is not None:
        return replace(sole, length=0.0, width=0.0, radius=feet.radius_m, is_point=True)
    if feet.length_m or feet.width_m:
        size = feet.length_m or sole.length, feet.width_m or sole.width
        return replace(sole, length=size[0], width=size[1], radius=0.0, is_point=False)
    return sole


def _upright(to_com: Array) -> Array:
    """Forward, left and up in the root's axes. Some models of people have y up."""
    if to_com[1] > _LEVEL * np.linalg.norm(to_com) > 0 and to_com[1] > 4 * abs(to_com[2]):
        return rpy_matrix((-90, 0, 0), degrees=True)
    return np.eye(3)


def _flattest(shapes: Sequence[Shape], level: Array) -> Array:
    """`level`, or those axes tipped onto a face of a shape if more then touches the floor."""
    options = [level]
    for normal in (sign * axis for s in shapes for axis in s.rotation.T for sign in (1, -1)):
        if normal @ level[:, 2] > _LEVEL:
            forward = np.cross(level[:, 1], normal)
            forward /= np.linalg.norm(forward)
            options.append(np.column_stack([forward, np.cross(normal, forward), normal]))
    if len(options) == 1:
        return level
    return max(options, key=lambda axes: round(sum(footprint(shapes, axes)[1:]), 2))


def _radius_at(shapes: Sequence[Shape], up: Array) -> float:
    """The radius of the round shape that touches the floor; 0 for a corner."""
    lowest = min(shapes, key=lambda shape: (lowest_points(shape, up) @ up).min())
    is_upright_rod = lowest.kind == "cylinder" and abs(lowest.rotation[:, 2] @ up) > _LEVEL
    return 0.0 if lowest.kind == "box" or is_upright_rod else float(lowest.half_size[0])


def feet_problems(body: Body, has_pose: bool, has_foot_sensors: bool) -> list[Problem]:
    """What the URDF leaves unknown about how the body stands, with the rig line that mends it."""
    texts, names = [], ", ".join(sole.link for sole in body.soles)
    if body.fixed_base and not (has_pose or has_foot_sensors):
        if body.soles:
            texts.append(
                f"the URDF pins the base to {body.links[0].name}, so the robot is taken to hang "
                "there. If it stands on its feet, set floating_base: true."
            )
    elif not body.soles and not body.fixed_base:
        lost = "there is no margin" if has_pose else "the root stays at the origin"
        texts.append(f"no feet were found, so {lost}. Name them: feet.links: [<left>, <right>].")
    if not all(sole.is_placed for sole in body.soles):
        texts.append(
            f"{names} have no box, sphere, cylinder or capsule to collide with, so the floor is "
            "put at their origins. Give the middle of the sole in that link: "
            "feet.centre_m: [x, y, z]; and feet.rpy_deg if it is not level with the joints at zero."
        )
    if not all(sole.is_point or sole.length * sole.width > 0 for sole in body.soles):
        texts.append(
            f"the size of the soles of {names} is unknown, so the margin is too. "
            "Give feet.length_m and feet.width_m, or feet.radius_m for point feet."
        )
    return [Problem("body", WARNING, text) for text in texts]
