"""A whole-body CoM from markers: the mass-weighted mean of de Leva's segment centres.

Hip centres follow the pelvis regression of Harrington et al. 2007, J Biomech 40:595. A head or
arms without markers go with the trunk, and a trunk without markers is taken as upright.
"""

import logging

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.anthropometry import TRUNK, Segment, anthropometry
from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.landmarks import (
    MIRRORED,
    back_of,
    is_mirrored,
    landmarks,
    mean_of,
)
from com_estimation.recordings.lab.trial import Markers
from com_estimation.rig.subject import Subject

_SIDES = ("left", "right")
_UP = np.array([0.0, 0.0, 1.0])
# Mid-hip to C7, over mid-hip to the middle of C7 and the jugular notch, and to the acromia.
_FROM_NECK, _FROM_ACROMIA = 1.06, 1.10
_WAIST = 0.15  # height of the iliac spines, of mid-hip to C7
_NECK_DEPTH_M, _SHOULDER_DEPTH_M = 0.05, 0.035  # from C7 and the acromion to the centres

log = logging.getLogger(__name__)


def marker_com(markers: Markers, sex: str = "unspecified") -> Array:
    """(n, 3) m; NaN while a marker that it needs is hidden."""
    if markers.com is not None:
        return markers.com
    points = landmarks(markers)
    axes, hips = _pelvis(points)
    needed = [f"{side}_{joint}" for side in _SIDES for joint in ("knee", "ankle")]
    if missing := [name for name in needed if name not in points]:
        raise _lacking(", ".join(missing).replace("_", " "))
    table = anthropometry(Subject(mass=70.0, height=1.7, sex=sex)).segments
    parts: list[tuple[float, Array]] = []

    def between(name: str, upper: Array, lower: Array) -> None:
        parts.append((table[name].mass, upper + table[name].com_fraction * (lower - upper)))

    for side in _SIDES:
        knee, ankle = points[f"{side}_knee"], points[f"{side}_ankle"]
        between("thigh", hips[side], knee)
        between("shank", knee, ankle)
        parts.append((table["foot"].mass, (ankle + points.get(f"{side}_toe", ankle)) / 2))

    hip = (hips["left"] + hips["right"]) / 2
    trunk_length = sum(table[name].length for name in TRUNK)
    spine = _spine(points, hip, axes, table) / trunk_length  # a metre of the table's trunk
    bend = _bend_at_waist(points, hip, spine)
    level = 0.0
    for name in (*TRUNK, "head"):
        centre = level + (1 - table[name].com_fraction) * table[name].length
        share = np.interp(centre / trunk_length, (0, _WAIST, 1), (0, 1, 0))
        parts.append((table[name].mass, hip + centre * spine + share * bend))
        level += table[name].length
    if "left_head" in points and "right_head" in points:
        parts[-1] = (table["head"].mass, (points["left_head"] + points["right_head"]) / 2)

    down = -_UP * np.linalg.norm(spine, axis=1, keepdims=True)
    for side in _SIDES:
        shoulder = points.get(f"{side}_shoulder", hip + trunk_length / _FROM_ACROMIA * spine)
        shoulder = shoulder - _SHOULDER_DEPTH_M * spine
        elbow = points.get(f"{side}_elbow", shoulder + table["upper_arm"].length * down)
        wrist = points.get(f"{side}_wrist", elbow + table["forearm"].length * down)
        between("upper_arm", shoulder, elbow)
        between("forearm", elbow, wrist)
        between(
            "hand", wrist, wrist + (wrist - elbow) * table["hand"].length / table["forearm"].length
        )
    return np.average([centre for _, centre in parts], axis=0, weights=[kg for kg, _ in parts])


def pelvis_pose(markers: Markers) -> Array:
    """(n, 7): the point midway between the hip centres, and the quaternion of the pelvis.

    The axes are those of the iliac spines, which lean forward by about 10 degrees in standing.
    """
    axes, hips = _pelvis(landmarks(markers))
    pose = np.full((len(axes), 7), np.nan)
    pose[:, :3] = (hips["left"] + hips["right"]) / 2
    if (seen := np.isfinite(axes).all(axis=(1, 2))).any():
        pose[seen, 3:] = Rotation.from_matrix(axes[seen]).as_quat()
    return pose


def _pelvis(points: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """Forward, left and up as the columns of (n, 3, 3), and the hip centres by side."""
    if "left_asis" not in points or "right_asis" not in points:
        return _pelvis_from_hips(points)
    if is_mirrored(points):
        raise RecordingError(f"in the marker set, {MIRRORED}")
    front, back = (points["left_asis"] + points["right_asis"]) / 2, _back(points)
    across = points["left_asis"] - points["right_asis"]
    left, up = _unit(across), _unit(np.cross(front - back, across))
    axes = np.stack([np.cross(left, up), left, up], axis=2)
    width, depth = (np.nanmedian(np.linalg.norm(v, axis=1)) for v in (across, front - back))
    offset = np.array([-0.24 * depth - 0.0099, 0.33 * width + 0.0073, -0.30 * width - 0.0109])
    return axes, {
        side: points.get(f"{side}_hip", front + axes @ (offset * (1, sign, 1)))
        for side, sign in zip(_SIDES, (1, -1), strict=True)
    }


def _pelvis_from_hips(points: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """For sets that have only the hips, as from video. The pelvis then leans with the trunk."""
    found = (points.get(f"{side}_hip", points.get(f"{side}_trochanter")) for side in _SIDES)
    left_hip, right_hip = found
    if left_hip is None or right_hip is None:
        raise _lacking("both ASIS, or both hips")
    top, left = mean_of(points, "shoulder", "c7", "jugular"), _unit(left_hip - right_hip)
    forward = _unit(np.cross(left, _UP if top is None else top - (left_hip + right_hip) / 2))
    axes = np.stack([forward, left, np.cross(forward, left)], axis=2)
    return axes, {"left": left_hip, "right": right_hip}


def _spine(points: dict[str, Array], hip: Array, axes: Array, table: dict[str, Segment]) -> Array:
    """From mid-hip to the level of C7, through the middle of the trunk."""
    if "c7" in points and "jugular" in points:
        return _FROM_NECK * ((points["c7"] + points["jugular"]) / 2 - hip)
    if "left_shoulder" in points and "right_shoulder" in points:
        return _FROM_ACROMIA * ((points["left_shoulder"] + points["right_shoulder"]) / 2 - hip)
    if "c7" in points:
        return (
            points["c7"] - hip + _NECK_DEPTH_M * _unit(np.cross(axes[..., 1], points["c7"] - hip))
        )
    log.warning(
        "there are no trunk markers, so the marker CoM takes the trunk as upright over the hips. "
        "It is a poor reference wherever the trunk leans"
    )
    shank = np.nanmedian(np.linalg.norm(points["left_knee"] - points["left_ankle"], axis=1))
    length = sum(table[name].length for name in TRUNK) * shank / table["shank"].length
    return np.broadcast_to(length * _UP, hip.shape)


def _bend_at_waist(points: dict[str, Array], hip: Array, spine: Array) -> Array:
    """From the trunk's straight line to the middle of the iliac spines, where it bends."""
    if "left_asis" not in points or "right_asis" not in points:
        return np.zeros(3)
    offset = (points["left_asis"] + points["right_asis"]) / 4 + _back(points) / 2 - hip
    along = _unit(spine)
    return offset - along * (offset * along).sum(axis=1, keepdims=True)


def _back(points: dict[str, Array]) -> Array:
    if (back := back_of(points)) is None:
        raise _lacking("both PSIS, or the sacrum")
    return back


def _unit(vectors: Array) -> Array:
    size = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(size > 0, size, np.nan)


def _lacking(what: str) -> RecordingError:
    return RecordingError(
        f"the marker set lacks: {what}. Label them as in Plug-in Gait (LASI, LPSI, LKNE, LANK "
        "and the same with R), or as docs/files.md lists."
    )
