"""Where on the body a sensor sits, from its frame_id, the URDF and /tf_static."""

from typing import NamedTuple

import numpy as np

from com_estimation.body.human import SEGMENTS
from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.samples import Array
from com_estimation.estimators.stage import Setup
from com_estimation.inputs.frames import Frames

_PERSON_FEET = ("left_foot", "right_foot", "left_sole", "right_sole")


class Place(NamedTuple):
    """The pose of a frame in a link."""

    link: str
    rotation: Array
    position: Array


def place_of(frame: str, frames: Frames, body: Body) -> Place | None:
    """The first link at or above `frame`. The root of a body that is fixed is the world."""
    for name, pose in frames.chain(frame).items():
        if name in body.index and not (body.fixed_base and body.index[name] == 0):
            return Place(name, *pose)
    return None


def seen_from(link: str, place: Place, body: Body) -> Place | None:
    """The same place in another link, if the two are rigidly joined."""
    if place.link == link:
        return place
    if body.rigid_part(link) != body.rigid_part(place.link):
        return None
    (rotation,), (origin,) = link_poses(body, np.zeros(len(body.joint_names)))
    to, of = body.index[link], body.index[place.link]
    position = origin[of] + rotation[of] @ place.position - origin[to]
    return Place(link, rotation[to].T @ rotation[of] @ place.rotation, rotation[to].T @ position)


def sole_at(body: Body, link: str) -> int | None:
    """The index of the sole on the foot that `link` is part of, toes included."""
    above = body.ancestry(link) if link in body.index else []
    return next((k for k, s in enumerate(body.soles) if body.rigid_part(s.link) in above), None)


def link_for(kind: str, frame: str, frames: Frames, body: Body | None) -> str | None:
    """The link that an IMU's frame leads to, or the foot that a wrench's does.

    Without a body, the links are those of a person.
    """
    if body is None:
        known = SEGMENTS if kind == "imu" else _PERSON_FEET
        return next((name for name in frames.chain(frame) if name in known), None)
    place = place_of(frame, frames, body)
    if place is None or (kind == "wrench" and sole_at(body, place.link) is None):
        return None
    return place.link


def upright_rotations(setup: Setup) -> Array:
    """The rotation of each IMU's link when the joints are at zero and the feet point along +x."""
    body = setup.body
    if body is None:
        return np.tile(np.eye(3), (len(setup.imus), 1, 1))
    (rotation,), _ = link_poses(body, np.zeros(len(body.joint_names)))
    facing = 0.0
    if body.soles:
        sole = body.soles[0]
        facing = rot.heading(rot.mat(rotation[body.index[sole.link]] @ sole.axes))
    turn = np.reshape(rot.about_z(-facing), (3, 3))
    return np.asarray(turn @ rotation[[body.index[name] for name in setup.imus]])
