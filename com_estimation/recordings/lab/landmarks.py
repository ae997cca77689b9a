"""Anatomical landmarks under the names that common marker sets give them."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.ground import axis_name, z_up
from com_estimation.recordings.lab.table import key
from com_estimation.recordings.lab.trial import Markers, seconds

MAX_GAP_S = 0.2  # shorter gaps are bridged
MIRRORED = (
    "left and right are mirrored: the pelvis markers put the legs above it. Exchange the L and R "
    "labels if they are swapped, or export the markers in right-handed axes."
)
_NEEDED = ("asis", "psis", "sacrum", "knee", "ankle")  # for a CoM

# Plug-in Gait, IOR and CAST, the Human Body Model, Qualisys, OpenSim's examples and OpenCap.
# A landmark is the mean of its markers, so lateral and medial ones give the joint's centre.
_PAIRED = {
    "asis": "asi asis ias sias eias fwt",
    "psis": "psi psis ips sips eips bwt",
    "hip": "hjc hipjc",
    "trochanter": "hip gtr gtro gt ftc troc troch trochanter",  # stands in for a pelvis
    "knee": "kne knee fle fme lek mek lfc mfc fcl fcm knm mkne mknee kneelat kneemed kneemedial "
    "kneelateral kjc latknee medknee kneeout kneein",
    "ankle": "ank ankle fal tam lm mm lmal mmal mall malm med mank mankle anklelat anklemed "
    "anklemedial anklelateral ajc latankle medankle latmal medmal ankleout anklein",
    "heel": "hee heel cal calc fcc heelback",
    "toe": "toe mt1 mt2 mt5 fm1 fm2 fm5 5meta toelat toemed toetip bigtoe smalltoe",
    "shoulder": "sho shoulder acr acr1 acromium acromion sae sac shouldertop",
    "elbow": "elb elbow elbowlat elbowmed lelbow melbow hle hme lee mee elbowout elbowin",
    "wrist": "wra wrb wri wrist wristradius wristulna wristlat wristmed lwrist mwrist rsp uhe usp "
    "wristout wristin",
    "head": "fhd bhd temple",
}
_SINGLE = {
    "sacrum": "sacr sacrum sacral vsacral vsac",
    "c7": "c7 cv7",
    "jugular": "clav jn sjn ij",
}
_NAMES = {
    **{
        spelt: f"{side}_{landmark}"
        for landmark, names in _PAIRED.items()
        for name in names.split()
        for side in ("left", "right")
        for spelt in (name + side, name + side[0], side + name, side[0] + name)
    },
    **{
        f"waist{side[0]}{place}": f"{side}_{landmark}"
        for side in ("left", "right")
        for place, landmark in (("front", "asis"), ("back", "psis"))
    },
    **{name: landmark for landmark, names in _SINGLE.items() for name in names.split()},
}

log = logging.getLogger(__name__)


def is_landmark(label: str) -> bool:
    return _spelling(label) in _NAMES


def with_subjects(labels: Iterable[str]) -> dict[str, str]:
    """Each label, with `S01_LASI` as `S01:LASI` if several landmarks share that prefix."""
    names = {label: label for label in labels}
    found: dict[str, dict[str, str]] = {}
    for label in names:
        for gap in re.finditer(r"[_ .-]", "" if is_landmark(label) else label):
            if is_landmark(rest := label[gap.end() :]):
                found.setdefault(label[: gap.start()], {})[label] = rest
    for prefix, rests in found.items():
        if len({_NAMES[_spelling(rest)] for rest in rests.values()}) >= 5:
            names |= {label: f"{prefix}:{rest}" for label, rest in rests.items()}
    return names


def landmarks(markers: Markers) -> dict[str, Array]:
    """Positions by names such as `left_knee`.

    A marker counts if it is visible for most of the time that the subject is in view. A landmark
    that the CoM needs, and that has no such marker, takes the one that is seen most.
    """
    seen = {k: np.isfinite(path[:, 0]) for k, path in markers.points.items() if is_landmark(k)}
    if not seen:
        return {}
    visible = np.sum(list(seen.values()), axis=0)
    shares: dict[str, dict[str, float]] = {}
    for label, rows in seen.items():
        if share := rows[2 * visible >= visible.max()].mean():
            shares.setdefault(_NAMES[_spelling(label)], {})[label] = share
    time, found = seconds(markers.stamps), {}
    for name, own in shares.items():
        labels = [label for label, share in own.items() if share > 0.5]
        if not labels and name.endswith(_NEEDED):
            labels = [max(own, key=own.__getitem__)]
        if labels:
            found[name] = np.mean([_bridged(markers.points[k], time) for k in labels], axis=0)
    return found


def mean_of(points: dict[str, Array], *names: str) -> Array | None:
    """The mean of the landmarks that end in any of `names`; None if there are none."""
    paths = [path for name, path in points.items() if name.endswith(names)]
    return np.mean(paths, axis=0) if paths else None


def pelvis_of(points: dict[str, Array]) -> Array | None:
    pelvis = mean_of(points, "asis", "psis", "hip")
    return mean_of(points, "trochanter") if pelvis is None else pelvis


def back_of(points: dict[str, Array]) -> Array | None:
    """The back of the pelvis."""
    if "left_psis" in points and "right_psis" in points:
        return (points["left_psis"] + points["right_psis"]) / 2
    return points.get("sacrum")


def feet_of(points: dict[str, Array]) -> list[Array]:
    """The middle of the left and of the right foot; empty unless both have markers."""
    feet = (
        mean_of(points, *(f"{side}_{part}" for part in ("ankle", "heel", "toe")))
        for side in ("left", "right")
    )
    found = [foot for foot in feet if foot is not None]
    return found if len(found) == 2 else []


def is_mirrored(points: dict[str, Array]) -> bool:
    """Whether forward x left, by the pelvis markers, points towards the legs."""
    back, legs = back_of(points), mean_of(points, "ankle")
    if back is None or legs is None or not {"left_asis", "right_asis"} <= points.keys():
        return False
    left, right = points["left_asis"], points["right_asis"]
    upward = (np.cross((left + right) / 2 - back, left - right) * (back - legs)).sum(axis=1)
    return bool((upward < 0).sum() > (upward > 0).sum())


def markers_from(
    path: Path,
    stamps: Array,
    points: dict[str, Array],
    scale: float | None,
    up: str | None,
    usual: str = "z",
) -> Markers:
    """In metres with z up. The body's own size and posture overrule `scale` and `usual`."""
    points = {name: points[label] for label, name in with_subjects(points).items()}
    subjects = {label.rpartition(":")[0] for label in points if is_landmark(label)}
    if len(subjects) > 1:
        raise RecordingError(
            f"{path} has the markers of {' and '.join(sorted(subjects))}. Export one subject."
        )
    for values in points.values():
        values[np.isnan(values).any(axis=1) | ~values.any(axis=1)] = np.nan  # 0, 0, 0 is a gap
    body = landmarks(Markers(stamps, points))
    pelvis, feet = pelvis_of(body), mean_of(body, "ankle", "heel", "toe")
    if pelvis is not None and feet is not None and np.isfinite(pelvis - feet).any():
        leg = np.nanmedian(pelvis - feet, axis=0)
        length = float(np.linalg.norm(leg))
        fits = next((k for k in (scale, 1.0, 0.01, 0.001) if k and 0.2 < k * length < 1.6), scale)
        if scale and fits != scale:
            log.warning(
                "%s: its unit would make the legs %.3g m long, so lengths are scaled by %g instead",
                *(path, scale * length, fits),
            )
        scale = fits
        if np.abs(leg).max() > 0.9 * length:
            usual = axis_name(leg)
        elif z_up(leg, usual)[2] < 0.3 * length:  # in a crouch, the feet show the floor
            off_floor = np.where(np.abs(leg) > 0.4 * length, np.abs(np.nanmedian(feet, 0)), np.inf)
            usual = axis_name(leg * (off_floor == off_floor.min()))
    if scale is None:
        raise RecordingError(f"{path}: the markers have no unit. Give --unit length=mm, cm or m.")
    return Markers(stamps, {k: z_up(v, up or usual) * scale for k, v in points.items()})


def _spelling(label: str) -> str:
    return re.sub(r"_(study|pos|position)$|_", "", key(label.rpartition(":")[2]))


def _bridged(path: Array, time: Array) -> Array:
    seen = np.isfinite(path[:, 0])
    if seen.all():
        return path
    filled = np.column_stack(
        [np.interp(time, time[seen], axis[seen], np.nan, np.nan) for axis in path.T]
    )
    after = np.searchsorted(time[seen], time).clip(1, max(1, seen.sum() - 1))
    filled[~seen & (np.diff(time[seen], append=np.inf)[after - 1] > MAX_GAP_S)] = np.nan
    return filled
