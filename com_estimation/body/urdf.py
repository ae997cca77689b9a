"""Reads URDF into a Body."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.body import human
from com_estimation.body.macros import expand_xacro
from com_estimation.body.tree import MOVING, Body, Link, Mimic, Shape
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.errors import BodyError
from com_estimation.core.files import read_text
from com_estimation.core.samples import WORLD, Array

LIMIT_MB = 20
MAX_LINKS = 2000
_WORLD_LINKS = ("world", "map", WORLD)
_INERTIA = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")


def load_urdf(path: str | Path, xacro_args: Mapping[str, str] | None = None) -> Body:
    """Read a URDF or xacro file."""
    text = read_text(Path(path), BodyError, LIMIT_MB)
    if "<xacro:" in text or ("xmlns:xacro" in text and re.search(r"\$[{(]", text)):
        text = expand_xacro(text, Path(path), xacro_args)
    elif xacro_args:
        raise BodyError(f"{path} is a plain URDF, which takes no arguments. Remove xacro_args.")
    try:
        return parse_urdf(text)
    except BodyError as error:
        raise BodyError(f"{path}: {error}") from error


def parse_urdf(text: str) -> Body:
    """Links without an inertial weigh nothing. A `<sensor>` with a parent becomes such a link."""
    if len(text) > LIMIT_MB * 1e6:
        raise BodyError(f"the URDF is larger than the limit of {LIMIT_MB} MB.")
    try:
        robot = ET.fromstring(text.lstrip("\ufeff \t\n"))
    except ET.ParseError as error:
        raise BodyError(f"the URDF is not well-formed XML ({error}). Correct it.") from error
    if robot.tag != "robot":
        raise BodyError(f"the top element is <{robot.tag}>, not <robot>. Give a URDF or xacro.")
    links = {name: _link(name, element) for name, element in _named(robot, "link").items()}
    if len(links) > MAX_LINKS:
        raise BodyError(f"the URDF has {len(links)} links, and the limit is {MAX_LINKS}.")
    for name, element in _named(robot, "joint").items():
        _add_joint(links, name, element)
    for element in robot.findall("sensor"):
        name, parent = element.get("name", ""), _attribute(element, "parent", "link")
        if name and name not in links and parent in links:
            origin, rotation = _origin(element, f"sensor {name}")
            links[name] = Link(name, parent, f"{name}_mount", origin=origin, rotation=rotation)

    ordered = _resolve_mimics(_without_floating_root(_parents_first(links)))
    body = Body(robot.get("name", "robot"), tuple(ordered), fixed_base=_is_world(ordered[0]))
    if body.mass <= 0:
        raise BodyError("no link has a mass, so there is no centre of mass. Add <inertial>s.")
    is_ours = {*human.SEGMENTS, "left_sole", "right_sole"} <= set(links)
    return human.as_person(body) if body.name == human.NAME and is_ours else body


def _named(robot: ET.Element, tag: str) -> dict[str, ET.Element]:
    found: dict[str, ET.Element] = {}
    for element in robot.findall(tag):
        name = element.get("name", "")
        if not name or name in found:
            raise BodyError(f"each <{tag}> needs a name of its own; {name!r} is empty or repeated.")
        found[name] = element
    return found


def _attribute(element: ET.Element, tag: str, name: str, default: str = "") -> str:
    child = element.find(tag)
    return default if child is None else child.get(name, default)


def _numbers(element: ET.Element, tag: str, name: str, default: str, where: str) -> Array:
    text, count = _attribute(element, tag, name, default), len(default.split())
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.array([])
    if len(values) != count or not np.isfinite(values).all():
        raise BodyError(f'{where} has <{tag} {name}="{text[:60]}">. Give {count} finite number(s).')
    return values


def _origin(element: ET.Element, where: str) -> tuple[Array, Array]:
    rpy = _numbers(element, "origin", "rpy", "0 0 0", where)
    return _numbers(element, "origin", "xyz", "0 0 0", where), rpy_matrix(rpy)


def _link(name: str, element: ET.Element) -> Link:
    inertial, where = element.find("inertial"), f"link {name}"
    shapes = tuple(filter(None, (_shape(part, where) for part in element.findall("collision"))))
    if inertial is None:
        return Link(name, shapes=shapes)
    mass = float(_numbers(inertial, "mass", "value", "0", where)[0])
    if mass < 0:
        raise BodyError(f"{where} has the negative mass {mass:g}. Correct it.")
    com, axes = _origin(inertial, where)
    tensor = np.reshape([_numbers(inertial, "inertia", k, "0", where) for k in _INERTIA], (3, 3))
    return Link(name, mass=mass, com=com, inertia=axes @ tensor @ axes.T, shapes=shapes)


def _shape(collision: ET.Element, where: str) -> Shape | None:
    """None for a mesh, and for a shape that cannot be read: the masses do not depend on it."""
    kinds = ("box", "sphere", "cylinder", "capsule")
    kind = next((k for k in kinds if collision.find(f"geometry/{k}") is not None), None)
    tag = f"geometry/{kind}"
    try:
        if kind == "box":
            half_size = _numbers(collision, tag, "size", "0 0 0", where) / 2
        else:
            radius, length = (_numbers(collision, tag, k, "0", where) for k in ("radius", "length"))
            half_size = np.r_[radius, radius, length / 2]
        position, rotation = _origin(collision, where)
    except BodyError:
        return None
    return Shape(kind, half_size, position, rotation) if kind and half_size.min() >= 0 else None


def _add_joint(links: dict[str, Link], name: str, element: ET.Element) -> None:
    where, kind = f"joint {name}", element.get("type", "")
    parent, child = (_attribute(element, tag, "link") for tag in ("parent", "child"))
    for end in (parent, child):
        if end not in links:
            raise BodyError(f"{where} names the link {end!r}, which does not exist. Add it.")
    if links[child].parent is not None:
        raise BodyError(f"link {child} has two parents. Open the loop: a URDF is a tree.")
    axis, mimic = np.array([1.0, 0.0, 0.0]), None
    if kind in MOVING:
        axis = _numbers(element, "axis", "xyz", "1 0 0", where)
        if not axis.any():
            raise BodyError(f"{where} has a zero axis. Give it a direction.")
        if element.find("mimic") is not None:
            mimic = Mimic(
                _attribute(element, "mimic", "joint"),
                float(_numbers(element, "mimic", "multiplier", "1", where)[0]),
                float(_numbers(element, "mimic", "offset", "0", where)[0]),
            )
    origin, rotation = _origin(element, where)
    links[child] = replace(
        links[child],
        parent=parent,
        joint=name,
        kind=kind,
        origin=origin,
        rotation=rotation,
        axis=axis / np.linalg.norm(axis),
        mimic=mimic,
    )


def _parents_first(links: dict[str, Link]) -> list[Link]:
    children: dict[str | None, list[Link]] = {}
    for link in links.values():
        children.setdefault(link.parent, []).append(link)
    ordered = list(children.get(None, []))
    if len(ordered) != 1:
        roots = ", ".join(link.name for link in ordered[:5]) or "none"
        raise BodyError(f"a URDF needs one root link, and this has: {roots}. Join them.")
    for link in ordered:
        ordered += children.get(link.name, [])
    if len(ordered) < len(links):
        raise BodyError("some joints form a closed loop. Open it: a URDF is a tree.")
    return ordered


def _is_world(link: Link) -> bool:
    return link.name.lower() in _WORLD_LINKS


def _as_root(link: Link) -> Link:
    return Link(link.name, mass=link.mass, com=link.com, inertia=link.inertia, shapes=link.shapes)


def unpinned(body: Body) -> Body:
    """The body without its `world` link, so that its base moves freely."""
    if not body.fixed_base:
        return body
    world, base, *rest = body.links
    if any(link.parent == world.name for link in rest):
        raise BodyError(f"several links hang from {world.name}, so none is the floating base.")
    return replace(body, links=(_as_root(base), *rest), fixed_base=False)


def _without_floating_root(links: list[Link]) -> list[Link]:
    """A floating or planar joint under a massless root is the floating base itself."""
    below = [link for link in links if link.parent == links[0].name]
    if links[0].mass == 0 and len(below) == 1 and below[0].kind in ("floating", "planar"):
        links = [_as_root(below[0]), *links[2:]]
    for link in links:
        if link.kind not in (*MOVING, "fixed"):
            raise BodyError(
                f"joint {link.joint} has the type {link.kind!r}. Below the root, "
                "use fixed, revolute, continuous or prismatic joints."
            )
    return links


def _resolve_mimics(links: list[Link]) -> list[Link]:
    """Make every mimic joint refer to a joint that moves on its own."""
    moving = {link.joint: link for link in links if link.kind in MOVING}

    def resolved(link: Link) -> Link:
        mimic = Mimic(link.joint)
        for _ in moving:
            if mimic.joint not in moving:
                break
            step = moving[mimic.joint].mimic
            if step is None:
                return replace(link, mimic=mimic)
            mimic = Mimic(
                step.joint, mimic.gain * step.gain, mimic.gain * step.offset + mimic.offset
            )
        raise BodyError(f"joint {link.joint} mimics no joint that moves on its own. Correct it.")

    return [resolved(link) if link.mimic else link for link in links]
