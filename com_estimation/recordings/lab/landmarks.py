"""Anatomical landmarks under the names that common marker sets give them."""

import re
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.ground import axis_name, z_up
from com_estimation.recordings.lab.table import key
from com_estimation.recordings.lab.trial import Markers, seconds

MAX_GAP_S = 0.2  # shorter gaps are bridged

# Plug-in Gait, IOR and CAST, the Human Body Model, OpenSim's examples and OpenCap.
# A landmark is the mean of its markers, so lateral and medial ones give the joint's centre.
_PAIRED = {
    "asis": "asi asis ias",
    "psis": "psi psis ips",
    "hip": "hjc hipjc",
    "knee": "kne knee fle fme lek mek lfc mfc fcl fcm knm mkne mknee kneelat kneemed kneemedial "
    "kneelateral kjc",
    "ankle": "ank ankle fal tam lm mm lmal mmal mall malm med mank mankle anklelat anklemed "
    "anklemedial anklelateral ajc",
    "heel": "hee heel cal calc fcc",
    "toe": "toe mt1 mt2 mt5 fm1 fm2 fm5 5meta toelat toemed",
    "shoulder": "sho shoulder acr acr1 acromium acromion sae sac",
    "elbow": "elb elbow elbowlat elbowmed lelbow melbow hle hme lee mee",
    "wrist": "wra wrb wrist wristradius wristulna wristlat wristmed lwrist mwrist rsp uhe usp",
    "head": "fhd bhd temple",
}
_SINGLE = {
    "sacrum": "sacr sacrum sacral vsacral",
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
    **{name: landmark for landmark, names in _SINGLE.items() for name in names.split()},
}


def is_landmark(label: str) -> bool:
    return _spelling(label) in _NAMES


def landmarks(markers: Markers) -> dict[str, Array]:
    """Positions by names such as `left_knee`, from the markers that are mostly visible."""
    time = seconds(markers.stamps)
    found: dict[str, list[Array]] = {}
    for label, path in markers.points.items():
        if is_landmark(label) and np.isfinite(path[:, 0]).mean() > 0.5:
            found.setdefault(_NAMES[_spelling(label)], []).append(_bridged(path, time))
    return {name: np.mean(paths, axis=0) for name, paths in found.items()}


def mean_of(points: dict[str, Array], *names: str) -> Array | None:
    """The mean of the landmarks that end in any of `names`; None if there are none."""
    paths = [path for name, path in points.items() if name.endswith(names)]
    return np.mean(paths, axis=0) if paths else None


def markers_from(
    path: Path,
    stamps: Array,
    points: dict[str, Array],
    scale: float | None,
    up: str | None,
    usual: str = "z",
) -> Markers:
    """In metres with z up. The body's own size and posture overrule `scale` and `usual`."""
    subjects = {label.rpartition(":")[0] for label in points if is_landmark(label)}
    if len(subjects) > 1:
        raise RecordingError(
            f"{path} has the markers of {' and '.join(sorted(subjects))}. Export one subject."
        )
    for values in points.values():
        values[np.isnan(values).any(axis=1) | ~values.any(axis=1)] = np.nan  # 0, 0, 0 is a gap
    body = landmarks(Markers(stamps, points))
    pelvis, feet = mean_of(body, "asis", "psis", "hip"), mean_of(body, "ankle", "heel", "toe")
    if pelvis is not None and feet is not None and np.isfinite(pelvis - feet).any():
        leg = np.nanmedian(pelvis - feet, axis=0)
        length = float(np.linalg.norm(leg))
        scale = next((k for k in (scale, 1.0, 0.01, 0.001) if k and 0.2 < k * length < 1.6), scale)
        if np.abs(leg).max() > 0.9 * length:
            usual = axis_name(leg)
    if scale is None:
        raise RecordingError(f"{path}: the markers have no unit. Give --unit length=mm, cm or m.")
    return Markers(stamps, {k: z_up(v, up or usual) * scale for k, v in points.items()})


def _spelling(label: str) -> str:
    return re.sub(r"_study$|_", "", key(label.rpartition(":")[2]))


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
