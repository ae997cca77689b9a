"""Which sensor orients each link above the legs, and what stands in when that one is missing."""

import numpy as np

from com_estimation.body.human import SEGMENTS
from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body
from com_estimation.core.angles import matrix_quaternion
from com_estimation.core.samples import Array

CHOICE = np.dtype(
    [
        ("sensor", "i8"),  # an IMU's index, or their count for the root pose; -1 ends a list
        ("is_level", "?"),  # the link stays upright, and takes only the sensor's heading
        ("encoder", "i8"),  # the joint that makes this choice needless once it is seen; else -1
        ("mount", "f8", (4,)),  # the sensed link's quaternion in the zero pose
    ]
)

_TRUNK = ("pelvis", "abdomen", "torso")
_POSE = "<pose>"


def carrier_of(body: Body, link: str) -> str:
    """The person's segment that a link moves rigidly with, such as an exoskeleton's strut."""
    for name in body.ancestry(link):
        if name in SEGMENTS:
            return name
        if body[name].kind != "fixed":
            break
    return link


def choices_for(body: Body, imus: tuple[str, ...], has_root_pose: bool) -> Array:
    """(links, choices) of `CHOICE`, best first. A link with no choice follows its joint."""
    sensors = [carrier_of(body, name) if body.is_person else name for name in imus]
    sensors += [_POSE] * has_root_pose
    (neutral,), _ = link_poses(body, np.zeros(len(body.joint_names)))
    if body.is_person:
        level = [(name, True) for name in (*_TRUNK, _POSE, *sensors)]
        wishes = {
            "pelvis": [(_POSE, False), ("abdomen", False), ("torso", False), *level],
            "abdomen": [("torso", False)],
        }
    else:
        nearest = sorted(imus, key=lambda name: len(body.ancestry(name)))
        wishes = {body.links[0].name: [(name, False) for name in (_POSE, *nearest)]}
    table = np.zeros((len(body.links), 2 * len(sensors) + 1), CHOICE)
    table["sensor"] = -1
    for i, (row, link) in enumerate(zip(table, body.links, strict=True)):
        wanted = dict.fromkeys([(link.name, False), *wishes.get(link.name, [])])
        for c, (name, is_level) in enumerate(pair for pair in wanted if pair[0] in sensors):
            k = sensors.index(name)
            sensed = i if name == _POSE else body.index[imus[k]]
            mount = matrix_quaternion(neutral[i].T @ neutral[sensed])
            row[c] = k, is_level, -1 if name == link.name else _encoder(body, link.name), mount
    return table


def _encoder(body: Body, name: str) -> int:
    if not (body.is_person and body[name].joint.endswith("_yaw") and body[name].parent):
        return -1
    pitch = body[body.ancestry(name)[2]]
    joint = pitch.mimic.joint if pitch.mimic else pitch.joint
    return body.joint_names.index(joint) if joint in body.joint_names else -1
