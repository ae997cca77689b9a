"""Names every IMU on a person that is not strapped on as the rig or the calibration says."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from com_estimation.calibration import mounts, sitting, walk
from com_estimation.calibration.takes import Stored, run
from com_estimation.core.angles import matrix_rpy, quaternion_matrix
from com_estimation.core.errors import ComEstimationError
from com_estimation.core.problems import WARNING
from com_estimation.core.samples import QUAT, Array, Block, Recording, Stream
from com_estimation.evaluation.check.findings import Finding
from com_estimation.inputs.imu.mounts import typical
from com_estimation.inputs.topics import absolute, topic_for
from com_estimation.rig.calibration import load_calibration
from com_estimation.rig.schema import Rig

_SPREADS = 3.2  # of people's own posture in walking, beyond which the mount is blamed
_STANDING_MARGIN_DEG = 12.0  # beyond a relaxed stance


def mount_findings(
    rig: Rig, recording: Recording, blocks: list[Block], inputs: Mapping[Stream, str]
) -> list[Finding]:
    """A walk shows a mount's tilt and its turn about the segment; standing shows the tilt."""
    topics = {name: stream.topic for stream, name in inputs.items() if stream.kind == "imu"}
    plain = {t: Stream(absolute(topic_for(rig, "imu", name)), "imu") for name, t in topics.items()}
    blocks = [replace(b, stream=plain[b.stream.topic]) for b in blocks if b.stream.topic in plain]
    if not blocks:
        return []
    streams = list(dict.fromkeys(block.stream for block in blocks))
    stored = Stored(streams, list(recording.transforms), recording.description, [blocks])
    try:
        setup, sweep = run(stored, rig, None)
        used = load_calibration(rig.calibration).mounts if rig.calibration else {}
    except ComEstimationError:
        return []  # the estimator reports it
    names = [name for name in mounts.worn(setup) if not name.endswith(("arm", "hand", "head"))]
    if not names:
        return []
    turns, seconds = walk.turns(sweep, {name: setup.imus.index(name) for name in names})
    has_walked = seconds >= walk.MOUNTS_S
    if not has_walked:
        quiet = mounts.quiet_opening(setup, sweep)
        if quiet is None or sitting.opens_seated(setup, sweep, quiet):
            return []
        turns = {k: mounts.levelling(k, sweep.imu[quiet, setup.imus.index(k), QUAT]) for k in names}
    findings = []
    for name, turn in turns.items():
        found = turn @ mounts.declared_mounts(setup)[name]
        error = found @ quaternion_matrix(used[name]).T if name in used else turn
        if words := _describe(name, error, has_walked):
            findings.append(
                _finding(topics.get(name, name), name, words, None if name in used else found)
            )
    return findings


def _describe(name: str, error: Array, has_walked: bool) -> str:
    tilt = np.degrees(np.arccos(min(1.0, error[2, 2])))
    if not has_walked:
        is_askew = tilt > mounts.relaxed_tilt_deg(name) + _STANDING_MARGIN_DEG
        return f"if the person stood upright at first, it is tilted by {tilt:.0f} deg" * int(
            is_askew
        )
    turn = abs(np.degrees(mounts.twist(error)))
    most_tilt, most_turn = _SPREADS * np.degrees(typical(name)[2:])
    parts = [f"tilted by {tilt:.0f} deg"] * int(tilt > most_tilt)
    parts += [f"turned about its segment by {turn:.0f} deg"] * int(turn > min(most_turn, 20.0))
    return f"the walk shows it {' and '.join(parts)}" * bool(parts)


def _finding(topic: str, name: str, words: str, mount: Array | None) -> Finding:
    text = f"its mount is askew: {words}."
    if mount is None:
        return Finding(topic, WARNING, f"{text} If it has moved, calibrate again.")
    line = {f"imus.{name}.mount_rpy_deg": (np.degrees(matrix_rpy(mount)).round() + 0.0).tolist()}
    return Finding(topic, WARNING, f"{text} Calibrate, or set imus.{name}.mount_rpy_deg.", line)
