"""Runs the pipeline over a recording."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from com_estimation.core.compiling import compiling_ahead
from com_estimation.core.errors import RecordingError, SensorError
from com_estimation.core.problems import ERROR
from com_estimation.core.samples import Block, MemoryRecording, Recording, Stream
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.inputs.topics import is_candidate, is_disabled, is_own, parameter_for, recognise
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.smoothing import Smoother, Unsmoothed
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig, override

_log = logging.getLogger(__name__)
_REHEARSAL_NS = 300_000_000
_SET_UP_S = 5.0  # an error that shows within this time is a mistake in the set-up


class Estimation:
    """The sweeps of one pass over a recording. Each kind of warning is logged once.

    A mistake in the set-up raises an error. A fault that begins later only costs its own rows.
    """

    def __init__(
        self, recording: Recording, rig: Rig, smooth: bool, calibration: Calibration | None
    ) -> None:
        self.warnings: list[str] = []
        self._recording, self._smooth, self._calibration = recording, smooth, calibration
        self._told: set[tuple[str, str]] = set()
        pipeline = self._pipeline = Pipeline(rig, smooth, calibration=calibration)
        self._refused = _prepare(pipeline, recording)
        unused = len(self._refused) + len(pipeline.unused()) * hasattr(recording, "frames")
        if unused == len(recording.streams):
            raise self._no_inputs()

    def _no_inputs(self) -> RecordingError:
        found = ", ".join(stream.topic for stream in self._recording.streams[:8]) or "none"
        return RecordingError(
            "the recording has no /imu/<segment>, /pose/<link>, /wrench/<name>, /pressure or "
            f"/joint_states. Its sensor topics are: {found}. Name them in a rig or with "
            "--set, such as --set imus.pelvis.topic=/imu/data."
        )

    @property
    def setup(self) -> Setup:
        return self._pipeline.setup

    def __iter__(self) -> Iterator[Sweep]:
        window: Smoother | Unsmoothed = Unsmoothed([])
        for sweep in self._causal():
            if window.stages is not self._pipeline.stages:
                yield from window.finish()
                window = (Smoother if self._smooth else Unsmoothed)(self._pipeline.stages)
            yield from window.feed(sweep)
        yield from window.finish()
        self._report()
        self._report_unused()

    def collect(self) -> Sweep:
        """All rows at once, for recordings that fit in memory."""
        return Sweep.join(list(self))

    def _causal(self) -> Iterator[Sweep]:
        pipeline, last, chunks = self._pipeline, None, self._recording.chunks()
        left_s = _SET_UP_S
        while True:
            chunk = self._next(chunks)
            with compiling_ahead(partial(self._rehearse, chunk or [])):
                pipeline.push(chunk or [])
            while (sweep := pipeline.run(chunk is None, left_s * pipeline.raises)) is not None:
                if last is not None and sweep.stamps[0] <= last:
                    self._warn("time", "the stamps jump back, as in a looped bag; starting anew.")
                last = sweep.stamps[-1]
                self._report()
                left_s -= sweep.dt.sum()
                pipeline.raises &= left_s > _SET_UP_S / 10
                yield sweep
            if chunk is None:
                break
        if last is None:
            raise RecordingError("the recording holds no usable sample. Check how it was made.")

    def _rehearse(self, chunk: list[Block]) -> None:
        """The chunk's start through a pipeline of its own, to learn which kernels it needs."""
        end = min(block.stamps[0] for block in chunk if len(block.stamps)) + _REHEARSAL_NS
        blocks = [block.rows(block.stamps < end) for block in chunk]
        start = MemoryRecording(blocks, self._recording.transforms, self._recording.description)
        Estimation(start, self._pipeline.rig, self._smooth, self._calibration).collect()

    def _next(self, chunks: Iterator[list[Block]]) -> list[Block] | None:
        try:
            return next(chunks, None)
        except RecordingError as error:
            if self._pipeline.raises:
                raise
            self._warn("recording", f"{error} The estimate ends there.")
            return None

    def _report_unused(self) -> None:
        rig, reasons = self._pipeline.rig, self._pipeline.unused()
        for stream in self._refused:
            if not is_own(stream.topic) and not is_disabled(rig, stream):
                section = parameter_for(
                    stream.kind, "worn" if stream.kind == "pressure" else "<name>"
                )
                remedy = f"To use it, set {section}.topic: {stream.topic}."
                reasons[stream.topic] = f"neither convention nor the rig names it. {remedy}"
        for topic, reason in sorted(reasons.items()):
            self._warn(topic, f"it is not used, as {reason}")

    def _report(self) -> None:
        problems = self._pipeline.problems()
        errors = [problem for problem in problems if problem.level == ERROR]
        if errors and self._pipeline.raises:
            more = ", ".join(problem.source for problem in errors[1:])
            also = f" Also wrong: {more}." if more else ""
            raise SensorError(f"{errors[0].source}: {errors[0].message}{also}")
        for problem in problems:
            self._warn(problem.source, problem.message)

    def _warn(self, source: str, message: str) -> None:
        kind = source, "".join(filter(str.isalpha, message))
        if kind not in self._told:
            self._told.add(kind)
            self.warnings.append(f"{source}: {message}")
            _log.warning("%s: %s", source, message)


def _prepare(pipeline: Pipeline, recording: Recording) -> list[Stream]:
    """Tell the pipeline what the recording holds. Returns the streams that it has no use for."""
    refused = [stream for stream in recording.streams if not pipeline.add_stream(stream)]
    for transform in recording.transforms:
        pipeline.add_transform(transform)
    if recording.description:
        pipeline.set_description(recording.description)
    for stream, frame in getattr(recording, "frames", dict)().items():
        pipeline.expect_frame(stream, frame)
    return refused


def with_adopted_topics(rig: Rig, recording: Recording, namespace: str = "") -> Rig:
    """`rig`, naming the topics that are inputs by their frame, for code that goes by names."""
    if not any(is_candidate(rig, stream, namespace) for stream in recording.streams):
        return rig
    pipeline = Pipeline(replace(rig, calibration=None), live=True, namespace=namespace)
    _prepare(pipeline, recording)
    named = {(s.kind, recognise(rig, s, namespace)) for s in recording.streams}
    lines: dict[str, str] = {}
    for stream, link in sorted(pipeline.adopted().items(), key=lambda item: item[0].topic):
        if (stream.kind, link) not in named:
            lines.setdefault(f"{parameter_for(stream.kind, link)}.topic", stream.topic)
    return override(rig, lines)


def estimate(
    recording: Recording, rig: Rig, smooth: bool = False, calibration: Calibration | None = None
) -> Estimation:
    """`calibration` replaces the rig's file. With `smooth`, later samples are used too."""
    return Estimation(recording, rig, smooth, calibration)
