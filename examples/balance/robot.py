"""The example humanoid in MuJoCo: position servos in, noisy sensors out. It needs no ROS."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.macros import expand_xacro
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.share import share

from . import gait
from .law import JOINTS, STANCE

RIG = share("config") / "humanoid.yaml"
URDF = share("config") / "urdf" / "humanoid.urdf.xacro"
SOLES = ("left_sole", "right_sole")

PERIOD_NS = 5_000_000  # of the sensors and the commands
DELAY_NS = 10_000_000  # from a sample to the moment its command takes effect
COMMAND_TIMEOUT_NS = 50_000_000
PUSH_AT_S, PUSH_S = 3.5, 0.1

_STEPS = 2  # of the physics in each period
_STAIRS = 3
_SETTLE_S = 1.0  # it has stood this long when the clock starts
_RETURN_S = 0.15  # the drives' way back to the stance
_SERVOS = {"ankle": (300.0, 6.0), "hip": (600.0, 15.0), "knee": (600.0, 15.0), "waist": (600, 15)}
_ARM_SERVO = (60.0, 2.0)  # N m/rad and N m s/rad
_MOST_TORQUE_N_M, _ROTOR_KG_M2 = 120.0, 0.02

# Standard deviations: of each sample, and of an offset that is drawn once.
_ENCODER = (2e-4, 1e-3)  # rad
_IMU = np.repeat([[5e-4, 3e-3, 0.05], [3e-3, 2e-3, 0.03]], 3, axis=1)  # rad, rad/s, m/s^2
_WRENCH = np.repeat([[1.0, 0.05], [1.0, 0.05]], 3, axis=1)  # N, N m
_RATES = np.array([[0.02], [0.3]])  # rad/s and N m, without offsets
_LINK_MASS, _LINK_COM_M = 0.05, 0.005  # how far each real link is from the URDF's


@dataclass(frozen=True)
class Trial:
    push_n_s: float = 0.0  # horizontal, on the pelvis
    direction_deg: float = 0.0  # 0 pushes forwards, 90 to the left
    seed: int = 0  # of the noise, the sensors' offsets and the links' errors
    oriented_imu: bool = False
    duration_s: float = 7.0
    dropout_s: tuple[float, float] = (0.0, 0.0)  # no joint states are sent from, to
    walks: bool = False  # it is driven by `gait`, and its drives also send velocity and effort
    speed_m_s: float = 0.3
    turn_rad_s: float = 0.0
    stair_m: float = 0.0  # the floor rises by this every metre along x

    @property
    def driven(self) -> tuple[str, ...]:
        return gait.JOINTS if self.walks else JOINTS

    def drops_out(self, stamp_ns: int) -> bool:
        return self.dropout_s[0] <= stamp_ns / 1e9 < self.dropout_s[1]


class Sample(NamedTuple):
    """What the sensors read at one instant, and the truth, which no real robot has."""

    stamp_ns: int
    joints: Array
    imu: Array  # quaternion x y z w (NaN if raw), angular velocity, specific force
    wrenches: Array  # (soles, 6): the ground's force and torque on each
    com: Array
    com_velocity: Array
    pelvis: Array  # position, quaternion x y z w
    rates: Array  # (2, joints), sensed: velocities and efforts

    @property
    def capture_point(self) -> Array:
        return self.com[:2] + self.com_velocity[:2] * math.sqrt(abs(self.com[2]) / GRAVITY)


class Robot:
    """Stands at the origin, facing +x. Its drives return to the stance when commands stop."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.now_ns = trial, 0
        self._random = np.random.default_rng(trial.seed)
        model = self.model = _build(self._random, trial.stair_m)
        data = self.data = mujoco.MjData(model)
        self.joint_names = tuple(model.actuator(i).name for i in range(model.nu))
        self._driven = [self.joint_names.index(name) for name in trial.driven]
        data.ctrl[[self.joint_names.index(name) for name in JOINTS]] = STANCE
        self._stance = data.ctrl[self._driven]
        self._rate_noise = np.random.default_rng([trial.seed, 1])
        data.qpos[7:] = data.ctrl
        mujoco.mj_kinematics(model, data)
        data.qpos[:3] -= np.mean([data.body(sole).xpos for sole in SOLES], axis=0)
        mujoco.mj_step(model, data, round(_SETTLE_S / model.opt.timestep))
        self._pelvis, self._imu_velocity = data.body("pelvis"), data.sensordata[-3:]
        self._standing_height = float(data.qpos[2])
        self._commands: dict[int, Array] = {}
        self._commanded_ns = -COMMAND_TIMEOUT_NS
        encoders = np.outer(_ENCODER, np.ones(model.nu))
        self._noise, offset = np.hstack([encoders, _IMU, _WRENCH, _WRENCH])
        self._offset = self._random.normal(0.0, offset)

    @property
    def has_fallen(self) -> bool:
        return bool(self.data.qpos[2] < 0.7 * self._standing_height)

    @property
    def is_done(self) -> bool:
        return self.has_fallen or self.now_ns >= self.trial.duration_s * 1e9

    def command(self, stamp_ns: int, positions: Array) -> None:
        """Targets for `Trial.driven`, computed from the sample with that stamp."""
        if np.isfinite(positions).all():
            self._commands.setdefault(stamp_ns, positions)

    def step(self) -> Sample:
        """Sample the sensors, and advance by one period."""
        data, trial = self.data, self.trial
        self._drive()
        is_pushed = 0 <= self.now_ns - round(PUSH_AT_S * 1e9) < round(PUSH_S * 1e9)
        force, angle = is_pushed * trial.push_n_s / PUSH_S, math.radians(trial.direction_deg)
        self._pelvis.xfrc_applied[:2] = force * math.cos(angle), force * math.sin(angle)
        pelvis, velocities = data.qpos[[0, 1, 2, 4, 5, 6, 3]], data.qvel[6:].copy()
        before = self._imu_velocity.copy()
        mujoco.mj_step(self.model, data)  # leaves the sensors as they were before the step
        exact, efforts = data.sensordata[:-3].copy(), data.actuator_force.copy()
        axes = data.site("imu_link").xmat.reshape(3, 3).copy()
        mujoco.mj_step(self.model, data)
        # Real sensors average over their period. A reading at one instant would always catch the
        # servos' jolt at a new target.
        n, acceleration = self.model.nu, (self._imu_velocity - before) / (PERIOD_NS * 1e-9)
        exact[n + 7 : n + 10] = (acceleration - self.model.opt.gravity) @ axes
        exact[n + 10 : -6] = (exact[n + 10 : -6] + data.sensordata[n + 10 : -9]) / 2
        rates = self._rate_noise.normal([velocities, (efforts + data.actuator_force) / 2], _RATES)
        sample = self._sense(exact, pelvis, rates)
        self.now_ns += PERIOD_NS
        return sample

    def _drive(self) -> None:
        targets = self.data.ctrl[self._driven]
        for stamp in sorted(s for s in self._commands if s <= self.now_ns - DELAY_NS):
            positions = self._commands.pop(stamp)
            if stamp > max(self._commanded_ns, self.now_ns - COMMAND_TIMEOUT_NS):
                targets, self._commanded_ns = positions, stamp
        if self.now_ns - self._commanded_ns >= COMMAND_TIMEOUT_NS:
            targets = targets + (self._stance - targets) * PERIOD_NS * 1e-9 / _RETURN_S
        self.data.ctrl[self._driven] = targets

    def _sense(self, exact: Array, pelvis: Array, rates: Array) -> Sample:
        n = self.model.nu
        error = self._offset + self._noise * self._random.standard_normal(len(self._noise))
        quaternion = np.full(4, np.nan)
        if self.trial.oriented_imu:
            turn = Rotation.from_quat(np.roll(exact[n : n + 4], -1))
            quaternion = (turn * Rotation.from_rotvec(error[n : n + 3])).as_quat()
        imu = np.concatenate([quaternion, exact[n + 4 : n + 10] + error[n + 3 : n + 9]])
        wrenches = error[n + 9 :] - exact[n + 10 : -6]  # MuJoCo gives the leg's push on the sole
        joints = exact[:n] + error[:n]
        truth = exact[-6:-3], exact[-3:], pelvis
        return Sample(self.now_ns, joints, imu, wrenches.reshape(-1, 6), *truth, rates)


def _build(random: np.random.Generator, stair_m: float) -> mujoco.MjModel:
    """MuJoCo reads the URDF itself. Only the soles touch the floor."""
    spec = mujoco.MjSpec.from_string(expand_xacro(URDF.read_text(), URDF))
    spec.compiler.fusestatic = False
    spec.option.timestep, spec.option.gravity = PERIOD_NS * 1e-9 / _STEPS, (0, 0, -GRAVITY)
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10  # feet do not creep
    kinds, objects, shapes = mujoco.mjtSensor, mujoco.mjtObj, mujoco.mjtGeom
    for joint in spec.joints:
        joint.armature = _ROTOR_KG_M2
        stiffness, damping = next((v for k, v in _SERVOS.items() if k in joint.name), _ARM_SERVO)
        servo = spec.add_actuator(name=joint.name, target=joint.name)
        servo.trntype, servo.forcerange = (
            mujoco.mjtTrn.mjTRN_JOINT,
            np.array([-1, 1]) * _MOST_TORQUE_N_M,
        )
        servo.set_to_position(kp=stiffness, kv=damping)
        spec.add_sensor(type=kinds.mjSENS_JOINTPOS, objtype=objects.mjOBJ_JOINT, objname=joint.name)
    spec.body("pelvis").add_freejoint()
    spec.worldbody.add_geom(type=shapes.mjGEOM_PLANE, size=(0, 0, 1), contype=0, solref=(0.01, 1))
    for k in range(1, _STAIRS + 1 if stair_m else 0):
        stair = {"size": (5, 5, k * stair_m), "pos": (k + 5, 0, 0), "solref": (0.01, 1)}
        spec.worldbody.add_geom(type=shapes.mjGEOM_BOX, contype=0, **stair)
    sensors = {"imu_link": (kinds.mjSENS_FRAMEQUAT, kinds.mjSENS_GYRO, kinds.mjSENS_ACCELEROMETER)}
    for sole in SOLES:
        box = {"size": (0.1, 0.04, 0.005), "pos": (0, 0, 0.005), "solref": (0.01, 1)}
        spec.body(sole).add_geom(type=shapes.mjGEOM_BOX, mass=0, conaffinity=0, **box)
    for link, wanted in (
        sensors | dict.fromkeys(SOLES, (kinds.mjSENS_FORCE, kinds.mjSENS_TORQUE))
    ).items():
        spec.body(link).add_site(name=link)
        for kind in wanted:
            spec.add_sensor(type=kind, objtype=objects.mjOBJ_SITE, objname=link)
    for kind in (kinds.mjSENS_SUBTREECOM, kinds.mjSENS_SUBTREELINVEL):
        spec.add_sensor(type=kind, objtype=objects.mjOBJ_BODY, objname="pelvis")
    spec.add_sensor(type=kinds.mjSENS_FRAMELINVEL, objtype=objects.mjOBJ_SITE, objname="imu_link")
    for body in spec.bodies:
        if body.mass:
            body.mass *= random.normal(1.0, _LINK_MASS)
            body.ipos = body.ipos + random.normal(0.0, _LINK_COM_M, 3)
    return spec.compile()
