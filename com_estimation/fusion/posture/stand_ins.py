"""Which sensor orients each link, and what stands in when that one is missing."""

import numpy as np

from com_estimation.body.human import SIDES
from com_estimation.body.tree import Body
from com_estimation.core.samples import Array

# How a link follows a sensor: as it is; upright with its heading; or as a shank follows its thigh,
# which is straight while the thigh trails and upright while the knee is ahead of the hip.
COPY, LEVEL, KNEE = range(3)
_TRUNK = ("pelvis", "abdomen", "torso")
POSE = "<pose>"


def choices_for(body: Body, imus: tuple[str, ...], has_root_pose: bool) -> Array:
    """(links, choices, 2): a sensor's index and the way to follow it, best first; -1 ends a list.

    The root pose counts as the sensor after the IMUs. A link with no choice follows its joint.
    """
    sensors = [*imus, POSE] if has_root_pose else list(imus)
    wishes = _for_person(sensors) if body.is_person else {}
    if not body.is_person:
        nearest = sorted(imus, key=lambda name: len(body.ancestry(name)))
        wishes[body.links[0].name] = [(POSE, COPY), *((name, COPY) for name in nearest)]
    table = np.full((len(body.links), 2 * len(sensors) + 1, 2), -1, np.int64)
    for row, link in zip(table, body.links, strict=True):
        wanted = dict.fromkeys([(link.name, COPY), *wishes.get(link.name, [])])
        found = [(sensors.index(name), how) for name, how in wanted if name in sensors]
        row[: len(found)] = np.reshape(found, (-1, 2))
    return table


def _for_person(sensors: list[str]) -> dict[str, list[tuple[str, int]]]:
    level = [(name, LEVEL) for name in (*_TRUNK, POSE, *sensors)]
    wishes = {
        "pelvis": [(POSE, COPY), ("abdomen", COPY), ("torso", COPY), *level],
        "abdomen": [("torso", COPY)],
    }
    for side, other in (SIDES, SIDES[::-1]):
        thighs, shanks = ([f"{s}_{part}" for s in (side, other)] for part in ("thigh", "shank"))
        wishes[thighs[0]] = [*((name, COPY) for name in (*thighs, *shanks)), *level]
        wishes[shanks[0]] = [(shanks[1], COPY), *((name, KNEE) for name in thighs), *level]
        wishes[f"{side}_foot"] = [*((name, LEVEL) for name in (shanks[0], thighs[0])), *level]
    return wishes


def measured_joints(body: Body) -> Array:
    """For each link, the column of the encoder that makes a stand-in needless; else -1."""
    columns = np.full(len(body.links), -1, np.int64)
    if body.is_person:
        for i, link in enumerate(body.links):
            if link.joint.endswith("_yaw") and link.parent:
                pitch = body[body.ancestry(link.name)[2]]
                joint = pitch.mimic.joint if pitch.mimic else pitch.joint
                columns[i] = body.joint_names.index(joint) if joint in body.joint_names else -1
    return columns
