"""Recordings held in memory, and what the pipeline makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from com_estimation.core.errors import CalibrationError, SensorError
from com_estimation.core.problems import ERROR
from com_estimation.core.samples import Array, Block, Recording, Stream, Transform
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.contacts import Contacts
from com_estimation.fusion.posture import Posture
from com_estimation.inputs.topics import recognise
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig

MAX_SECONDS = 900.0  # of all recordings together
MAX_VALUES = 100_000_000
_ROW_NS = 4_999_000  # at most 200 rows a second are kept


@dataclass(frozen=True)
class Take:
    """One recording, run with a calibration, in the frame of its plates."""

    setup: Setup
    sweep: Sweep
    carried: Array  # (n,) bool: the force sensors carry the whole body


@dataclass
class Stored:
    """A Recording that can be run through the pipeline several times."""

    streams: list[Stream] = field(default_factory=list)
    transforms: list[Transform] = field(default_factory=list)
    description: str | None = None
    parts: list[list[Block]] = field(default_factory=list)
    sample_count: int = 0
    seconds: float = 0.0
    size: int = 0  # values
    warnings: list[str] = field(default_factory=list)  # of the latest run

    def chunks(self) -> Iterator[list[Block]]:
        return iter(self.parts)

    def add(self, blocks: list[Block]) -> None:
        if blocks := [block for block in blocks if len(block.stamps)]:
            self.parts.append(blocks)
            self.sample_count += sum(len(block.stamps) for block in blocks)
            self.size += sum(block.values.size for block in blocks)
            self.seconds += max(np.diff(b.stamps).clip(0, 10**9).sum() for b in blocks) / 1e9

    def named(self, rig: Rig, kind: str) -> Iterator[tuple[str, Block]]:
        """The blocks of one kind of sensor, each with the sensor's name."""
        names = {s: recognise(rig, s) for s in self.streams if s.kind == kind}
        for block in (block for part in self.parts for block in part):
            if name := names.get(block.stream):
                yield name, block

    def raw_imus(self, rig: Rig) -> set[str]:
        """Those whose orientation is estimated, and whose heading is therefore arbitrary."""
        names, oriented = set(), set()
        for name, block in self.named(rig, "imu"):
            names.add(name)
            forced = name in rig.imus and rig.imus[name].orientation == "vqf"
            if not forced and (np.abs(block.values[:, :3]) > 0).any():  # nor 0 0 0 1
                oriented.add(name)
        return names - oriented


def floats(setup: Setup) -> bool:
    """True if nothing says where the body model stands in the frame of the plates."""
    return setup.has_plates and not (setup.pose_link or (setup.body and setup.body.fixed_base))


def store(recordings: list[Recording], rig: Rig) -> list[Stored]:
    """Read the streams that a calibration uses, and refuse more than it can hold."""
    stored: list[Stored] = []
    for recording in recordings:
        streams = [s for s in recording.streams if s.kind != "pressure" and recognise(rig, s)]
        stored.append(Stored(streams, list(recording.transforms), recording.description))
        for chunk in recording.chunks():
            stored[-1].add([block for block in chunk if block.stream in streams])
            if is_full(stored):
                raise CalibrationError(
                    f"the recordings hold more than {MAX_SECONDS / 60:g} minutes, or "
                    f"{MAX_VALUES // 10**6} million values. Give shorter ones: a minute is enough."
                )
    return stored


def is_full(stored: list[Stored]) -> bool:
    return sum(s.seconds for s in stored) > MAX_SECONDS or sum(s.size for s in stored) > MAX_VALUES


def pipeline_for(stored: Stored, rig: Rig, calibration: Calibration | None) -> Pipeline:
    """A pipeline that computes nothing but the body model and the loads."""

    def stages(setup: Setup) -> list[Stage]:
        return [Posture(setup), Contacts(setup)] if setup.wrenches else [Posture(setup)]

    has_joints = any(stream.kind == "joints" for stream in stored.streams)
    method = "urdf" if has_joints and not rig.exoskeleton.couple else "segmental"
    rig = replace(rig, method=method, calibration=None)
    pipeline = Pipeline(rig, calibration=calibration, stages=stages)
    pipeline.knows_mounts = calibration is not None
    for stream in stored.streams:
        pipeline.add_stream(stream)
    for transform in stored.transforms:
        pipeline.add_transform(transform)
    if stored.description:
        pipeline.set_description(stored.description)
    return pipeline


def advance(pipeline: Pipeline, blocks: list[Block], flush: bool = False) -> list[Sweep]:
    """The rows that `blocks` complete, thinned. A faulty sensor is an error."""
    pipeline.push([replace(block, values=block.values.copy()) for block in blocks])
    sweeps = [_thin(sweep) for sweep in iter(lambda: pipeline.run(flush), None)]
    for problem in pipeline.problems():
        if problem.level == ERROR:
            raise SensorError(f"{problem.source}: {problem.message}")
    return sweeps


def run(stored: Stored, rig: Rig, calibration: Calibration | None) -> tuple[Setup, Sweep]:
    pipeline = pipeline_for(stored, rig, calibration)
    sweeps = [sweep for part in stored.parts for sweep in advance(pipeline, part)]
    sweeps += advance(pipeline, [], flush=True)
    stored.warnings = [f"{problem.source}: {problem.message}" for problem in pipeline.problems()]
    if sum(map(len, sweeps)) < 3:
        raise CalibrationError("a recording holds next to no samples. Leave it out.")
    sweep = Sweep.join(sweeps)
    require_rising(sweep)
    sweep.dt = np.diff(sweep.stamps, prepend=sweep.stamps[0]) / 1e9
    return pipeline.setup, sweep


def require_rising(sweep: Sweep) -> None:
    if (np.diff(sweep.stamps) <= 0).any():
        raise CalibrationError("the stamps jump back, as when a bag loops. Record it in one go.")


def _thin(sweep: Sweep) -> Sweep:
    period = float(np.median(np.diff(sweep.stamps))) if len(sweep) > 1 else _ROW_NS
    step = max(1, int(np.ceil(0.9 * _ROW_NS / max(period, 1))))
    return sweep if step == 1 else Sweep.join([sweep.rows(slice(None, None, step))])
