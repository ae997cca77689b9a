"""The test of whether samples can come from a person. Every lab file passes it, and so `check`.

It corrects nothing. The limits are wide, so that only what is impossible is named.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.mechanics import centre_of_pressure
from com_estimation.core.samples import (
    ACC,
    GRAVITY,
    GYRO,
    WORLD,
    Array,
    Block,
    MemoryRecording,
    Recording,
    Transform,
)
from com_estimation.recordings.lab.ground import LOADED_N, borne_load
from com_estimation.recordings.lab.landmarks import (
    MIRRORED,
    feet_of,
    is_mirrored,
    landmarks,
    pelvis_of,
)
from com_estimation.recordings.lab.trial import Markers, moving_mean, rate_hz

MASS_KG = (8.0, 350.0)  # a toddler, and a heavy adult who runs
PELVIS_HEIGHT_M = (0.3, 1.5)  # the CoM lies within a decimetre of the pelvis
FOOT_REACH_M = 0.25  # from the line between the middles of the feet to the CoP
PELVIS_REACH_M = 0.6  # from below the pelvis to the CoP, as the median of a trial
IMU_RATE_HZ = 10_000.0
TURN_RAD_S = 70.0  # twice the range of a usual gyroscope


class Doubt(NamedTuple):
    source: str  # a topic or a file
    message: str


@dataclass
class LabRecording(MemoryRecording):
    """Lab files, with the doubts about them. Those may rest on markers, which no stream holds."""

    doubts: list[Doubt] = field(default_factory=list)


def doubts_about(recording: Recording, blocks: Sequence[Block]) -> list[Doubt]:
    """For `check`. The units of a bag depend on its rig, so only the `blocks` given are judged."""
    if isinstance(recording, LabRecording):
        return recording.doubts
    return list(_under_the_body(_joined(blocks), recording.transforms, {}, None))


def doubts(
    blocks: Sequence[Block], transforms: Sequence[Transform], markers: Markers | None
) -> list[Doubt]:
    """`blocks` are in SI units, one for each stream."""
    points = landmarks(markers) if markers else {}
    return [
        *_weight(blocks),
        *_under_the_body(blocks, transforms, points, markers),
        *(_posture(points, markers) if markers else []),
        *(doubt for block in blocks if block.stream.kind == "imu" for doubt in _inertial(block)),
    ]


def has_gravity(acc: Array, stamps: Array) -> bool:
    """Whether `acc` (m/s^2) is about 1 g, of which a good part keeps its direction for 2 s."""
    size = _typical(acc)
    return 0.7 < size / GRAVITY < 2.2 and _typical(moving_mean(acc, stamps, 2.0)) > 0.4 * size


def is_gravity(acc: Array, stamps: Array) -> bool:
    """The stricter test, for overruling a stated unit: the mean over a second is 1 g."""
    return abs(_typical(moving_mean(acc, stamps, 1.0)) / GRAVITY - 1) < 0.1


def _typical(vectors: Array) -> float:
    size = np.linalg.norm(vectors, axis=1)
    return float(np.median(size[size > 0])) if (size > 0).any() else 0.0


def _inertial(block: Block) -> Iterator[Doubt]:
    acc, speed = block.values[:, ACC], np.linalg.norm(block.values[:, GYRO], axis=1)
    if np.isfinite(acc).any() and not has_gravity(acc, block.stamps):
        yield Doubt(
            block.stream.topic,
            f"the acceleration, typically {_typical(acc):.3g} m/s^2, does not show gravity. "
            "Export it with gravity included, and check its unit.",
        )
    if (rate := rate_hz(block.stamps)) > IMU_RATE_HZ:
        yield Doubt(block.stream.topic, f"no IMU samples at {rate:.0f} Hz. Check the time's unit.")
    if np.isfinite(speed).any() and (fast := np.nanpercentile(speed, 99)) > TURN_RAD_S:
        yield Doubt(block.stream.topic, f"no limb turns at {fast:.0f} rad/s. Check the unit.")


def _weight(blocks: Sequence[Block]) -> Iterator[Doubt]:
    if not (plates := [block for block in blocks if block.stream.kind == "wrench"]):
        return
    for plate in plates:
        force = np.nan_to_num(plate.values[:, :3])
        shear, load = np.hypot(*force[:, :2].mean(axis=0)), force[:, 2]
        if load.min() > LOADED_N and shear > 0.3 * load.mean() and load.std() < 0.01 * load.mean():
            yield Doubt(
                plate.stream.topic,
                f"it reads a steady {load.mean():.0f} N with {shear:.0f} N of shear, as a plate "
                "does that is switched off or saturated. Export the trial without it.",
            )
    stamps = plates[0].stamps
    total = sum(np.interp(stamps, p.stamps, np.nan_to_num(p.values[:, 2])) for p in plates)
    kg = borne_load(moving_mean(np.asarray(total), stamps, 0.2)) / GRAVITY
    if not MASS_KG[0] < kg < MASS_KG[1]:
        yield Doubt(
            "weight",
            f"the plates carry {kg:.3g} kg, which is no person. Check that somebody stood on them, "
            "and the unit and calibration of the force.",
        )


def _under_the_body(
    blocks: Sequence[Block],
    transforms: Sequence[Transform],
    points: dict[str, Array],
    markers: Markers | None,
) -> Iterator[Doubt]:
    """Each CoP lies under the feet, or without markers at least near the pelvis."""
    poses = [b for b in blocks if b.stream.topic.endswith("/pose/pelvis") and b.frame == WORLD]
    if markers and (feet := feet_of(points)):
        stamps, ends, reach, what = markers.stamps, feet, FOOT_REACH_M, "the feet"
    elif poses:
        stamps, ends, reach = poses[0].stamps, [poses[0].values[:, :3]] * 2, PELVIS_REACH_M
        what = "the point below the pelvis"
    else:
        return
    frames = {transform.child: transform for transform in transforms if transform.parent == WORLD}
    for block in blocks:
        if block.stream.kind != "wrench" or block.frame not in frames:
            continue
        load, frame = np.nan_to_num(block.values[:, 2]), frames[block.frame]
        rows = load > max(2 * LOADED_N, 0.5 * borne_load(load))
        rows &= (block.stamps >= stamps[0]) & (block.stamps <= stamps[-1])
        if not rows.any():
            continue
        wrench = block.values[rows]
        local = centre_of_pressure(np.nan_to_num(wrench[:, :3]), wrench[:, 3:])
        cop = local @ Rotation.from_quat(frame.quaternion).as_matrix()[:2, :2].T
        at = np.searchsorted(stamps, block.stamps[rows], "right") - 1
        apart = distance_to_segment(cop + frame.position[:2], ends[0][at, :2], ends[1][at, :2])
        if np.isfinite(apart).any() and (median := np.nanmedian(apart)) > reach:
            yield Doubt(
                block.stream.topic,
                f"the CoP lies {median:.2f} m from {what}. Check that plates and markers are of "
                "one trial and share axes and units, and where the plate lies.",
            )


def distance_to_segment(points: Array, a: Array, b: Array) -> Array:
    along = ((points - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1).clip(1e-9)
    return np.linalg.norm(a + along.clip(0, 1)[:, None] * (b - a) - points, axis=1)


def _posture(points: dict[str, Array], markers: Markers) -> Iterator[Doubt]:
    if is_mirrored(points):
        yield Doubt("markers", MIRRORED)
    pelvis = pelvis_of(points) if markers.com is None else markers.com
    if pelvis is None or not np.isfinite(pelvis).any():
        return
    feet = feet_of(points)
    leg = pelvis - (feet[0] + feet[1]) / 2 if feet else pelvis * np.nan
    if np.isfinite(leg).any() and np.nanmax(leg[:, 2] / np.linalg.norm(leg, axis=1)) < 0.5:
        yield Doubt(
            "markers", "the pelvis is never above the feet. Unless the subject lies, check --up."
        )
    elif not PELVIS_HEIGHT_M[0] < (z := np.nanmedian(pelvis[:, 2])) < PELVIS_HEIGHT_M[1]:
        yield Doubt(
            "markers",
            f"the pelvis, and so the CoM, is {z:.2f} m above the floor. Check the markers' unit "
            "and vertical axis, and that the floor is at zero.",
        )


def _joined(blocks: Sequence[Block]) -> list[Block]:
    """One block for each stream of wrenches or poses, with rising stamps."""
    joined = []
    for stream in dict.fromkeys(b.stream for b in blocks if b.stream.kind in ("wrench", "pose")):
        own = [block for block in blocks if block.stream == stream]
        stamps = np.concatenate([block.stamps for block in own])
        values = np.concatenate([block.values for block in own])
        if len(stamps) and (np.diff(stamps) >= 0).all():
            joined.append(Block(stream, stamps, values, own[0].frame))
    return joined
