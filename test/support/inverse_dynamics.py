"""Pinocchio's inverse dynamics of a simulated Motion, as an independent reference."""

import numpy as np
import pinocchio as pin
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation


def model_of(body):
    """The body behind three sliding and three turning joints; and each link's joint and place."""
    model, parent, here = pin.Model(), 0, pin.SE3.Identity()
    model.gravity.linear = np.array([0.0, 0.0, -9.80665])
    for name in ("PX", "PY", "PZ", "RZ", "RY", "RX"):
        parent = model.addJoint(parent, getattr(pin, f"JointModel{name}")(), here, name)
    places = {}
    for link in body.links:
        joint, at = places[link.parent] if link.parent else (parent, here)
        at = at * pin.SE3(link.rotation, link.origin)
        if link.kind != "fixed":
            sliding = link.kind == "prismatic"
            kind = pin.JointModelPrismaticUnaligned if sliding else pin.JointModelRevoluteUnaligned
            joint, at = model.addJoint(joint, kind(link.axis), at, link.joint), here
        model.appendBodyToJoint(joint, pin.Inertia(link.mass, link.com, link.inertia), at)
        places[link.name] = (joint, at)
    return model, places


def states(motion, rows):
    """Positions, velocities and accelerations of that model's joints."""
    turns = Rotation.from_matrix(motion.rotation[:, 0]).as_euler("ZYX")
    q = np.hstack([motion.position[:, 0], turns, motion.joints])
    spline = make_interp_spline(motion.time, q, k=5)
    return zip(*(spline(motion.time[rows], order) for order in range(3)), strict=True)


def whole_body(motion, rows):
    """CoM, its velocity, angular momentum, and the external wrench about the origin."""
    model, _ = model_of(motion.body)
    data, found = model.createData(), []
    for q, v, a in states(motion, rows):
        momentum = pin.computeCentroidalMomentum(model, data, q, v).angular.copy()
        pin.centerOfMass(model, data, q, v)
        com, velocity = data.com[0].copy(), data.vcom[0].copy()
        pin.rnea(model, data, q, v, a)
        pin.forwardKinematics(model, data, q)
        found.append(np.r_[com, velocity, momentum, data.oMi[1].act(data.f[1]).vector])
    return np.split(np.array(found), (3, 6, 9), axis=1)


def joint_moments(motion, rows):
    """Ankle, knee, hip, lumbar and thoracic moments, with half the ground's wrench on each foot."""
    model, places = model_of(motion.body)
    data, found = model.createData(), []
    for (q, v, a), wrench in zip(states(motion, rows), whole_body(motion, rows)[3], strict=True):
        pin.forwardKinematics(model, data, q)
        forces = pin.StdVec_Force([pin.Force.Zero() for _ in range(model.njoints)])
        for foot in (places["left_foot"][0], places["right_foot"][0]):
            forces[foot] = data.oMi[foot].actInv(pin.Force(wrench / 2))
        torques = dict(
            zip(list(model.names)[1:], pin.rnea(model, data, q, v, a, forces), strict=True)
        )
        legs = [
            torques[f"left_{j}_pitch"] + torques[f"right_{j}_pitch"]
            for j in ("ankle", "knee", "hip")
        ]
        found.append(
            [legs[0], -legs[1], legs[2], -torques["lumbar_pitch"], -torques["thoracic_pitch"]]
        )
    return np.array(found)
