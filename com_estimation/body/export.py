"""Writes a Body as URDF."""

import xml.etree.ElementTree as ET

import numpy as np

from com_estimation.body.tree import MOVING, Body, Link
from com_estimation.core.angles import matrix_rpy
from com_estimation.core.samples import Array

_DENSITY = 1050.0  # kg/m^3, for the size of the ball drawn at each CoM
_UNLIMITED = {"lower": "-1e3", "upper": "1e3", "effort": "1e6", "velocity": "1e3"}


def to_urdf(body: Body) -> str:
    """Geometry and inertia are exact; each link is drawn as a ball, and joints have no limits."""
    robot = ET.Element("robot", name=body.name)
    for link in body.links:
        element = ET.SubElement(robot, "link", name=link.name)
        if link.mass > 0:
            _add_mass(element, link)
        if link.parent is not None:
            _add_joint(robot, link, link.parent)
    ET.indent(robot)
    return f'<?xml version="1.0"?>\n{ET.tostring(robot, encoding="unicode")}\n'


def _text(values: Array | float) -> str:
    return " ".join(repr(float(value) + 0.0) for value in np.atleast_1d(values))


def _add_mass(element: ET.Element, link: Link) -> None:
    inertial = ET.SubElement(element, "inertial")
    ET.SubElement(inertial, "origin", xyz=_text(link.com), rpy="0 0 0")
    ET.SubElement(inertial, "mass", value=_text(link.mass))
    upper = {f"i{'xyz'[i]}{'xyz'[j]}": link.inertia[i, j] for i in range(3) for j in range(i, 3)}
    ET.SubElement(inertial, "inertia", {name: _text(value) for name, value in upper.items()})
    visual = ET.SubElement(element, "visual")
    ET.SubElement(visual, "origin", xyz=_text(link.com), rpy="0 0 0")
    radius = (3 * link.mass / (4 * np.pi * _DENSITY)) ** (1 / 3)
    ET.SubElement(ET.SubElement(visual, "geometry"), "sphere", radius=f"{radius:.4f}")


def _add_joint(robot: ET.Element, link: Link, parent: str) -> None:
    joint = ET.SubElement(robot, "joint", name=link.joint, type=link.kind)
    ET.SubElement(joint, "parent", link=parent)
    ET.SubElement(joint, "child", link=link.name)
    ET.SubElement(joint, "origin", xyz=_text(link.origin), rpy=_text(matrix_rpy(link.rotation)))
    if link.kind in MOVING:
        ET.SubElement(joint, "axis", xyz=_text(link.axis))
    if link.kind in ("revolute", "prismatic"):
        ET.SubElement(joint, "limit", _UNLIMITED)
    if mimic := link.mimic:
        gain, offset = _text(mimic.gain), _text(mimic.offset)
        ET.SubElement(joint, "mimic", joint=mimic.joint, multiplier=gain, offset=offset)
