"""Runs methods on one recording and scores them against its reference."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from com_estimation.core.errors import ComEstimationError, RecordingError, SensorError
from com_estimation.core.samples import Array, Recording
from com_estimation.core.sweep import MAX_CORNERS
from com_estimation.evaluation import metrics
from com_estimation.evaluation.metrics import Metrics
from com_estimation.evaluation.reference import (
    Series,
    estimated_as,
    open_with_reference,
    read_labels,
)
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.results.folder import transitions_in
from com_estimation.recordings.results.table import Columns
from com_estimation.rig.schema import Rig

MAX_ROWS = 2_000_000  # an estimate is held in memory here, at about 400 bytes a row
_UNIT_SUSPICION = 50

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    """One recording, and how to evaluate it."""

    recording: tuple[Path, ...]
    reference: Path
    rig: Rig
    methods: tuple[str, ...]
    options: ReadOptions = field(default_factory=ReadOptions)
    labels: Path | None = None  # the true transitions
    smooth: bool = False
    settle_s: float = 0.0  # left unscored at the start
    offset_s: float = 0.0  # added to the reference's times


@dataclass
class Run:
    """What one method gave."""

    series: Series
    polygons: Array  # (n, MAX_CORNERS, 2), about ten a second
    polygon_times: Array
    transitions: Array | None  # rows of start, end and displacement; None without a barometer
    paired: Series = field(default_factory=dict)  # at the times of the reference
    metrics: Metrics = field(default_factory=dict)


@dataclass
class Evaluation:
    trial: Trial
    reference: Series
    labels: Array | None
    runs: dict[str, Run]
    not_applicable: dict[str, str]  # method: why
    warnings: list[str]  # about the files

    def metrics(self) -> Metrics:
        return {
            "recording": [str(path) for path in self.trial.recording],
            "reference": str(self.trial.reference),
            "smooth": self.trial.smooth,
            "settle_s": self.trial.settle_s,
            "warnings": self.warnings,
            "methods": {method: run.metrics for method, run in self.runs.items()},
            "not_applicable": self.not_applicable,
        }


def evaluate(trial: Trial) -> Evaluation:
    """Methods that cannot run are listed with the reason. It is an error if none can."""
    with _warnings() as warnings:
        recording, reference = open_with_reference(
            trial.recording, trial.reference, trial.options, trial.rig.subject.sex, trial.rig
        )
        labels = read_labels(trial.labels, reference["time"][0]) if trial.labels else None
    reference["time"] = reference["time"] + trial.offset_s
    labels = None if labels is None else labels + trial.offset_s
    evaluation = Evaluation(trial, reference, labels, {}, {}, warnings)
    errors = []
    for method in trial.methods:
        try:
            with _warnings() as said:
                run = _run(recording, replace(trial.rig, method=method), trial.smooth)
                _score(run, evaluation)
            run.metrics["warnings"] = said
            evaluation.runs[method] = run
        except ComEstimationError as error:
            evaluation.not_applicable[method] = str(error)
            errors.append(error)
    if not evaluation.runs:
        raise errors[0]
    return evaluation


def _run(recording: Recording, rig: Rig, smooth: bool) -> Run:
    columns, estimation = Columns(rig), estimate(recording, rig, smooth=smooth)
    tables, found, rows = [np.empty((0, len(columns.names) + 1))], [], 0
    polygons, polygon_times = [np.empty((0, MAX_CORNERS, 2))], [np.empty(0)]
    for sweep in estimation:
        if (rows := rows + len(sweep)) > MAX_ROWS:
            raise RecordingError(f"`evaluate` takes up to {MAX_ROWS} rows. Split the recording.")
        found += [(a / 1e9, b / 1e9, rise) for a, b, rise in transitions_in(sweep.events)]
        tables.append(np.column_stack([sweep.stamps / 1e9, columns.of(sweep)]))
        if "polygon" in sweep.extras:
            some = np.unique(sweep.stamps // 10**8, return_index=True)[1]
            polygons.append(sweep.extras["polygon"][some])
            polygon_times.append(sweep.stamps[some] / 1e9)
    table = np.concatenate(tables)
    later = np.diff(np.maximum.accumulate(table[:, 0]), prepend=-np.inf) > 0
    if not later.all():
        _log.warning("time goes back in the recording; only its first pass is evaluated.")
    if later.sum() < metrics.MIN_PAIRS:
        raise RecordingError("the recording is too short to evaluate. Record more.")
    series = dict(zip(["time", *columns.names], table[later].T, strict=True))
    transitions = np.reshape(found, (-1, 3)) if estimation.setup.has_barometer else None
    return Run(series, np.concatenate(polygons), np.concatenate(polygon_times), transitions)


def _score(run: Run, evaluation: Evaluation) -> None:
    trial, time = evaluation.trial, evaluation.reference["time"]
    start, end = run.series["time"][[0, -1]]
    if time[-1] <= start or time[0] >= end:
        raise RecordingError(
            f"the recording runs from {start:.3f} to {end:.3f} s and {trial.reference} from "
            f"{time[0]:.3f} to {time[-1]:.3f} s. If they start together, give "
            f"--reference-offset={start - time[0] + trial.offset_s:.6f}."
        )
    if start + trial.settle_s >= min(end, time[-1]):
        raise RecordingError(f"--settle {trial.settle_s:g} leaves nothing to score. Lower it.")
    run.paired = metrics.resample(run.series, time)
    scored = (time >= start + trial.settle_s - 2e-6) & (time <= end + 2e-6)
    for name in run.paired.keys() - {"time"}:
        run.paired[name][~scored] = np.nan
    paired, reference = (
        {name: values[scored] for name, values in series.items()}
        for series in (run.paired, evaluation.reference)
    )
    columns = metrics.column_metrics(paired, reference)
    if not columns:
        names = sorted({estimated_as(name) for name in reference} - {"time"})
        raise SensorError(
            f"from these sensors it gives none of the reference's columns ({', '.join(names)}). "
            "Choose another method or reference."
        )
    for name, column in columns.items():
        if column["reference_range"] > _UNIT_SUSPICION * column["range"] > 0:
            _log.warning(
                "%s spans over %d times more in the reference than in the estimate. If it is not "
                "in %s, put its unit into the header, as in `com_x [mm]`.",
                *(name, _UNIT_SUSPICION, column["unit"]),
            )
    run.metrics = {"columns": columns, "sway_area": metrics.sway_areas(paired, reference)}
    if run.transitions is not None:
        scores = metrics.transition_metrics(run.transitions, evaluation.labels, paired, reference)
        run.metrics["transitions"] = scores


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """Collect what this thread logs; a Dask worker may run several trials at once."""
    said: list[str] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and record.getMessage() not in said:
                said.append(record.getMessage())

    logger, collector = logging.getLogger("com_estimation"), Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield said
    finally:
        logger.removeHandler(collector)
