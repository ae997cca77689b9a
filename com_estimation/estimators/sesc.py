"""The statically equivalent serial chain (SESC): the CoM of a branched tree as one product.

    CoM = d1 + [R_1 ... R_k] V = d1 + B V        (Cotton et al. 2009)

d1 is the root's position and R_i the *world* orientation of rigid part i. Its lever is

    v_i = (m_i c_i + sum over children j of M_j d_j) / M

with c_i its own CoM, d_j a child's joint, and M_j the mass of everything that joint carries.
A prismatic joint adds M_j q_j R_j a_j / M, which the published chain does not have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body
from com_estimation.core.errors import BodyError, CalibrationError
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage

_AXES = ("pitch", "roll", "yaw")
# How many of pitch, roll and yaw each joint has in the published models: 7, 13, 17 and 19 in all.
# `trunk` is the L5/S1 joint, which turns the trunk in the world; the limbs hang from the trunk.
PRESETS = {
    "a": {"trunk": 1, "hip": 1, "knee": 0, "ankle": 1, "shoulder": 1},
    "b": {"trunk": 1, "hip": 2, "knee": 1, "ankle": 1, "shoulder": 2},
    "c": {"trunk": 3, "hip": 3, "knee": 1, "ankle": 0, "shoulder": 3},
    "d": {"trunk": 3, "hip": 3, "knee": 1, "ankle": 1, "shoulder": 3},
}
_SPANS = {
    "hip": ("torso", "{side}_thigh"),
    "knee": ("{side}_thigh", "{side}_shank"),
    "ankle": ("{side}_shank", "{side}_foot"),
    "shoulder": ("torso", "{side}_upper_arm"),
}


@dataclass(frozen=True, eq=False)
class Chain:
    """A body's SESC. `dataclasses.replace(chain, vector=...)` gives an identified one."""

    body: Body
    frames: tuple[str, ...]  # one link for each rigid part that moves the CoM
    vector: Array  # (frames, 3) m, each lever in its link's axes

    @staticmethod
    def of(body: Body) -> "Chain":
        """The chain that the body's own masses give."""
        if body.mass <= 0:
            raise BodyError(f"{body.name} has no mass. Give its links an <inertial>.")
        levers, parts = link_levers(body), rigid_parts(body)
        heavy = {parts[link.name] for link in body.links if link.mass > 0}
        vector = dict.fromkeys(parts.values(), np.zeros(3))
        rest = link_poses(body, np.zeros(len(body.joint_names)))[0][0]
        for i, link in enumerate(body.links):
            frame = parts[link.name]
            vector[frame] = vector[frame] + rest[body.index[frame]].T @ rest[i] @ levers[i]
        frames = tuple(name for name, lever in vector.items() if name in heavy or lever.any())
        return Chain(body, frames, np.array([vector[name] for name in frames]))

    def from_orientations(self, rotation: Array, root: Array | float = 0.0) -> Array:
        """The CoM (n, 3) from world rotations (n, frames, 3, 3) and the root's position.

        Prismatic joints stand at zero.
        """
        if rotation.shape[1:] != (len(self.frames), 3, 3):
            raise ValueError(f"expected (n, {len(self.frames)}, 3, 3), not {rotation.shape}")
        com = np.zeros((len(rotation), 3)) + root
        _add_product(np.ascontiguousarray(rotation, float), np.array(self.vector, float), com)
        return com

    def orientations(self, joints: Array, root_rotation: Array | None = None) -> Array:
        """The frames' world rotations for joints (n, joints). The base is fixed by default."""
        given = None if root_rotation is None else {self.body.links[0].name: root_rotation}
        return link_poses(self.body, joints, given, self.frames)[0]

    def from_joints(
        self, joints: Array, root_rotation: Array | None = None, root: Array | float = 0.0
    ) -> Array:
        """The CoM (n, 3) from joint positions, for a fixed or a floating base."""
        body, joints = self.body, np.atleast_2d(joints)
        sliders = [link for link in body.links if link.kind == "prismatic"]
        given = None if root_rotation is None else {body.links[0].name: root_rotation}
        names = [*self.frames, *(link.name for link in sliders)]
        rotation = link_poses(body, joints, given, names)[0]
        com = self.from_orientations(rotation[:, : len(self.frames)], root)
        carried = carried_shares(body)
        for i, link in enumerate(sliders, len(self.frames)):
            mimic = link.mimic
            travel = joints[:, body.joint_names.index(mimic.joint if mimic else link.joint)]
            travel = np.nan_to_num(travel) * mimic.gain + mimic.offset if mimic else travel
            along = rotation[:, i] @ link.axis
            com += carried[body.index[link.name]] * np.nan_to_num(travel)[:, None] * along
        return com


@kernel
def _add_product(rotation: Array, vector: Array, com: Array) -> None:
    for n in range(len(rotation)):
        x = y = z = 0.0
        for k in range(len(vector)):
            a, b, c = vector[k, 0], vector[k, 1], vector[k, 2]
            x += rotation[n, k, 0, 0] * a + rotation[n, k, 0, 1] * b + rotation[n, k, 0, 2] * c
            y += rotation[n, k, 1, 0] * a + rotation[n, k, 1, 1] * b + rotation[n, k, 1, 2] * c
            z += rotation[n, k, 2, 0] * a + rotation[n, k, 2, 1] * b + rotation[n, k, 2, 2] * c
        com[n, 0] += x
        com[n, 1] += y
        com[n, 2] += z


def carried_shares(body: Body) -> Array:
    """M_j / M for every link."""
    shares = np.array([link.mass for link in body.links]) / body.mass
    for link in reversed(body.links[1:]):
        shares[body.index[str(link.parent)]] += shares[body.index[link.name]]
    return shares


def link_levers(body: Body) -> Array:
    """v_i (links, 3) for every link on its own."""
    levers = np.array([link.mass * link.com for link in body.links]) / body.mass
    for link, share in zip(body.links[1:], carried_shares(body)[1:], strict=True):
        levers[body.index[str(link.parent)]] += share * link.origin
    return levers


def rigid_parts(body: Body) -> dict[str, str]:
    """For each link, the first link with mass among those that always turn with it."""
    top: dict[str, str] = {}
    for link in body.links:
        follows = link.parent is not None and link.kind in ("fixed", "prismatic")
        top[link.name] = top[str(link.parent)] if follows else link.name
    heavy = {top[link.name]: link.name for link in reversed(body.links) if link.mass > 0}
    return {name: heavy.get(first, first) for name, first in top.items()}


class Preset:
    """One of the published models a to d: a person's tree with all other joints locked."""

    def __init__(self, body: Body, model: str) -> None:
        if not body.is_person:
            raise BodyError(f"SESC model {model} describes a person. Set sesc.model to full.")
        self._freedom = PRESETS[model]
        free = {
            f"{side}_{joint}_{axis}"
            for side in ("left", "right")
            for joint in _SPANS
            for axis in _AXES[: self._freedom[joint]]
        }
        links = [k if k.joint in free else replace(k, kind="fixed", mimic=None) for k in body.links]
        self.chain = Chain.of(replace(body, links=tuple(links)))
        self.degrees_of_freedom = len(free) + self._freedom["trunk"]

    def from_angles(self, angles: Mapping[str, Array], heading: Array | float = 0.0) -> Array:
        """The frames' rotations from joint angles (n, 3) in rad, named `trunk`, `left_hip`, ...

        The columns are the paper's alpha, beta and gamma of R = Ry(alpha) Rx(beta) Rz(gamma),
        which is the ZXY sequence of Xsens. Those that the model lacks are ignored.
        """
        names = [name.rpartition("_") for name in self.chain.body.joint_names]
        joints = np.column_stack([angles[joint][:, _AXES.index(axis)] for joint, _, axis in names])
        trunk = _turn(2, np.broadcast_to(heading, len(joints)))
        for i in range(self._freedom["trunk"]):
            trunk = trunk @ _turn((1, 0, 2)[i], angles["trunk"][:, i])
        return self.chain.orientations(joints, trunk)

    def from_segments(self, rotation: Array, links: Sequence[str]) -> Array:
        """The same from the world rotations (n, links, 3, 3) of a person's segments."""
        return self.from_angles(*joint_angles(rotation, links))


def joint_angles(rotation: Array, links: Sequence[str]) -> tuple[dict[str, Array], Array]:
    """The ZXY angles of the published models' joints, and the pelvis's heading."""
    world = {name: rotation[:, i] for i, name in enumerate(links)}
    heading = np.arctan2(-world["pelvis"][:, 0, 1], world["pelvis"][:, 1, 1])
    angles = {"trunk": _zxy(_turn(2, -heading) @ world["torso"])}
    for side in ("left", "right"):
        for joint, span in _SPANS.items():
            above, below = (world[name.format(side=side)] for name in span)
            angles[f"{side}_{joint}"] = _zxy(above.transpose(0, 2, 1) @ below)
    return angles, heading


class ReducedModel(Stage):
    """Replaces the body model's CoM with that of a calibrated model a, b, c or d."""

    reads = ("rotation", "position")
    writes = ("model_com",)

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None and setup.calibration is not None
        model, vector = setup.calibration.model, setup.calibration.sesc_vector_m
        self._preset, self._links = Preset(setup.body, model), setup.links
        frames = self._preset.chain.frames
        if set(vector) != set(frames):
            raise CalibrationError(
                f"SESC model {model} needs the levers of {', '.join(frames)}. Calibrate again."
            )
        self._chain = replace(self._preset.chain, vector=np.array([vector[k] for k in frames]))

    def update(self, sweep: Sweep) -> None:
        rotation = self._preset.from_segments(sweep.extras["rotation"], self._links)
        root = sweep.extras["position"][:, self._links.index("pelvis")]
        known = np.isfinite(sweep.extras["rotation"].sum(axis=(1, 2, 3)))[:, None]
        com = self._chain.from_orientations(rotation, root)
        sweep.extras["model_com"] = np.where(known, com, np.nan)


def _zxy(r: Array) -> Array:
    return np.column_stack(
        [
            np.arctan2(r[:, 0, 2], r[:, 2, 2]),
            np.arcsin(np.clip(-r[:, 1, 2], -1, 1)),
            np.arctan2(r[:, 1, 0], r[:, 1, 1]),
        ]
    )


def _turn(axis: int, angle: Array) -> Array:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    r = np.zeros((len(angle), 3, 3))
    r[:, axis, axis], r[:, i, i], r[:, j, j] = 1.0, np.cos(angle), np.cos(angle)
    r[:, j, i], r[:, i, j] = np.sin(angle), -np.sin(angle)
    return r
