"""Finds the whole-body movement whose centre of pressure follows the footsteps.

Two corrections alternate. `bend_legs` fits the legs and the pelvis height to the footprints.
Then Newton-Euler on all sixteen segments gives the CoP, and its error e against the plan moves
the pelvis by the d that solves the pendulum equation d - (h / g) d'' = e.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from com_estimation.body.human import SIDES
from com_estimation.body.kinematics import link_poses
from com_estimation.body.tree import Body
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.motion import Motion, wrench_at
from com_estimation.simulation.walking import legs
from com_estimation.simulation.walking.gait import hip_height, leg_lengths
from com_estimation.simulation.walking.perturbation import smoothstep
from com_estimation.simulation.walking.steps import Footing
from com_estimation.simulation.walking.style import TOE_OFF, Style


@dataclass
class Plan:
    """What the walker is asked to do at each sample."""

    time: Array
    footing: Footing
    prints: Array  # (n, 2, 2): where each foot's print lies
    sway: Array  # (n, 3) rad: pitch and roll added to the trunk, and how far the arms go out
    pull: Array | None = None  # (n, 3) N, on the pelvis

    @property
    def foot_cops(self) -> Array:
        return self.prints + self.footing.cop

    @property
    def cop(self) -> Array:
        return np.asarray((self.footing.share[..., None] * self.foot_cops).sum(axis=1))


class Walker:
    """Starts from the preferred angles over a pendulum's path; `improve` converges from there."""

    def __init__(self, body: Body, style: Style, plan: Plan) -> None:
        self.body, self.style, self.plan = body, style, plan
        thigh, shank, ankle = leg_lengths(body)
        self._leg = legs.Leg(thigh, shank, ankle, body.soles[0].length, style.pad)
        self._hip = hip_height(body)
        phase = plan.footing.phase

        self._preferred = np.empty((len(phase), 9))
        self._preferred[:, legs.HEIGHT] = 0.975 * self._hip + style.at("bounce", phase[:, 0])
        self._preferred[:, legs.PITCH] = self._both("thigh_pitch")
        self._preferred[:, legs.ROLL] = self._both("thigh_roll") * [1, -1]
        self._preferred[:, legs.KNEE] = self._both("knee")
        self._preferred[:, legs.FOOT] = self._both("foot_pitch")
        self._thigh_yaw = self._both("thigh_yaw") * [1, -1] + 0.4 * style.toe_out
        pitch, knee = self._preferred[:, legs.PITCH], self._preferred[:, legs.KNEE]
        reach = thigh * np.exp(1j * pitch) + shank * np.exp(1j * (pitch + knee))
        # The roll that keeps a turned leg from carrying its foot sideways.
        self._preferred[:, legs.ROLL] += np.sin(self._thigh_yaw) * reach.imag / reach.real
        self.unknowns = self._preferred.copy()

        self._twist = self._both("shank_twist") * [1, -1] + 0.3 * style.toe_out
        free = np.sin(np.pi * np.clip((phase - TOE_OFF) / (1 - TOE_OFF), 0, 1)) ** 3 * [1, -1]
        self._foot_yaw = plan.footing.yaw + free * self._both("foot_yaw")
        self._foot_roll = free * self._both("foot_roll")
        pushing = smoothstep((phase - 0.5) / 0.08) * smoothstep((0.9 - phase) / 0.1)
        self._whip = pushing * self._both("heel_whip") * [1, -1]
        self._upper = self._upper_body()

        time, cop = plan.time, plan.cop
        line = np.polynomial.polynomial.polyval(
            time, np.polynomial.polynomial.polyfit(time, cop, 1)
        )
        self.path = line.T + self._pendulum(cop - line.T, np.full(len(time), GRAVITY))

    def improve(self, held: int = 0) -> Motion:
        """One round of both corrections. The legs' first `held` samples stay as they are."""
        across = self._upper["pelvis"][:, None, :, 1] * [[1], [-1]]
        hips = across * self.body["left_hip_pitch_link"].origin[1]
        hips[..., :2] += self.path[:, None]
        self.unknowns = legs.bend_legs(
            self._leg,
            self.unknowns,
            self._preferred,
            held,
            hips,
            self._thigh_yaw,
            self.plan.footing,
            self.plan.prints,
        )
        joints = np.zeros((len(hips), len(self.body.joint_names)))
        rotation, position = link_poses(self.body, joints, self.orientations())
        position += self.pelvis[:, None]
        external = None if self.plan.pull is None else wrench_at(self.pelvis, self.plan.pull)
        motion = Motion(self.body, self.plan.time, rotation, position, joints, external)
        force, torque = motion.ground[:, 2:3], motion.ground[:, [4, 3]] * [-1, 1]
        support = np.clip(force / self.body.mass, 0.3 * GRAVITY, None)
        error = (self.plan.cop * force - torque) / (self.body.mass * support)
        error[:4] = error[-4:] = 0  # one-sided differences
        self.shift = self._pendulum(error, support[:, 0])
        self.path = self.path + self.shift
        return motion

    def follow(self, change: Array) -> None:
        """Move the pelvis as a pendulum would if the planned CoP changed by this much (n, 2)."""
        last = change[-50:].mean(axis=0) * np.linspace(0, 1, len(change))[:, None]
        self.path = self.path + last + self._pendulum(change - last, np.full(len(last), GRAVITY))

    @property
    def pelvis(self) -> Array:
        return np.column_stack([self.path, self.unknowns[:, legs.HEIGHT]])

    def orientations(self) -> dict[str, Array]:
        pitch, roll, knee, foot = (
            self.unknowns[:, column] for column in (legs.PITCH, legs.ROLL, legs.KNEE, legs.FOOT)
        )
        limbs = {
            "thigh": _turn(self._thigh_yaw, roll, pitch),
            "shank": _turn(self._thigh_yaw, roll, pitch + knee) @ _turn(self._twist, 0, 0),
            "foot": _turn(self._foot_yaw, self._foot_roll, foot) @ _turn(self._whip, 0, 0),
        }
        return self._upper | {
            f"{side}_{name}": r[:, k] for name, r in limbs.items() for k, side in enumerate(SIDES)
        }

    def _both(self, curve: str) -> Array:
        phases = zip(SIDES, self.plan.footing.phase.T, strict=True)
        return np.column_stack([self.style.at(f"{side}_{curve}", phase) for side, phase in phases])

    def _upper_body(self) -> dict[str, Array]:
        phase, (pitch, roll, spread) = self.plan.footing.phase[:, 0], self.plan.sway.T
        pelvis, torso = (
            np.array([self.style.at(f"{part}_{axis}", phase) for axis in ("yaw", "roll", "pitch")])
            + share * np.array([0 * roll, roll, pitch])
            for part, share in (("pelvis", 0.4), ("torso", 1.0))
        )
        world = {
            "pelvis": _turn(*pelvis),
            "abdomen": _turn(*(pelvis + self.style.spine[:, None] * (torso - pelvis))),
            "torso": _turn(*torso),
            "head": _turn(*(0.3 * torso)),
        }
        swing, out = self._both("arm_pitch"), (0.12 + spread[:, None]) * [1, -1]
        upper, lower = (
            _turn(torso[0, :, None], out, a) for a in (swing, swing - self._both("elbow"))
        )
        for k, side in enumerate(SIDES):
            world[f"{side}_upper_arm"] = upper[:, k]
            world[f"{side}_forearm"] = world[f"{side}_hand"] = lower[:, k]
        return world

    def _pendulum(self, error: Array, support: Array) -> Array:
        """The shift of the pelvis that moves the CoP by `error`; zero beyond both ends."""
        k = self._hip / support * legs.RATE_HZ**2
        bands = np.array([-np.roll(k, 1), 1 + 2 * k, -np.roll(k, -1)])
        return np.asarray(solve_banded((1, 1), bands, error, check_finite=False))


def _turn(yaw: Array, roll: Array | float, pitch: Array | float) -> Array:
    """Rz(yaw) Rx(roll) Ry(pitch), (..., 3, 3)."""
    angles = np.broadcast_arrays(yaw, roll, pitch)
    (cy, cr, cp), (sy, sr, sp) = np.cos(angles), np.sin(angles)
    cells = [
        *(cy * cp - sy * sr * sp, -sy * cr, cy * sp + sy * sr * cp),
        *(sy * cp + cy * sr * sp, cy * cr, sy * sp - cy * sr * cp),
        *(-cr * sp, sr, cr * cp),
    ]
    return np.stack(cells, axis=-1).reshape(*cy.shape, 3, 3)
