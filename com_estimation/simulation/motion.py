"""The true movement of a body, and the forces that it takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from com_estimation.body.human import JOINTS
from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.signals import angular_velocity, derivative

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Motion:
    """The world pose of every link at evenly spaced times; the floor is z = 0.

    Everything else follows from Newton-Euler by numerical differentiation, so the poses must be
    smooth. Wrenches are (force, torque about the world origin) on the body, in world axes.
    """

    body: Body
    time: Array  # (n,) s
    rotation: Array  # (n, links, 3, 3)
    position: Array  # (n, links, 3)
    joints: Array  # (n, joints)
    external: Array | None = None  # (n, 6): a chair or a rail, which no sensor measures
    shares: Array | None = None  # (n, soles): each sole's part of the load; rows sum to 1
    pivots: Array | None = None  # (n, soles, 3): about where each bears; default its centre
    marks: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # named intervals

    @staticmethod
    def from_joints(
        body: Body,
        time: Array,
        joints: Array,
        root_position: Array | None = None,
        root_rotation: Array | None = None,
    ) -> "Motion":
        """From joint positions (n, joints) and the root's pose, (n, 3) and (n, 3, 3)."""
        given = None if root_rotation is None else {body.links[0].name: root_rotation}
        rotation, position = link_poses(body, joints, given)
        if root_position is not None:
            position += np.reshape(root_position, (-1, 1, 3))
        return Motion(body, time, rotation, position, joints)

    @staticmethod
    def from_segments(
        body: Body, time: Array, pelvis_position: Array, orientations: dict[str, Array]
    ) -> "Motion":
        """A person from world rotations (n, 3, 3). A segment left out follows its parent."""
        world = {"pelvis": np.broadcast_to(np.eye(3), (len(time), 3, 3)), **orientations}
        joints = np.zeros((len(time), len(body.joint_names)))
        for segment, (joint, parent) in JOINTS.items():
            if segment not in world:
                world[segment] = world[parent]
                continue
            r = np.swapaxes(world[parent], 1, 2) @ world[segment]
            pitch = body.joint_names.index(f"{joint}_pitch")
            joints[:, pitch] = np.unwrap(np.arctan2(r[:, 0, 2], r[:, 2, 2]))
            joints[:, pitch + 1] = -np.arcsin(np.clip(r[:, 1, 2], -1, 1))
            joints[:, pitch + 2] = np.unwrap(np.arctan2(r[:, 1, 0], r[:, 1, 1]))
        return Motion.from_joints(body, time, joints, pelvis_position, world["pelvis"])

    @property
    def dt(self) -> float:
        return float(self.time[1] - self.time[0])

    def orientation(self, link: str) -> Array:
        return self.rotation[:, self.body.index[link]]

    def point(self, link: str, offset: Array | Sequence[float] = (0.0, 0.0, 0.0)) -> Array:
        """The path (n, 3) of a point fixed in a link."""
        moved = np.einsum("nij,j->ni", self.orientation(link), np.asarray(offset, float))
        return np.asarray(self.position[:, self.body.index[link]] + moved)

    def during(self, mark: str) -> Array:
        """True (n,) inside the intervals of that name."""
        inside = np.zeros(len(self.time), bool)
        for start, end in self.marks.get(mark, ()):
            inside |= (self.time >= start) & (self.time <= end)
        return inside

    def momenta(self, links: Sequence[str]) -> tuple[float, Array, Array]:
        """The mass of some links, their CoM, and their angular momentum about it."""
        massive = [self.body[name] for name in links if self.body[name].mass > 0]
        mass = sum(link.mass for link in massive)
        centres = [self.point(link.name, link.com) for link in massive]
        com = np.tensordot([link.mass / mass for link in massive], centres, 1)
        momentum = np.zeros_like(com)
        for link, centre in zip(massive, centres, strict=True):
            r = np.ascontiguousarray(self.orientation(link.name))
            spin = np.einsum("nji,nj->ni", r, angular_velocity(r, self.dt)) @ link.inertia
            momentum += np.einsum("nij,nj->ni", r, spin)
            momentum += link.mass * np.cross(centre - com, derivative(centre - com, self.dt))
        return mass, com, momentum

    def wrench_on(self, links: Sequence[str]) -> Array:
        """The wrench (n, 6) besides gravity that moves some links as they do."""
        return self._wrench(*self.momenta(links))

    def _wrench(self, mass: float, com: Array, momentum: Array) -> Array:
        force = mass * (derivative(derivative(com, self.dt), self.dt) + GRAVITY * UP)
        return np.hstack([force, np.cross(com, force) + derivative(momentum, self.dt)])

    @cached_property
    def _whole(self) -> tuple[float, Array, Array]:
        return self.momenta(list(self.body.index))

    @property
    def com(self) -> Array:
        return self._whole[1]

    @property
    def angular_momentum(self) -> Array:
        """About the CoM, kg m^2/s."""
        return self._whole[2]

    @cached_property
    def com_velocity(self) -> Array:
        return derivative(self.com, self.dt)

    @cached_property
    def com_acceleration(self) -> Array:
        return derivative(self.com_velocity, self.dt)

    @cached_property
    def ground(self) -> Array:
        """The wrench (n, 6) of the floor on both feet."""
        total = self._wrench(*self._whole)
        return total if self.external is None else total - self.external

    @cached_property
    def cop(self) -> Array:
        """(n, 3), on the floor."""
        return centre_of_pressure(self.ground)

    @cached_property
    def foot_wrenches(self) -> Array:
        """`ground` shared between the soles, (n, soles, 6).

        Each takes its share of the force at its pivot, and of the torque that is then left over.
        Without `shares`, the soles that touch the floor share by their distance from the CoP.
        """
        pivots = self.pivots
        if pivots is None:
            pivots = np.stack([self.point(s.link, s.centre) for s in self.body.soles], axis=1)
        shares = self._lever_shares(pivots) if self.shares is None else self.shares
        force = shares[..., None] * self.ground[:, None, :3]
        torque = np.cross(pivots, force)
        torque += shares[..., None] * (self.ground[:, 3:] - torque.sum(axis=1))[:, None]
        return np.concatenate([force, torque], axis=2)

    def _lever_shares(self, pivots: Array) -> Array:
        height = pivots[..., 2] - pivots[..., 2].min(axis=1, keepdims=True)
        weights = np.clip(2 - height / 0.002, 0.0, 1.0)
        if pivots.shape[1] == 2:
            across, cop = (pivots[:, 1] - pivots[:, 0])[:, :2], (self.cop - pivots[:, 0])[:, :2]
            second = np.clip((cop * across).sum(1) / (across**2).sum(1), 1e-6, 1 - 1e-6)
            weights *= np.column_stack([1 - second, second])
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def wrench_at(point: Array, force: Array) -> Array:
    """The wrench (n, 6) about the origin of a force (n, 3) that acts at a point."""
    return np.hstack([force, np.cross(point, force)])


def centre_of_pressure(wrench: Array) -> Array:
    """Where wrenches (..., 6) about the origin act on the floor; NaN without load."""
    load = np.where(wrench[..., 2] > 1e-9, wrench[..., 2], np.nan)
    return np.stack([-wrench[..., 4] / load, wrench[..., 3] / load, 0 * load], axis=-1)


def pitch_roll_yaw(pitch: Array, roll: Array | float = 0.0, yaw: Array | float = 0.0) -> Array:
    """Ry(pitch) Rx(roll) Rz(yaw), (n, 3, 3), as in the joints of a person."""
    angles = np.broadcast_arrays(pitch, roll, yaw)
    (cp, cr, cy), (sp, sr, sy) = np.cos(angles), np.sin(angles)
    rows = (
        (cp * cy + sp * sr * sy, sp * sr * cy - cp * sy, sp * cr),
        (cr * sy, cr * cy, -sr),
        (cp * sr * sy - sp * cy, sp * sy + cp * sr * cy, cp * cr),
    )
    return np.stack([cell for row in rows for cell in row], axis=-1).reshape(-1, 3, 3)
