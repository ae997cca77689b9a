"""A person in the example exoskeleton, and what its encoders, IMUs, insoles and switches send."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from com_estimation.body.exoskeleton import lumped, wear
from com_estimation.body.human import SIDES
from com_estimation.body.tree import Body
from com_estimation.body.urdf import load_urdf
from com_estimation.core.samples import GRAVITY, Array, Block, MemoryRecording, Stream, to_stamps
from com_estimation.core.share import share
from com_estimation.rig.schema import Rig
from com_estimation.rig.subject import Coupling, Exoskeleton
from com_estimation.simulation import sensors
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.subjects import Person

URDF = share("config") / "urdf" / "exoskeleton.urdf.xacro"
FOOT_SENSORS = ("none", "switches", "insoles", "insoles with CoP")

# An IMU in a device's housing: its mount is known, and the housing sits a little askew.
HOUSED = replace(sensors.REAL, strapped=False, mount_deg=3.0, muscle=0.0, soft_tissue=1.0)

_GAINS = {"hip": -1.0, "knee": 1.0, "ankle": -1.0}  # the person's pitch per encoder angle
_STRUTS = {"upper_strut": "thigh", "lower_strut": "shank", "foot_plate": "foot"}
_ENCODER_STEP_RAD = 2 * np.pi / 2**14
_SWITCH_SHARE = 0.08  # of the weight closes a foot switch


@dataclass(frozen=True)
class Device:
    joints: tuple[str, ...]  # driven and measured, on both sides
    imus: tuple[str, ...]


DEVICES = {
    "hip": Device(("hip",), ("pelvis", "torso")),
    "hip and knee": Device(("hip", "knee"), ("pelvis", "torso")),
    "knee": Device(("knee",), ("pelvis", "left_thigh", "right_thigh")),
    "ankle": Device(("ankle",), ("pelvis", "left_shank", "right_shank")),
}


@dataclass(frozen=True)
class Strap:
    """lag e' + e = reach q + offset, for an encoder e on a joint q, both in the encoder's sense."""

    offset_rad: float = 0.0
    lag_s: float = 0.0
    reach: float = 1.0


@dataclass(frozen=True)
class Insole:
    """It reads gain W (F / W)^exponent under a load F, where W is the wearer's weight."""

    gain: float = 1.0
    exponent: float = 1.0
    shift_m: tuple[float, float] = (0.0, 0.0)  # of the CoP that it reports
    noise_n: float = 0.0


@dataclass(frozen=True)
class Wearer:
    body: Body  # the truth: the person's segments, with the device's mass in them
    rig: Rig  # what a user would state
    device: Device
    straps: dict[str, Strap]  # by encoder
    insoles: tuple[Insole, ...]
    seed: int


def put_on(person: Person, kind: str = "hip and knee", seed: int = 0) -> Wearer:
    """The errors are plausible values for testing, not measurements of a device.

    Straps: offsets of 4 degrees SD, lags of 10 to 40 ms, and up to 6 % of the angle lost.
    Insoles: a gain of 0.9 with an SD of 0.08, a slight curve, and 5 mm of misplacement.
    """
    device, rng = DEVICES[kind], np.random.default_rng([seed, 5])
    args = {f"{joint}s": str(joint in device.joints).lower() for joint in _GAINS}
    urdf = load_urdf(URDF, args)
    struts = {f"{s}_{k}": f"{s}_{segment}" for s in SIDES for k, segment in _STRUTS.items()}
    attach = {link: segment for link, segment in struts.items() if link in urdf.index}
    couple = {
        f"{side}_{joint}_pitch": Coupling(f"{side}_{joint}", _GAINS[joint])
        for side in SIDES
        for joint in device.joints
    }
    rig = Rig(
        urdf=str(URDF),
        xacro_args=args,
        subject=person.subject,
        exoskeleton=Exoskeleton(attach, couple=couple),
    )
    insoles = tuple(
        Insole(rng.normal(0.9, 0.08), rng.normal(1, 0.04), (*rng.normal(0, 0.005, 2),), 3.0)
        for _ in SIDES
    )
    lag = rng.uniform(0.012, 0.034)
    straps = {
        c.joint: Strap(rng.normal(0, 0.07), lag * rng.uniform(0.85, 1.15), rng.uniform(0.94, 1))
        for c in couple.values()
    }
    laden = lumped(wear(person.body, urdf, Exoskeleton(attach)))
    body = replace(laden, links=laden.links[: len(person.body.links)])
    return Wearer(body, rig, device, straps, insoles, seed)


def worn_by(wearer: Wearer, motion: Motion) -> Motion:
    """The same person's movement, with the forces that it takes in this device."""
    return replace(motion, body=wearer.body)


def record(wearer: Wearer, motion: Motion, feet: str = "none", seed: int = 0) -> MemoryRecording:
    """All that the device sends, with one of `FOOT_SENSORS`. Its IMUs are raw."""
    blocks = [
        sensors.imu(motion, k, None, imu_errors(k), True, seed=seed, wear_seed=wearer.seed)
        for k in wearer.device.imus
    ]
    return MemoryRecording(
        [*blocks, encoders(wearer, motion), *on_feet(wearer, motion, feet, seed)]
    )


def imu_errors(segment: str) -> sensors.ImuErrors:
    """The chest's IMU is strapped to the person, and the others are part of the device."""
    return sensors.REAL if segment == "torso" else HOUSED


def encoders(wearer: Wearer, motion: Motion) -> Block:
    """The positions of a device whose motors are off."""
    columns = []
    for joint, coupling in wearer.rig.exoskeleton.couple.items():
        strap = wearer.straps[coupling.joint]
        angle = strap.reach * motion.joints[:, motion.body.joint_names.index(joint)] / coupling.gain
        k = 2 * strap.lag_s / motion.dt  # the bilinear transform keeps the lag exact
        followed = angle[0] + lfilter([1, 1], [1 + k, 1 - k], angle - angle[0]) if k else angle
        columns.append(followed + strap.offset_rad)
    values = _ENCODER_STEP_RAD * np.round(np.column_stack(columns) / _ENCODER_STEP_RAD)
    stamps = to_stamps(motion.time, sensors.START_NS)
    return Block(Stream("/joint_states", "joints"), stamps, values, "", tuple(wearer.straps))


def on_feet(wearer: Wearer, motion: Motion, feet: str, seed: int = 0) -> list[Block]:
    """Foot switches are contact flags; insoles are wrenches in the frames of the soles."""
    if feet not in FOOT_SENSORS:
        raise ValueError(f"feet is {feet!r}. Choose one of: {', '.join(FOOT_SENSORS)}.")
    blocks, weight = [], GRAVITY * motion.body.mass
    rng = np.random.default_rng([seed, 6])
    for side, insole in zip(SIDES, wearer.insoles, strict=True) if feet != "none" else ():
        exact = sensors.foot_sensor(motion, f"{side}_sole")
        if feet == "switches":
            closed = (exact.values[:, 2:3] > _SWITCH_SHARE * weight).astype(float)
            blocks.append(Block(Stream(f"/contact/{side}_sole", "contact"), exact.stamps, closed))
            continue
        values = pressed(insole, exact.values, weight, rng)
        values[:, 3:5] *= feet == "insoles with CoP"
        blocks.append(replace(exact, values=values))
    return blocks


def pressed(insole: Insole, wrench: Array, weight_n: float, rng: np.random.Generator) -> Array:
    """What an insole makes of wrenches (n, 6) in its sole's frame: a normal force at a CoP."""
    load = np.maximum(wrench[:, 2], 0.0)
    x, y = np.array([-wrench[:, 4], wrench[:, 3]]) / np.maximum(load, 1.0)
    x, y = np.clip(x + insole.shift_m[0], -0.13, 0.13), np.clip(y + insole.shift_m[1], -0.05, 0.05)
    read = insole.gain * weight_n * (load / weight_n) ** insole.exponent
    read = np.maximum(read + insole.noise_n * rng.standard_normal(len(load)), 0.0)
    zero = np.zeros_like(read)
    return np.column_stack([zero, zero, read, y * read, -x * read, zero])
