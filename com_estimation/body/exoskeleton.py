"""Joins a person and the exoskeleton they wear into one tree."""

from dataclasses import replace

import numpy as np

from com_estimation.body.human import SEGMENTS
from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body, Link, Mimic
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.errors import RigError
from com_estimation.core.samples import Array
from com_estimation.rig.subject import Exoskeleton


def wear(person: Body, device: Body, how: Exoskeleton) -> Body:
    """The person stands upright in the device, whose joints are at zero, and is strapped in.

    An attached link then moves rigidly with its segment. The device's base is attached to the
    pelvis unless the rig says otherwise. Where names clash, the device's link gets the prefix
    `exo_` and the person's joint the prefix `person_`, so that sensors keep their names.
    """
    _check(person, device, how)
    base = device.links[1 if device.fixed_base else 0]
    attach = {base.name: "pelvis", **how.attach}
    (rotation,), (position,) = link_poses(device, np.zeros(len(device.joint_names)))
    _, (upright,) = link_poses(person, np.zeros(len(person.joint_names)))
    at_base = device.index[base.name]
    turn = rpy_matrix(how.rpy_deg, degrees=True) @ rotation[at_base].T

    def renamed(name: str) -> str:
        return f"exo_{name}" if name in person.index else name

    links = []
    for link in person.links:
        coupling = how.couple.get(link.joint)
        mimic = Mimic(coupling.joint, coupling.gain, coupling.offset_rad) if coupling else None
        joint = f"person_{link.joint}" if link.joint in device.joint_names else link.joint
        links.append(replace(link, joint=joint, mimic=mimic))
    for i, link in list(enumerate(device.links))[at_base:]:
        name = renamed(link.name)
        if link.name not in attach:
            parent = base.name if link.parent == device.links[0].name else link.parent
            links.append(replace(link, name=name, parent=renamed(parent or "")))
            continue
        segment = attach[link.name]
        origin = how.position_m + turn @ (position[i] - position[at_base])
        strap = Link(
            name,
            segment,
            f"{name}_strap",
            origin=origin - upright[person.index[segment]],
            rotation=turn @ rotation[i],
        )
        links.append(replace(strap, mass=link.mass, com=link.com, inertia=link.inertia))
        if link.joint in device.joint_names:  # an empty link keeps the encoder in the tree
            links.append(Link(f"{name}_encoder", segment, link.joint, link.kind))
    return replace(person, name=f"{person.name}_in_{device.name}", links=tuple(links))


def lumped(wearer: Body) -> Body:
    """A person whose segments have taken on the mass and the inertia of what they carry.

    The device's links stay, without mass. An unstrapped one counts with its joint at zero.
    """
    (rotation,), (position,) = link_poses(wearer, np.zeros(len(wearer.joint_names)))
    parts: dict[str, list[tuple[float, Array, Array]]] = {name: [] for name in SEGMENTS}
    for link, r, origin in zip(wearer.links, rotation, position, strict=True):
        segment = next(name for name in wearer.ancestry(link.name) if name in parts)
        back = rotation[wearer.index[segment]].T
        centre = back @ (origin + r @ link.com - position[wearer.index[segment]])
        parts[segment].append((link.mass, centre, back @ r @ link.inertia @ r.T @ back.T))

    def loaded(link: Link) -> Link:
        if link.name not in parts:
            return replace(link, mass=0.0, inertia=np.zeros((3, 3)))
        masses, centres, inertias = map(np.array, zip(*parts[link.name], strict=True))
        com = masses @ centres / masses.sum()
        spread = (masses * (centres - com).T) @ (centres - com)  # the parallel-axis theorem
        inertia = inertias.sum(axis=0) + np.trace(spread) * np.eye(3) - spread
        return replace(link, mass=float(masses.sum()), com=com, inertia=inertia)

    return replace(wearer, links=tuple(map(loaded, wearer.links)))


def _check(person: Body, device: Body, how: Exoskeleton) -> None:
    wanted = [
        ("attach", how.attach, device.index, "a link of the URDF"),
        ("attach", how.attach.values(), SEGMENTS, "a segment"),
        ("couple", how.couple, person.joint_names, "a joint of the person"),
        ("couple", [c.joint for c in how.couple.values()], device.joint_names, "a URDF joint"),
    ]
    for section, names, known, what in wanted:
        for name in names:
            if name not in known:
                raise RigError(
                    f"exoskeleton.{section} names {name}, which is not {what}. "
                    f"Choose from: {', '.join(known)}."
                )
