"""Makes one recording of the trials of several files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from com_estimation.core.angles import rpy_quaternion
from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import WORLD, Block, Stream, Transform
from com_estimation.recordings.lab.clocks import align
from com_estimation.recordings.lab.formats.parts import join_devices
from com_estimation.recordings.lab.marker_com import pelvis_pose
from com_estimation.recordings.lab.naming import assign_topics
from com_estimation.recordings.lab.read_options import ReadOptions, is_named
from com_estimation.recordings.lab.table import key
from com_estimation.recordings.lab.trial import Markers, Signal, Trial
from com_estimation.recordings.plausibility import Doubt, LabRecording, doubts

log = logging.getLogger(__name__)


@dataclass
class Merged:
    recording: LabRecording
    markers: Markers | None  # on the recording's clock and in its frame
    trials: list[Trial]


def merge(trials: Sequence[Trial], options: ReadOptions) -> Merged:
    trials = join_devices([trial for trial in trials if not trial.minor] or trials, options)
    plates = [s for trial in trials for s in trial.of_kind("wrench") if not s.topic]
    for trial in trials:
        for signal in trial.signals:
            if not signal.topic:
                _drop_repeats(signal, trial)
    paths = ", ".join(str(trial.path) for trial in trials)
    assign_topics(trials, options.segments)
    trials = [trial for trial in trials if trial.signals or trial.markers]
    if not trials:
        raise RecordingError(f"no IMU, plate, barometer or marker is in {paths}. Give other files.")
    _check_unique(trials)
    align(trials, options)

    with_markers = [trial.markers for trial in trials if trial.markers]
    markers = min(with_markers, key=lambda found: found.com is not None, default=None)
    transforms = _place(plates, trials, options, markers)
    signals = [signal for trial in trials for signal in trial.signals]
    if options.pelvis_pose or not signals:
        signals = [s for s in signals if s.kind != "pose"] + [_pose_from(markers, paths)]
    blocks = [
        Block(Stream(s.topic, s.kind), s.stamps, np.ascontiguousarray(s.values), s.frame, s.names)
        for s in signals
    ]
    transforms += [transform for trial in trials for transform in trial.transforms]
    description = next((trial.description for trial in trials if trial.description), None)
    from_bags = {s.topic for trial in trials if trial.format == "bag" for s in trial.signals}
    found = [Doubt(str(trial.path), text) for trial in trials for text in trial.doubts]
    found += doubts([b for b in blocks if b.stream.topic not in from_bags], transforms, markers)
    for doubt in found:
        log.warning("%s: %s", *doubt)
    return Merged(LabRecording(blocks, transforms, description, doubts=found), markers, trials)


def _drop_repeats(signal: Signal, trial: Trial) -> None:
    """Rows that repeat a stamp, and rows of an IMU that hold nothing."""
    keep = np.diff(signal.stamps, prepend=signal.stamps[0] - 1) > 0
    if not keep.all():
        log.warning("%s: %d rows repeat a time and are left out", trial.path, (~keep).sum())
    if signal.kind == "imu" and (filled := np.isfinite(signal.values).any(axis=1) & keep).any():
        keep = filled
    signal.stamps, signal.values = signal.stamps[keep], signal.values[keep]


def _check_unique(trials: Sequence[Trial]) -> None:
    sources: dict[str, tuple[Trial, Signal | None]] = {}
    for trial in trials:
        gives: list[tuple[str, Signal | None]] = [(s.topic, s) for s in trial.signals]
        gives += [("markers", None)] if trial.markers and trial.markers.points else []
        for topic, signal in gives:
            first, earlier = sources.setdefault(topic, (trial, signal))
            if first is trial and (earlier is signal or trial.format == "bag"):
                continue
            remedy = "Files are merged as sensors of one trial: give one trial at a time"
            if signal and signal.kind == "imu":
                remedy += ", or say where each IMU is with --segment SENSOR=SEGMENT"
            if first is trial and signal and earlier:
                who = f"{earlier.label} and {signal.label} in {trial.path}"
            else:
                who = f"{first.path} and {trial.path}"
            raise RecordingError(f"{who} both give {topic}. {remedy}.")


def _place(
    plates: list[Signal], trials: Sequence[Trial], options: ReadOptions, markers: Markers | None
) -> list[Transform]:
    """The plates' frames. The lowest surface becomes z = 0, for the markers too."""
    names = [signal.topic.rpartition("/")[2] for signal in plates]
    files = {id(signal): trial.path for trial in trials for signal in trial.signals}
    given = {}
    for text, pose in options.plates.items():
        file, _, name = text.rpartition(":")
        own = {n: s for n, s in zip(names, plates, strict=True) if is_named(files[id(s)], file)}
        matches = [n for n, s in own.items() if key(name) in (n, n.removeprefix("plate_"), s.label)]
        matches = matches or [n for n, s in own.items() if is_named(files[id(s)], name)]
        if len(matches) != 1:
            raise RecordingError(
                f"--plate {text} names {len(matches) or 'no'} plates. "
                f"The plates are: {', '.join(names) or 'none'}."
            )
        given[matches[0]], placed = pose, own[matches[0]].position
        if placed is not None and placed[:2].any():
            log.warning(
                "--plate %s overrules its file, which has the plate's centre at (%.3f, %.3f) m",
                *(text, *placed[:2]),
            )
    lost = [
        name
        for name, signal in zip(names, plates, strict=True)
        if signal.position is None
        and name not in given
        and np.isfinite(signal.values[:, 3:5]).any()
    ]
    if lost and len(plates) > 1:
        flags = " ".join(f"--plate {name}=X,Y" for name in lost)
        raise RecordingError(f"the files do not say where their plates lie. Give {flags} in m.")
    heights = [s.position[2] for s in plates if s.position is not None]
    floor = min((height for height in heights if np.isfinite(height)), default=0.0)
    for path in markers.points.values() if markers else []:
        path[:, 2] -= floor
    transforms = []
    for name, signal in zip(names, plates, strict=True):
        x, y, z = np.zeros(3) if signal.position is None else signal.position - (0, 0, floor)
        x, y, yaw = (*given.get(name, (x, y)), 0.0)[:3]
        position = (float(x), float(y), float(np.nan_to_num(z)))
        qx, qy, qz, qw = map(float, rpy_quaternion((0.0, 0.0, np.radians(yaw))))
        transforms.append(Transform(WORLD, signal.frame, position, (qx, qy, qz, qw)))
    return transforms


def _pose_from(markers: Markers | None, paths: str) -> Signal:
    if markers is None:
        raise RecordingError(f"--pelvis-pose needs markers, and none are in {paths}. Add them.")
    try:
        pose = pelvis_pose(markers)
    except RecordingError as error:
        labels = ", ".join([*markers.points][:40])
        raise RecordingError(
            f"no pelvis pose can be taken from {paths}: {error} Its labels are: {labels}."
        ) from error
    if not (seen := np.isfinite(pose).all(axis=1)).any():
        raise RecordingError(f"{paths}: the pelvis markers are never all visible. Fill their gaps.")
    return Signal("pose", "", markers.stamps[seen], pose[seen], topic="/pose/pelvis", frame=WORLD)
