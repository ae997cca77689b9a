"""The wearer and the device in MuJoCo: efforts in, imperfect sensors out. It needs no ROS.

The wearer balances with the ankles alone, a tenth of a second late, and cannot step.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.linalg import block_diag

from com_estimation.body.human import SIDES
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation import exoskeleton, sensors, subjects

from .law import JOINTS
from .model import IMUS, MUSCLES, SOLES, STEP_S, build

PERIOD_NS = 10_000_000  # of the sensors and the commands
DELAY_NS = 10_000_000  # from a sample to the moment its command takes effect
COMMAND_TIMEOUT_NS = 50_000_000  # the motors then go limp
PUSH_AT_S, PUSH_S = 3.5, 0.15

_SETTLE_S, _REACTION_S, _BEND_S = 3.0, 0.1, 2.5
_COP_GAIN = 2.6  # the wearer puts the CoP this far out for each metre of the capture point
_STRENGTH = np.array([-0.38, 0.25])  # foot lengths from its middle: the ankles' reach for the CoP
_STANCE_RAD = {"hip_pitch": -0.06, "knee_pitch": 0.12, "ankle_pitch": -0.11}
_BEND_RAD = {"hip_pitch": -0.6, "knee_pitch": 0.6, "ankle_pitch": -0.33}
_ENCODER_RAD, _EFFORT_N_M, _STEP_M = 2e-4, 0.3, 0.05


@dataclass(frozen=True)
class Trial:
    push_n_s: float = 0.0  # on the pelvis; forwards if positive
    seed: int = 0  # of the person, the straps and the sensors
    build: str = "thin_legs"  # one of `subjects.BUILDS`
    duration_s: float = 7.5
    knee_bends: int = 0  # instead of the push, for a calibration


class Sample(NamedTuple):
    """What the sensors read at one instant, and the truth, which no real device has."""

    stamp_ns: int
    joints: Array  # (3, JOINTS): positions, velocities, efforts
    imus: Array  # (IMUS, 6): angular velocity, specific force
    insoles: Array  # (SOLES, 6)
    com: Array
    com_velocity: Array

    @property
    def capture_point(self) -> Array:
        return self.com[:2] + self.com_velocity[:2] * math.sqrt(abs(self.com[2]) / GRAVITY)


class Wearer:
    """Stands at the origin, facing +x."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.now_ns = trial, 0
        self._random = np.random.default_rng([trial.seed, trial.knee_bends])
        person = subjects.random_person(trial.seed, trial.build)
        self.subject, worn = person.subject, exoskeleton.put_on(person, seed=trial.seed)
        fitting = np.random.default_rng(trial.seed)
        model = self.model = build(person.body, worn, fitting)
        data = self.data = mujoco.MjData(model)
        self._insoles, self._weight = worn.insoles, GRAVITY * worn.body.mass
        self._imu_errors = [_imu_errors(name, trial.seed, fitting) for name in IMUS]
        self._encoders = [model.joint(name).dofadr[0] for name in JOINTS]
        self._ankles = [model.joint(f"{side}_ankle_pitch").dofadr[0] for side in SIDES]
        self._stance, self._bend = (
            np.array([angles.get(name.partition("_")[2], 0.0) for name in MUSCLES])
            for angles in (_STANCE_RAD, _BEND_RAD)
        )
        self._ankle_x = -float(person.body["left_sole"].origin[0])
        self._rest_m = 0.4 * self._ankle_x
        self._reach_m = _STRENGTH * person.body.soles[0].length
        self._commands: dict[int, Array] = {}
        self._commanded_ns = -COMMAND_TIMEOUT_NS

        mujoco.mj_kinematics(model, data)
        data.qpos[:3] -= np.mean([data.body(sole).xpos for sole in SOLES], axis=0)
        mujoco.mj_forward(model, data)
        self._felt = deque([self._sense()] * round(_REACTION_S * 1e9 / PERIOD_NS))
        for time in np.arange(0.0, _SETTLE_S, PERIOD_NS * 1e-9):
            data.body("pelvis").xfrc_applied[:2] = self._helping_hand() * (time < _SETTLE_S / 2)
            self._advance(0.0)
        self._standing_height = float(data.qpos[2])

    @property
    def has_fallen(self) -> bool:
        """Or has had to move a foot."""
        slid = abs(self.data.body(SOLES[0]).xpos[0]) > _STEP_M
        return bool(slid or self.data.qpos[2] < 0.8 * self._standing_height)

    @property
    def is_done(self) -> bool:
        return self.has_fallen or self.now_ns >= self.trial.duration_s * 1e9

    def command(self, stamp_ns: int, efforts: Array) -> None:
        """Efforts for `JOINTS`, computed from the sample with that stamp."""
        if np.isfinite(efforts).all():
            self._commands.setdefault(stamp_ns, efforts)

    def step(self) -> Sample:
        """Sample the sensors, and advance by one period."""
        motors, trial = self.data.ctrl[len(MUSCLES) :], self.trial
        for stamp in sorted(s for s in self._commands if s <= self.now_ns - DELAY_NS):
            motors[:], self._commanded_ns = self._commands.pop(stamp), stamp
        if self.now_ns - self._commanded_ns >= COMMAND_TIMEOUT_NS:
            motors[:] = 0.0
        since = (self.now_ns - round(PUSH_AT_S * 1e9)) / 1e9
        self.data.body("pelvis").xfrc_applied[0] = (0 <= since < PUSH_S) * trial.push_n_s / PUSH_S
        if trial.knee_bends:
            self.data.body("pelvis").xfrc_applied[:2] = self._helping_hand()
        bends = min(max(since / _BEND_S, 0.0), trial.knee_bends)
        sample = self._advance(math.sin(math.pi * bends) ** 2)
        self.now_ns += PERIOD_NS
        return self._imperfect(sample)

    def _helping_hand(self) -> Array:
        """The horizontal force of someone who steadies the wearer."""
        return 3 * self._weight * (np.array([self._rest_m, 0.0]) - self._felt[-1].capture_point)

    def _advance(self, bend: float) -> Sample:
        model, data = self.model, self.data
        data.ctrl[: len(MUSCLES)] = self._stance + bend * self._bend
        cop = self._rest_m + _COP_GAIN * (self._felt.popleft().capture_point[0] - self._rest_m)
        cop = min(max(cop, self._reach_m[0]), self._reach_m[1])
        data.qfrc_applied[self._ankles] = self._weight / 2 * (cop - self._ankle_x)
        mujoco.mj_step(model, data)  # leaves the sensors as they were before the step
        self._felt.append(self._sense())
        mujoco.mj_step(model, data, round(PERIOD_NS * 1e-9 / STEP_S) - 1)
        return self._felt[-1]

    def _sense(self) -> Sample:
        data, encoders = self.data, np.array(self._encoders)
        imus, soles, truth = (
            data.sensordata.copy()[:12],
            -data.sensordata[12:24],
            data.sensordata[24:].copy(),
        )
        joints = np.array([data.qpos[encoders + 1], data.qvel[encoders], data.ctrl[len(MUSCLES) :]])
        return Sample(
            self.now_ns, joints, imus.reshape(2, 6), soles.reshape(2, 6), truth[:3], truth[3:]
        )

    def _imperfect(self, exact: Sample) -> Sample:
        normal = self._random.standard_normal
        noise = np.array([[_ENCODER_RAD], [50 * _ENCODER_RAD], [_EFFORT_N_M]])
        imus = [
            matrix @ felt + bias + sd * normal(6)
            for felt, (matrix, bias, sd) in zip(exact.imus, self._imu_errors, strict=True)
        ]
        insoles = [
            exoskeleton.pressed(insole, load[None], self._weight, self._random)[0]
            for insole, load in zip(self._insoles, exact.insoles, strict=True)
        ]
        joints = exact.joints + noise * normal(exact.joints.shape)
        return exact._replace(joints=joints, imus=np.array(imus), insoles=np.array(insoles))


def _imu_errors(segment: str, seed: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """The mount and the gains as one matrix, the biases, and the noise's standard deviations."""
    errors = exoskeleton.imu_errors(segment)
    mount = sensors.mounting(segment, errors, seed).T
    gain = 1 + errors.gain * random.standard_normal(6)
    gain[3:] *= 1 + errors.acc_scale * random.standard_normal()
    bias = np.repeat([errors.gyro_bias, errors.acc_bias], 3) * random.standard_normal(6)
    noise = np.repeat([errors.gyro_noise, errors.acc_noise], 3)
    return gain[:, None] * block_diag(mount, mount), bias, noise
