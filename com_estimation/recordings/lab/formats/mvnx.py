"""Xsens MVNX: the calibrated segments of an MVN suit, its pelvis pose and its own CoM.

MVN gives everything in world axes, z up, with gravity removed from the accelerations. Its
segments have the world's axes in a T-pose; ours have them with the arms hanging.
"""

import logging
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY, Array, to_stamps
from com_estimation.recordings.lab.trial import Markers, Signal, Trial

LIMIT_MB = 2000
_LIMBS = {"UpperLeg": "thigh", "LowerLeg": "shank", "Foot": "foot"}
_ARMS = {"UpperArm": "upper_arm", "ForeArm": "forearm", "Hand": "hand"}
# MVN's segment: ours, and the roll (deg) from its axes to ours.
_SEGMENTS = {
    "Pelvis": ("pelvis", 0),
    "T8": ("torso", 0),
    "Head": ("head", 0),
    **{
        side + theirs: (f"{side.lower()}_{ours}", roll if theirs in _ARMS else 0)
        for side, roll in (("Left", 90), ("Right", -90))
        for theirs, ours in (_LIMBS | _ARMS).items()
    },
}
_FIELDS = {"orientation": 4, "position": 3, "angularVelocity": 3, "acceleration": 3}

log = logging.getLogger(__name__)


def read(path: Path) -> Trial:
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} is larger than the limit of {LIMIT_MB} MB. Split the trial.")
    labels, worn, time, frames = _parse(path)
    if not frames or not labels or any("orientation" not in frame for frame in frames):
        raise RecordingError(f"{path} has no segment orientations. Export it with Orientation.")
    stamps = to_stamps(time)
    if (np.diff(stamps) <= 0).any():
        raise RecordingError(f"{path}: the frames' times do not rise. Export it again.")
    data = {
        name: _stack(path, frames, name, len(labels) * width).reshape(len(frames), -1, width)
        for name, width in _FIELDS.items()
    }
    trial = Trial(path, "Xsens MVNX")
    for at, label in enumerate(labels):
        if label not in _SEGMENTS or (worn and label not in worn):
            continue
        name, roll = _SEGMENTS[label]
        quat = np.roll(data["orientation"][:, at], -1, axis=1)
        if not (np.abs(np.linalg.norm(quat, axis=1) - 1) < 0.05).all():
            raise RecordingError(f"{path}: {label} has no valid orientation. Export it again.")
        turn = Rotation.from_quat(quat) * Rotation.from_euler("x", roll, degrees=True)
        gyro = turn.apply(data["angularVelocity"][:, at], inverse=True)
        acc = turn.apply(data["acceleration"][:, at] + (0, 0, GRAVITY), inverse=True)
        trial.signals.append(Signal("imu", name, stamps, np.hstack([turn.as_quat(), gyro, acc])))
        # Without foot contact MVN holds the pelvis at the origin, which is no pose.
        if name == "pelvis" and np.median(position := data["position"][:, at], axis=0)[2] > 0.2:
            trial.signals.append(
                Signal("pose", name, stamps, np.hstack([position, turn.as_quat()]))
            )
    if not trial.signals:
        raise RecordingError(f"{path} has none of MVN's body segments. Export the whole body.")
    if all(len(frame.get("centerOfMass", ())) >= 3 for frame in frames):
        trial.markers = Markers(stamps, {}, np.array([f["centerOfMass"][:3] for f in frames]))
    return trial


def _parse(path: Path) -> tuple[list[str], set[str], Array, list[dict[str, Array]]]:
    """Segments, those with a sensor, times (s) and the measured frames, read as a stream."""
    labels, worn, times, frames = [], set(), [], []
    rate = 0.0
    try:
        for event, element in ElementTree.iterparse(path, ("start", "end")):
            tag = element.tag.rpartition("}")[2]
            if event == "start":
                rate = float(element.get("frameRate", rate))
            elif tag == "segment":
                labels.append(element.get("label", ""))
            elif tag == "sensor":
                worn.add(element.get("label", ""))
            elif tag == "frame":
                if element.get("type", "normal") == "normal":
                    texts = {child.tag.rpartition("}")[2]: child.text or "" for child in element}
                    wanted = texts.keys() & {*_FIELDS, "centerOfMass"}
                    frames.append({k: np.array(texts[k].split(), float) for k in wanted})
                    index = element.get("index", "")  # finer than `time`, which is whole ms
                    exact = rate > 0 and index
                    times.append(int(index) / rate if exact else int(element.attrib["time"]) / 1e3)
                element.clear()
    except (ElementTree.ParseError, ValueError, LookupError) as cause:
        if not frames or not isinstance(cause, ElementTree.ParseError):
            raise RecordingError(f"{path} is not valid MVNX ({cause}). Export it again.") from cause
        log.warning("%s breaks off (%s); its first %d frames are used", path, cause, len(frames))
    return labels, worn, np.array(times), frames


def _stack(path: Path, frames: list[dict[str, Array]], name: str, size: int) -> Array:
    """Props and fingers follow the body's segments, and are left out."""
    rows = [frame.get(name, np.full(size, np.nan))[:size] for frame in frames]
    if any(len(row) < size for row in rows):
        raise RecordingError(f"{path}: a frame's {name} is too short. Export it again.")
    return np.array(rows)
