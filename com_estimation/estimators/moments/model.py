"""The person's inertial parameters, and which IMU moves each segment in each trunk model."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise, starmap

import numpy as np

from com_estimation.body.exoskeleton import lumped
from com_estimation.body.human import JOINTS, SEGMENTS, SIDES
from com_estimation.body.tree import Body
from com_estimation.core.errors import CalibrationError, SensorError
from com_estimation.core.samples import Array
from com_estimation.estimators.moments.signals import columns_of

# A row of the parameter table, which has one for each of SEGMENTS. Vectors are in the segment's
# axes and from its joint, except `joint_m`, which is in the parent's. The second moment of mass
# about the CoM is tr(I)/2 - I for an inertia I.
SEGMENT = np.dtype(
    [
        ("mass_kg", "f8"),
        ("com_m", "f8", (3,)),
        ("joint_m", "f8", (3,)),
        ("imu_m", "f8", (3,)),
        ("second_moment_kg_m2", "f8", (3, 3)),
    ]
)
# A fit adds tables up, so a table is held as plain floats. Each field starts at these columns.
MASS, CENTRE, JOINT, IMU, SPREAD, WIDTH = columns_of(SEGMENT)
_STORED = dict(zip(SEGMENT.names or (), starmap(slice, pairwise(columns_of(SEGMENT))), strict=True))
_CUTOFF = "smooth_cutoff_hz"

WIRING = np.dtype(
    [
        ("parent", "i8"),  # segment
        ("turned_by", "i8"),  # the signal that gives its rotation; -1 for a foot
        ("felt_by", "i8"),  # the signal that gives its acceleration
        ("host", "i8"),  # the segment on which that acceleration is taken to be felt
    ]
)

ROW = {name: i for i, name in enumerate(SEGMENTS)}

# The IMUs that turn pelvis, abdomen and torso. The rigid trunk takes the first of three that is
# there, in the order of accuracy that the paper found.
_TRUNKS = {
    "4link_a": ("pelvis", "pelvis", "torso"),
    "4link_b": ("pelvis", "torso", "torso"),
    "5link": ("pelvis", "abdomen", "torso"),
}
_RIGID_TRUNK = ("abdomen", "torso", "pelvis")


def choose_model(model: str, imus: Sequence[str]) -> str:
    if model != "auto":
        return model
    return "4link_b" if {"pelvis", "torso"} <= set(imus) else "3link"


def seen_by_encoders(imus: Sequence[str], coupled: Collection[str]) -> list[str]:
    """The thighs and shanks without an IMU that encoders tie to a segment with one."""
    seen = []
    for side in SIDES:
        thigh, shank, knee = f"{side}_thigh", f"{side}_shank", f"{side}_knee_pitch" in coupled
        from_above = "pelvis" in imus and f"{side}_hip_pitch" in coupled
        if thigh not in imus and (from_above or (knee and shank in imus)):
            seen.append(thigh)
        if shank not in imus and knee and thigh in (*imus, *seen):
            seen.append(shank)
    return seen


def wire(model: str, imus: Sequence[str], encoded: Sequence[str] = ()) -> tuple[Array, list[str]]:
    """The wiring, and the segments whose signals it numbers. Encoders turn those in `encoded`.

    A leg without IMUs moves like the other. The head and arms follow the torso unless they have
    IMUs of their own. The feet are flat on the floor, as in the paper.
    """
    imus = (*imus, *encoded)
    rigid = next((name for name in _RIGID_TRUNK if name in imus), "torso")
    trunk = _TRUNKS.get(model, (rigid,) * 3)
    source: dict[str, str | None] = dict(zip(("pelvis", "abdomen", "torso"), trunk, strict=True))
    host = dict(source)
    for name in SEGMENTS[3:]:
        side, _, kind = name.partition("_")
        twin = f"{'right' if side == 'left' else 'left'}_{kind}"
        if kind == "foot":
            source[name], host[name] = None, name
        elif name in imus:
            source[name] = host[name] = name
        elif kind in ("thigh", "shank"):
            source[name], host[name] = (twin if twin in imus else f"left_{kind}"), name
        else:
            source[name], host[name] = source[JOINTS[name][1]], host[JOINTS[name][1]]
    used = [name for name in dict.fromkeys(source.values()) if name]
    if missing := [name for name in used if name not in imus]:
        raise SensorError(
            f"joint moments with the {model} model need IMUs on {', '.join(missing)} "
            "(either leg will do, and so will encoders at hip and knee). Add them, "
            "choose another `moments.model`, or leave out --moments."
        )
    wiring = np.zeros(len(SEGMENTS), WIRING)
    for i, name in enumerate(SEGMENTS):
        feeler = "pelvis" if source[name] in encoded else name  # an encoder feels no acceleration
        signals = (used.index(imu) if (imu := source[k]) else -1 for k in (name, feeler))
        parent = ROW[JOINTS[name][1]] if name in JOINTS else -1
        wiring[i] = parent, *signals, ROW[str(host[feeler])]
    return wiring, used


def from_body(body: Body) -> Array:
    """The table for a person. What they wear counts as part of the segment that carries it."""
    laden, table = lumped(body), np.zeros((len(SEGMENTS), WIDTH))
    for name, row in zip(SEGMENTS, np.frombuffer(table, SEGMENT), strict=True):
        link = laden[name]
        row["mass_kg"], row["com_m"], row["imu_m"] = link.mass, link.com, body[name].com
        row["second_moment_kg_m2"] = np.trace(link.inertia) / 2 * np.eye(3) - link.inertia
        if name in JOINTS:
            row["joint_m"] = body[f"{JOINTS[name][0]}_pitch_link"].origin
    return table


def to_stored(table: Array, smooth_cutoff_hz: float | None) -> dict[str, tuple[float, ...]]:
    """The table and the cutoff as `Calibration.moments` holds them."""
    return ({_CUTOFF: (smooth_cutoff_hz,)} if smooth_cutoff_hz else {}) | {
        f"{segment}.{name}": tuple(row[columns].tolist())
        for segment, row in zip(SEGMENTS, table, strict=True)
        for name, columns in _STORED.items()
    }


def from_stored(stored: Mapping[str, Sequence[float]]) -> tuple[Array, float | None]:
    cutoff = stored.get(_CUTOFF)
    if cutoff is not None and not (len(cutoff) == 1 and 0.5 <= cutoff[0] <= 50):
        raise CalibrationError(
            f"the calibration's moments.{_CUTOFF} must be one number from 0.5 to 50. "
            "Restore the file, or calibrate again."
        )
    table = np.zeros((len(SEGMENTS), WIDTH))
    for segment, row in zip(SEGMENTS, table, strict=True):
        for name, columns in _STORED.items():
            values = np.array(stored.get(f"{segment}.{name}", ()), float)
            low, high = (1e-6, 500.0) if name == "mass_kg" else (-20.0, 20.0)
            if values.shape != row[columns].shape or not ((values > low) & (values < high)).all():
                raise CalibrationError(
                    f"the calibration's moments.{segment}.{name} must be {len(row[columns])} "
                    f"number(s) from {low:g} to {high:g}. Restore the file, or calibrate again."
                )
            row[columns] = values
    return table, cutoff[0] if cutoff else None
