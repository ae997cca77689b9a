"""Decodes the two messages that the viewer shows. A damaged one raises ValueError."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.wire.cdr import Cursor


@dataclass(frozen=True)
class Scene:
    """com_estimation/Scene. Whatever is not valid is NaN here, so that it cannot be shown."""

    com: Array
    velocity: Array
    cop: Array
    capture_point: Array
    margin: float
    cop_estimated: bool
    positions: Array  # (links, 3)
    rotations: Array  # (links, 3, 3)
    polygon: Array  # (corners, 2)
    floor: float
    is_person: bool
    links: tuple[str, ...]
    parents: Array


class Status(NamedTuple):
    node: str
    source: str
    level: int
    message: str


def decode_scene(raw: bytes) -> Scene:
    cursor = Cursor(raw)
    cursor.frame()
    numbers = np.array(cursor.doubles(49))
    *valid, estimated = raw[cursor.skip(1, 6) :][:6]
    parts = (numbers[:3], numbers[3:6], numbers[42:45], numbers[45:48], numbers[48:])
    com, velocity, cop, capture, margin = (
        part if flag else np.full(len(part), np.nan)
        for part, flag in zip(parts, valid, strict=True)
    )
    positions, rotations, polygon = (np.array(cursor.doubles(cursor.count())) for _ in range(3))
    (floor,), is_person, links = cursor.doubles(1), bool(raw[cursor.skip(1)]), cursor.texts()
    count = cursor.count()
    parents = np.frombuffer(raw, cursor.order + "i4", count, cursor.skip(4, count))
    if count != len(links) or (parents >= count).any():
        raise ValueError("parents do not fit the links")
    polygon = polygon.reshape(-1, 2)[: None if valid[0] or valid[2] else 0]
    if not valid[0] or not positions.size:
        positions, rotations = np.full(3 * count, np.nan), np.full(9 * count, np.nan)
    return Scene(
        *(com, velocity, cop, capture),
        margin=float(margin[0]),
        cop_estimated=bool(estimated),
        positions=positions.reshape(count, 3),
        rotations=rotations.reshape(count, 3, 3),
        polygon=polygon[np.isfinite(polygon).all(axis=1)],
        floor=floor if np.isfinite(floor) else 0.0,
        is_person=is_person,
        links=links,
        parents=parents,
    )


def decode_diagnostics(raw: bytes) -> list[Status]:
    cursor = Cursor(raw)
    cursor.frame()
    statuses = []
    for _ in range(cursor.count()):
        level, name, message, _ = raw[cursor.skip(1)], cursor.text(), cursor.text(), cursor.text()
        for _ in range(2 * cursor.count()):
            cursor.text()
        node, _, source = name.partition(": ")
        statuses.append(Status(node, source or node, level, message))
    return statuses
