"""A branched chain of rigid links."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from com_estimation.core.angles import rpy_matrix as rpy_matrix
from com_estimation.core.samples import Array

MOVING = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Mimic:
    joint: str
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Shape:
    """A collision shape in its link. The axis of a cylinder or capsule is its z."""

    kind: str  # box, sphere, cylinder or capsule
    half_size: Array  # of a box; else the radius twice, and half the length of the straight part
    position: Array
    rotation: Array


@dataclass(frozen=True, eq=False)
class Link:
    """A link together with the joint that carries it."""

    name: str
    parent: str | None = None
    joint: str = ""
    kind: str = "fixed"  # or one of MOVING
    origin: Array = field(default_factory=lambda: np.zeros(3))  # of the joint, in the parent
    rotation: Array = field(default_factory=lambda: np.eye(3))
    axis: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    mimic: Mimic | None = None
    mass: float = 0.0
    com: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))  # about `com`, link axes
    shapes: tuple[Shape, ...] = ()


@dataclass(frozen=True, eq=False)
class Sole:
    """A rectangle that bears on the floor, or a ball that touches it `radius` below `centre`."""

    link: str
    centre: Array
    length: float  # 0 when the size is unknown
    width: float
    axes: Array = field(default_factory=lambda: np.eye(3))  # forward, left and up, in the link
    radius: float = 0.0
    is_point: bool = False  # it bears no moment, and holds no heading
    is_placed: bool = True  # False if `centre` is only the link's origin, for want of better


@dataclass(frozen=True, eq=False)
class Body:
    """Links in an order that puts each after its parent; the first is the root."""

    name: str
    links: tuple[Link, ...]
    soles: tuple[Sole, ...] = ()
    is_person: bool = False  # has the segments of the generated human
    fixed_base: bool = False  # the root is the world

    @cached_property
    def index(self) -> dict[str, int]:
        return {link.name: i for i, link in enumerate(self.links)}

    def __getitem__(self, name: str) -> Link:
        return self.links[self.index[name]]

    @cached_property
    def mass(self) -> float:
        return float(sum(link.mass for link in self.links))

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        """The joints that move on their own, which leaves out mimic joints."""
        return tuple(k.joint for k in self.links if k.kind in MOVING and k.mimic is None)

    def ancestry(self, name: str) -> list[str]:
        """`name`, its parent, and so on up to the root."""
        chain = [name]
        while (parent := self[chain[-1]].parent) is not None:
            chain.append(parent)
        return chain

    def rigid_part(self, name: str) -> str:
        """The topmost link that `name` is fixed to."""
        return next((k for k in self.ancestry(name) if self[k].kind in MOVING), self.links[0].name)
