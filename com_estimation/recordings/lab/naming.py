"""Gives each sensor of a lab file its conventional topic."""

import logging
import re
from collections.abc import Mapping, Sequence

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab.table import key
from com_estimation.recordings.lab.trial import Trial

DEFAULT_SEGMENT = "pelvis"

_TRUNK = {
    "pelvis": "pelvis|sacrum|sacral|lumbar|lower_?back|waist",
    "torso": "torso|trunk|chest|sternum|thorax|upper_?back|upper_?spine",
    "head": "head|forehead",
}
# A sensor "at the ankle" or "at the wrist" is strapped just above that joint.
_LIMBS = {
    "thigh": "thigh|femur|upper_?leg",
    "shank": "shank|tibia|shin|calf|lower_?leg|ankle",
    "foot": "foot|calcn",
    "upper_arm": "upper_?arm|humerus",
    "forearm": "fore_?arm|lower_?arm|radius|ulna|wrist",
    "hand": "hand",
}
_SIDE = "left|right|lt|rt|l|r"

log = logging.getLogger(__name__)


def segment_in(name: str) -> str | None:
    """The segment in a name such as `LFemur_0820` or `tibia_r_imu`; a limb may lack its side."""
    text = re.sub(r"\d+", "_", key(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)))
    found = [
        (segment, match)
        for segment, words in (_TRUNK | _LIMBS).items()
        if (match := re.search(rf"(?:^|_)(?:imu)?({_SIDE})?_?(?:{words})_?({_SIDE})?(?:_|$)", text))
    ]
    if len(found) != 1:
        return None
    segment, match = found[0]
    sides = {side[0] for side in match.groups() if side}
    sides = sides or {word[0] for word in text.split("_") if word in ("left", "right")}
    if segment in _TRUNK or len(sides) != 1:
        return segment
    return f"{'left' if 'l' in sides else 'right'}_{segment}"


def assign_topics(trials: Sequence[Trial], segments: Mapping[str, str]) -> None:
    """Set the `topic` of every signal, and drop those that the user leaves out."""
    worn = [(t, s) for t in trials for s in t.signals if s.kind != "wrench" and not s.topic]
    sensors = list({(id(t), s.label): (t, s.label) for t, s in worn}.values())
    places = _places(sensors, segments)
    barometers = []
    for trial, signal in worn:
        place = places[id(trial), signal.label]
        if place == "none" or (place == "ambient" and signal.kind != "pressure"):
            trial.signals = [other for other in trial.signals if other is not signal]
            continue
        signal.topic, signal.frame = f"/{signal.kind}/{place}", place
        if signal.kind == "pose":
            signal.frame = "odom"
        elif signal.kind == "pressure" and place != "ambient":
            barometers.append(signal)
    if barometers:
        rank = {"pelvis": 0, "torso": 1}
        min(barometers, key=lambda signal: rank.get(signal.frame, 2)).topic = "/pressure"

    plates = [(t, s) for t in trials for s in t.of_kind("wrench") if not s.topic]
    for trial, signal in plates:
        beside = [other.label for other in trial.of_kind("wrench") if other is not signal]
        label = signal.label or ("0" if "1" in beside else "1")
        if not signal.label and not beside and len(plates) > 1:  # a file for each plate
            label = key(trial.path.stem)
        label = {"l": "left", "r": "right"}.get(label, label)
        name = _ros_name(label, "plate")
        signal.topic = f"/wrench/{name}"
        signal.frame = name if "plate" in name else f"{name}_plate"  # never a link's name


def _places(
    sensors: list[tuple[Trial, str]], segments: Mapping[str, str]
) -> dict[tuple[int, str], str]:
    """Where each sensor is: as `--segment` says, else as its file or its label is named."""
    names = {}
    for trial, label in sensors:
        alone = sum(other is trial for other, _ in sensors) == 1
        names[id(trial), label] = [trial.path.stem, label] if alone else [label]
        if alone and trial.format == "table" and label:
            names[id(trial), label].reverse()
        if trial.joined:
            names[id(trial), label] = [label, *(path.stem for path in (trial.path, *trial.joined))]
    places = {}
    for wanted, place in segments.items():
        if not re.fullmatch(r"[A-Za-z]\w*", place, re.ASCII):
            raise RecordingError(f"--segment {place!r} is no segment or link. Try left_thigh.")
        places[_chosen(wanted, names)] = place
    for (trial, label), sensor in zip(sensors, names, strict=True):
        if sensor in places:
            continue
        place = next(filter(None, map(segment_in, names[sensor])), "")
        has_imu = any(signal.label == label for signal in trial.of_kind("imu"))
        if len(sensors) == 1 and (not place or place in _LIMBS):
            place = f"right_{place}" if place else DEFAULT_SEGMENT
            if has_imu:
                log.warning(
                    "%s does not say where its IMU is worn; %s is assumed. Give --segment SEGMENT",
                    *(trial.path, place),
                )
        elif not place or place in _LIMBS:
            place = _ros_name(label or key(trial.path.stem), "sensor")
            if has_imu:
                log.warning(
                    "%s: the IMU %r names no segment and becomes /imu/%s. "
                    "Give --segment %s=SEGMENT, or =none to leave it out",
                    *(trial.path, names[sensor][0], place, label or key(trial.path.stem)),
                )
        places[sensor] = place
    return places


def _chosen(wanted: str, names: dict[tuple[int, str], list[str]]) -> tuple[int, str]:
    """The one sensor that is called `wanted`, or has it in its name."""
    text = key(re.sub(r"^.*/|\.(csv|txt|tsv|sto|xlsx|mat|h5)$", "", wanted))
    exact = [sensor for sensor, known in names.items() if text and text in map(key, known)]
    found = exact or [s for s, known in names.items() if any(text in key(n) for n in known)]
    if len(found) != 1:
        listing = ", ".join(known[0] for known in names.values()) or "none in lab files"
        raise RecordingError(
            f"--segment {wanted or 'without a sensor'} fits {len(found)} sensors. "
            f"Write --segment SENSOR=SEGMENT; the sensors are: {listing}."
        )
    return found[0]


def _ros_name(label: str, prefix: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", label).strip("_")
    return name if name[:1].isalpha() else f"{prefix}_{name}".rstrip("_")
