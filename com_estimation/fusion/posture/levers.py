"""How far the CoM moves per radian of each link and joint: what an unmeasured angle can hide."""

import numpy as np

from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import MOVING, Body
from com_estimation.core.samples import Array


def levers(body: Body, is_anchored: bool) -> tuple[Array, Array]:
    """Metres per radian for turning each link alone, and for each joint with all that it carries.

    They hold for the zero pose. When the feet anchor the body, a leg moves everything above it.
    """
    (rotation,), (position,) = link_poses(body, np.zeros(len(body.joint_names)))
    shares = np.array([link.mass for link in body.links]) / body.mass
    own = shares[:, None] * np.einsum("lij,lj->li", rotation, [link.com for link in body.links])
    carried = shares.copy()
    if is_anchored:
        for sole in body.soles:
            carried[body.index[sole.link]] -= 1 / len(body.soles)
    whole = own.copy()
    for i in range(len(body.links) - 1, 0, -1):
        parent = body.index[body.links[i].parent or ""]
        reach = carried[i] * (position[i] - position[parent])
        own[parent] += reach
        whole[parent] += reach + whole[i]
        carried[parent] += carried[i]

    by_joint = np.zeros(len(body.joint_names))
    for i, link in enumerate(body.links):
        if link.kind in MOVING:
            mimic = link.mimic
            column = body.joint_names.index(mimic.joint if mimic else link.joint)
            sliding = 0.1 * abs(carried[i])  # 0.1 m counts as a radian
            by_joint[column] += sliding if link.kind == "prismatic" else np.linalg.norm(whole[i])
    return np.linalg.norm(own, axis=1), by_joint
