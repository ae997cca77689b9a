"""The person, what they wear, and the feet of a robot."""

from dataclasses import MISSING, dataclass

from com_estimation.rig.declare import setting
from com_estimation.rig.sensors import Triple


@dataclass(frozen=True)
class Lengths:
    thigh: float | None = setting(None, "Hip centre to knee centre.", "m", low=0.1, high=0.8)
    shank: float | None = setting(None, "Knee centre to ankle centre.", "m", low=0.1, high=0.8)
    foot: float | None = setting(None, "Heel to toe tip.", "m", low=0.08, high=0.45)
    ankle_height: float | None = setting(None, "Floor to ankle centre.", "m", low=0.02, high=0.3)
    trunk: float | None = setting(None, "Mid-hip to C7.", "m", low=0.2, high=1.0)
    upper_arm: float | None = setting(None, "Shoulder to elbow.", "m", low=0.08, high=0.6)
    forearm: float | None = setting(None, "Elbow to wrist.", "m", low=0.08, high=0.6)
    hip_width: float | None = setting(None, "Between the hip centres.", "m", low=0.06, high=0.4)
    shoulder_width: float | None = setting(
        None, "Between the shoulder centres.", "m", low=0.12, high=0.7
    )


@dataclass(frozen=True)
class Subject:
    mass: float | None = setting(None, "Body mass, without an exoskeleton.", "kg", low=5, high=400)
    height: float | None = setting(None, "Stature.", "m", low=0.7, high=2.6)
    sex: str = setting(
        "unspecified",
        "Column of the de Leva table; `unspecified` takes their mean, and Winter's leg lengths.",
        choices=("female", "male", "unspecified"),
    )
    table: str = setting("de_leva", "Table of segment masses.", choices=("de_leva", "winter"))
    lengths: Lengths = setting(Lengths, "Measured lengths, which replace the table's.")


@dataclass(frozen=True)
class Coupling:
    joint: str = setting(MISSING, "The exoskeleton joint whose encoder measures it.")
    gain: float = setting(1.0, "The person's angle per encoder angle.", low=-1000, high=1000)
    offset_rad: float = setting(0.0, "The person's angle at encoder zero.", "rad", low=-7, high=7)
    lag_s: float = setting(
        0.0, "How far the encoder lags the person. A calibration adds to it.", "s", low=0, high=0.2
    )
    stiffness_n_m_rad: float | None = setting(
        None,
        "The joint's effort per angle that the straps give; without it they are taken as rigid.",
        "N m/rad",
        low=10,
    )


@dataclass(frozen=True)
class Exoskeleton:
    attach: dict[str, str] = setting(
        dict,
        "URDF link: the segment it is strapped to. With any entry, the URDF is worn by the "
        "subject. Other links follow their parents through the encoders.",
    )
    position_m: Triple = setting(
        (0.0, 0.0, 0.0), "The URDF's root from mid-hip, standing upright.", "m", low=-3, high=3
    )
    rpy_deg: Triple = setting(
        (0.0, 0.0, 0.0), "The root's orientation, standing upright.", "deg", low=-360, high=360
    )
    couple: dict[str, Coupling] = setting(dict, "The person's joints that encoders measure.")


@dataclass(frozen=True)
class Aids:
    sensors: tuple[str, ...] = setting(
        (),
        "The wrenches, by name, that are fixed in the room and not under the feet: a handrail, a "
        "seat, a harness. One on a person's arm or trunk, such as a crutch's, needs no entry.",
    )
    unsensed: bool = setting(
        False, "An aid without a force sensor is in use, so the margin is never claimed."
    )


@dataclass(frozen=True)
class Feet:
    links: tuple[str, ...] = setting(
        (),
        "Sole links. Default: links named like a sole, foot or ankle, else the ends of the legs, "
        "else those that carry a force sensor. What is left out below comes from their collision "
        "shapes.",
    )
    length_m: float | None = setting(None, "Length of a robot's sole.", "m", low=0.01, high=1)
    width_m: float | None = setting(None, "Width of a robot's sole.", "m", low=0.01, high=1)
    centre_m: Triple | None = setting(
        None, "The centre of a robot's sole, or of its ball, in its link.", "m", low=-1, high=1
    )
    rpy_deg: Triple | None = setting(
        None, "The sole's axes (forward, left, up) in its link.", "deg", low=-360, high=360
    )
    radius_m: float | None = setting(None, "Radius of a point foot.", "m", low=0, high=0.5)
