"""What sensors would send during a Motion. The same seed gives the same samples."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import (
    GRAVITY,
    WORLD,
    Array,
    Block,
    Kind,
    MemoryRecording,
    Stream,
    Transform,
    to_stamps,
)
from com_estimation.simulation import wearing
from com_estimation.simulation.motion import UP, Motion
from com_estimation.simulation.signals import angular_velocity, clock, derivative, resample, wander

START_NS = 1_700_000_000 * 10**9  # the stamp of time 0
_LIMBS = ("thigh", "shank", "foot", "upper_arm", "forearm")
SUIT = ("pelvis", "torso", *(f"{side}_{limb}" for side in ("left", "right") for limb in _LIMBS))


@dataclass(frozen=True)
class ImuErrors:
    """Standard deviations on each axis. Noise is per sample."""

    gyro_noise: float = 0.0  # rad/s
    gyro_bias: float = 0.0
    acc_noise: float = 0.0  # m/s^2
    acc_bias: float = 0.0
    gain: float = 0.0  # of gyroscope and accelerometer, as a fraction
    tilt_deg: float = 0.0  # wandering error of the reported orientation
    heading_deg: float = 0.0
    mount_deg: float = 0.0  # between the sensor's axes and its segment's
    any_mount: bool = False  # strapped on at any angle at all
    placement_m: float = 0.0  # from where it should be
    soft_tissue: float = 0.0  # at 1, the sensor gives 2 mm and 1.1 degrees per g, ringing at 11 Hz
    on_skin: bool = False  # at its site in `wearing.SITES`, not at the segment's CoM
    strapped: bool = False  # its mount is off as that site's usually is, by up to 30 degrees
    muscle: float = 0.0  # at 1, a thigh's sensor swings 7 to 34 % further than the bone
    impact: float = 0.0  # at 1, a heel strike shakes a thigh's sensor by 9 m/s^2 and 1 rad/s
    acc_scale: float = 0.0  # common to the accelerometer's three axes, as a fraction
    north_deg: float = 0.0  # constant error of the reported heading
    wrong_tilt_deg: float = 0.0  # mean of the constant error of the reported tilt; 23 at most


EXACT = ImuErrors()
TYPICAL = ImuErrors(0.003, 0.002, 0.03, 0.02, tilt_deg=0.4, heading_deg=1.0)
WORN = ImuErrors(0.003, 0.002, 0.03, 0.02, 0.005, 0.4, 1.0, 3.0, placement_m=0.02, soft_tissue=1.0)
# What real body-worn IMUs do, with the mounts that a lab would state and no calibration.
REAL = ImuErrors(
    gyro_noise=0.005,
    gyro_bias=0.005,
    acc_noise=0.04,
    acc_bias=0.05,
    gain=0.007,
    tilt_deg=1.0,
    heading_deg=3.0,
    placement_m=0.015,
    soft_tissue=1.5,
    on_skin=True,
    strapped=True,
    muscle=1.0,
    impact=1.0,
    acc_scale=0.015,
    north_deg=50.0,
    wrong_tilt_deg=5.0,
)
_MAX_WRONG_TILT_DEG = 23.0


@dataclass(frozen=True)
class Plate:
    """A force plate whose frame is on its surface. It carries `soles`; by default all of them."""

    name: str
    soles: tuple[str, ...] | None = None
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def transform(self) -> Transform:
        x, y, z, w = Rotation.from_euler("xyz", self.rpy_deg, degrees=True).as_quat().tolist()
        return Transform(WORLD, f"plate_{self.name}", self.position, (x, y, z, w))


ONE_PLATE = (Plate("plate"),)
TWO_PLATES = (
    Plate("left", ("left_sole",), (0.0, 0.25, 0.0)),
    Plate("right", ("right_sole",), (0.0, -0.25, 0.0)),
)


def record(
    motion: Motion,
    imus: Sequence[str] = (),
    plates: Sequence[Plate] = (),
    *,
    foot_sensors: bool = False,
    pose: bool = False,
    joints: bool = False,
    errors: ImuErrors = EXACT,
    raw: bool = False,
    force_noise_n: float = 0.0,
    rates_hz: Mapping[Kind, float] | None = None,
    seed: int = 0,
    wear_seed: int = 0,
    description: str | None = None,
) -> MemoryRecording:
    """A recording with the conventional topics. A kind not in `rates_hz` has the motion's rate.

    `wear_seed` fixes how the IMUs sit and their biases; keep it for recordings of one session.
    """
    rate = (rates_hz or {}).get
    blocks = [
        imu(motion, k, rate("imu"), errors, raw, seed=seed, wear_seed=wear_seed) for k in imus
    ]
    blocks += [force_plate(motion, p, rate("wrench"), force_noise_n, seed) for p in plates]
    for sole in motion.body.soles if foot_sensors else ():
        blocks.append(foot_sensor(motion, sole.link, rate("wrench"), force_noise_n, seed))
    if pose:
        blocks.append(root_pose(motion, rate("pose"), seed=seed))
    if joints:
        blocks.append(joint_states(motion, rate("joints"), seed=seed))
    return MemoryRecording(blocks, [plate.transform for plate in plates], description)


def mounting(link: str, errors: ImuErrors, wear_seed: int = 0) -> Array:
    """The true rotation (3, 3) of an IMU's axes in its link's."""
    draw = _generator(wear_seed, f"mount {link}").standard_normal(4)
    if errors.any_mount:
        return np.asarray(Rotation.from_quat(draw).as_matrix())
    turn = np.radians(errors.mount_deg) * draw[:3]
    if errors.strapped:
        turn = turn + wearing.strapped_mount(link, draw[:3])
    return np.asarray(Rotation.from_rotvec(turn).as_matrix())


def imu(
    motion: Motion,
    link: str,
    rate_hz: float | None = None,
    errors: ImuErrors = EXACT,
    raw: bool = False,
    *,
    offset: Array | Sequence[float] | None = None,
    mount: Array | None = None,
    seed: int = 0,
    wear_seed: int = 0,
) -> Block:
    """An IMU at `offset` in the link and turned by `mount`; by default, as `errors` say."""
    rng, wear, dt = _generator(seed, link), _generator(wear_seed, f"wear {link}"), motion.dt
    device = _generator(wear_seed, f"device {link}")
    scale, north, towards = device.standard_normal(3)
    tilt = min(errors.wrong_tilt_deg * device.exponential(), _MAX_WRONG_TILT_DEG)
    usual = motion.body[link].com + errors.on_skin * np.array(wearing.site(link).place_m)
    at = usual if offset is None else np.asarray(offset, float)
    path = motion.point(link, at + errors.placement_m * wear.standard_normal(3))
    gain = 1 + errors.gain * wear.standard_normal(6)
    gain[3:] *= 1 + errors.acc_scale * scale
    bias = np.repeat([errors.gyro_bias, errors.acc_bias], 3) * wear.standard_normal(6)
    r = motion.orientation(link)
    if errors.muscle:
        r = wearing.on_muscle(link, r, dt, errors.muscle, device)
    if errors.soft_tissue:
        path, r = wearing.on_soft_tissue(path, r, dt, errors.soft_tissue, wear)
    if errors.impact:
        path, r = wearing.after_heel_strikes(motion, link, path, r, errors.impact, device)
    r = r @ (mounting(link, errors, wear_seed) if mount is None else mount)
    world = (angular_velocity(r, dt), derivative(derivative(path, dt), dt) + GRAVITY * UP)
    felt = np.hstack([np.einsum("nji,nj->ni", r, vector) for vector in world])

    time = _times(motion, rate_hz)
    felt = gain * resample(motion.time, felt, time) + bias
    felt += np.repeat([errors.gyro_noise, errors.acc_noise], 3) * rng.standard_normal(felt.shape)
    quaternion = np.full((len(time), 4), np.nan) if raw else _quaternions(motion, r, time)
    if not raw and (errors.tilt_deg or errors.heading_deg):
        sd = np.radians([errors.tilt_deg, errors.tilt_deg, errors.heading_deg])
        error = Rotation.from_rotvec(sd * wander(rng, time, 15.0, 3))
        quaternion = (error * Rotation.from_quat(quaternion)).as_quat()
    if not raw and (errors.north_deg or tilt):
        angles = [180 * towards, tilt, errors.north_deg * north - 180 * towards]
        error = Rotation.from_euler("zxz", angles, degrees=True)
        quaternion = (error * Rotation.from_quat(quaternion)).as_quat()
    return _block(f"/imu/{link}", "imu", time, np.hstack([quaternion, felt]), link)


def force_plate(
    motion: Motion, plate: Plate, rate_hz: float | None = None, noise_n: float = 0.0, seed: int = 0
) -> Block:
    """Torque noise is that of `noise_n` at a lever of 0.2 m."""
    wrench = motion.ground
    if plate.soles is not None:
        carried = [sole.link in plate.soles for sole in motion.body.soles]
        wrench = motion.foot_wrenches[:, carried].sum(axis=1)
    frame = plate.transform
    axes = Rotation.from_quat(frame.quaternion).as_matrix()[None]
    local = _in_frame(wrench, np.array(frame.position), axes)
    return _wrench(motion, plate.name, frame.child, local, rate_hz, noise_n, seed)


def foot_sensor(
    motion: Motion, sole: str, rate_hz: float | None = None, noise_n: float = 0.0, seed: int = 0
) -> Block:
    """A six-axis sensor in the frame of a sole's link."""
    wrench = motion.foot_wrenches[:, [s.link for s in motion.body.soles].index(sole)]
    local = _in_frame(wrench, motion.point(sole), motion.orientation(sole))
    return _wrench(motion, sole, sole, local, rate_hz, noise_n, seed)


def root_pose(
    motion: Motion, rate_hz: float | None = None, noise_m: float = 0.0, seed: int = 0
) -> Block:
    time, root = _times(motion, rate_hz), motion.body.links[0].name
    path = resample(motion.time, motion.point(root), time)
    path += noise_m * _generator(seed, "pose").standard_normal(path.shape)
    values = np.hstack([path, _quaternions(motion, motion.orientation(root), time)])
    return _block(f"/pose/{root}", "pose", time, values, WORLD)


def joint_states(
    motion: Motion, rate_hz: float | None = None, noise_rad: float = 0.0, seed: int = 0
) -> Block:
    time = _times(motion, rate_hz)
    values = resample(motion.time, motion.joints, time)
    values += noise_rad * _generator(seed, "joints").standard_normal(values.shape)
    block = _block("/joint_states", "joints", time, values, "")
    block.names = motion.body.joint_names
    return block


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def _times(motion: Motion, rate_hz: float | None) -> Array:
    start, end = motion.time[0], motion.time[-1]
    return motion.time if rate_hz is None else start + clock(end - start, rate_hz)


def _block(topic: str, kind: Kind, time: Array, values: Array, frame: str) -> Block:
    stamps = to_stamps(time, START_NS)
    return Block(Stream(topic, kind), stamps, np.ascontiguousarray(values), frame)


def _quaternions(motion: Motion, rotation: Array, time: Array) -> Array:
    q = Rotation.from_matrix(rotation).as_quat()
    q[1:] *= np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1.0, 1.0))[:, None]
    q = resample(motion.time, q, time)
    return np.asarray(q / np.linalg.norm(q, axis=1, keepdims=True))


def _in_frame(wrench: Array, origin: Array, axes: Array) -> Array:
    parts = (wrench[:, :3], wrench[:, 3:] - np.cross(origin, wrench[:, :3]))
    return np.hstack([(part[:, None] @ axes)[:, 0] for part in parts])


def _wrench(
    motion: Motion, name: str, frame: str, local: Array, rate: float | None, sd: float, seed: int
) -> Block:
    time = _times(motion, rate)
    values = resample(motion.time, local, time)
    values[np.interp(time, motion.time, np.abs(local).sum(axis=1)) == 0] = 0.0  # no spline ripple
    values += np.repeat([sd, 0.2 * sd], 3) * _generator(seed, name).standard_normal(values.shape)
    return _block(f"/wrench/{name}", "wrench", time, values, frame)
