"""Evaluates a folder of subjects in parallel, and compares the methods across them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.errors import ComEstimationError, RecordingError
from com_estimation.core.samples import Array
from com_estimation.evaluation.comparison import compare, mixed_line
from com_estimation.evaluation.metrics import Metrics, spread
from com_estimation.evaluation.parallel import parallel_map
from com_estimation.evaluation.reference import UNITS, estimated_as
from com_estimation.evaluation.reports.trial import trial_page
from com_estimation.evaluation.statistics import bland_altman, finite_pairs
from com_estimation.evaluation.subjects import subject_trial
from com_estimation.evaluation.trial import Trial, evaluate

COMPARED = ("rmse", "random_error")
_SUMMARISED = (*COMPARED, "systematic_error", "mae", "r2", "pearson", "spearman", "ccc")
_SAME = 1e-6  # in SI units
_PAIRS = 100  # of each subject, evenly spread, for the pooled Bland-Altman analysis


@dataclass
class Subject:
    """What a worker sends back."""

    metrics: Metrics
    page: str
    pairs: dict[tuple[str, str], tuple[Array, Array]]  # by column and method: estimate, reference


def evaluate_cohort(
    folders: Sequence[Path],
    common: Trial,
    flags: Mapping[str, Any],
    finished: Callable[[str, Subject | str], None],
    scheduler: str | None = None,
    workers: int | None = None,
) -> Metrics:
    """`finished` gets each subject's name and result, or the reason why there is none."""
    done: dict[str, Subject] = {}
    failed: dict[str, str] = {}
    job = partial(_evaluate_subject, common=common, flags=flags)
    for index, result in parallel_map(job, [f.absolute() for f in folders], scheduler, workers):
        name = folders[index].name
        if isinstance(result, Exception):
            expected = isinstance(result, ComEstimationError)
            failed[name] = str(result) if expected else f"{type(result).__name__}: {result}"
            finished(name, failed[name])
        else:
            finished(name, result)
            done[name] = Subject(result.metrics, "", result.pairs)
    if not done:
        name, reason = min(failed.items())
        raise RecordingError(f"no subject could be evaluated. {name}: {reason}")
    done = dict(sorted(done.items()))
    summaries = {name: _summarise(name, common.methods, list(done.values())) for name in UNITS}
    return {
        "smooth": common.smooth,
        "subjects": {name: subject.metrics for name, subject in done.items()},
        "failed": dict(sorted(failed.items())),
        "columns": {name: summary for name, summary in summaries.items() if summary["methods"]},
        "transitions": _transitions(common.methods, list(done.values())),
    }


def _evaluate_subject(folder: Path, common: Trial, flags: Mapping[str, Any]) -> Subject:
    evaluation = evaluate(subject_trial(folder, common, flags))
    pairs = {}
    for method, run in evaluation.runs.items():
        for name in run.metrics["columns"]:
            a, b = finite_pairs(run.paired[estimated_as(name)], evaluation.reference[name])
            some = np.unique(np.linspace(0, len(a) - 1, _PAIRS).astype(int))
            pairs[name, method] = (a[some], b[some])
    return Subject(evaluation.metrics(), trial_page(evaluation, folder.name), pairs)


def _summarise(column: str, methods: Sequence[str], subjects: Sequence[Subject]) -> Metrics:
    def figures(method: str, key: str) -> list[float]:
        return [
            s.metrics["methods"][method]["columns"][column][key]
            if (column, method) in s.pairs
            else np.nan
            for s in subjects
        ]

    summary: Metrics = {"unit": UNITS[column], "methods": {}}
    for method in methods:
        if pairs := [s.pairs[column, method] for s in subjects if (column, method) in s.pairs]:
            pooled = bland_altman(*map(np.concatenate, zip(*pairs, strict=True)))
            line = mixed_line([((a + b) / 2, a - b) for a, b in pairs])
            limits = {"bias": pooled.bias, "lower": pooled.lower, "upper": pooled.upper}
            summary["methods"][method] = {key: spread(figures(method, key)) for key in _SUMMARISED}
            summary["methods"][method]["bland_altman"] = limits | line._asdict()
    summary["comparisons"] = {
        key: _compared({method: figures(method, key) for method in summary["methods"]})
        for key in COMPARED
    }
    return summary


def _compared(errors: dict[str, list[float]]) -> Metrics | None:
    """Methods that ran on the fewest subjects are left out until enough subjects have all."""
    while errors and (result := compare(errors)) is None:
        del errors[min(errors, key=lambda method: np.isfinite(errors[method]).sum())]
    if not errors or result is None:
        return None
    if np.nanmax(np.ptp(list(errors.values()), axis=0)) < _SAME:
        return None  # a measured CoP, say, which no method changes
    return {
        "methods": list(errors),
        "subjects": result.subjects,
        "normal": result.normal,
        "overall": result.overall and result.overall._asdict(),
        "pairs": [{"methods": list(pair), **o._asdict()} for pair, o in result.pairs.items()],
    }


def _transitions(methods: Sequence[str], subjects: Sequence[Subject]) -> Metrics:
    """Detection across subjects, and accuracy across all of their transitions."""
    summary = {}
    for method in methods:
        runs = [subject.metrics["methods"].get(method, {}) for subject in subjects]
        if scores := [run["transitions"] for run in runs if "transitions" in run]:
            found = [score["detection"] for score in scores if score["detection"]]
            each = [
                one for score in scores for one in score["each"] if one["labelled"] is not False
            ]
            summary[method] = {
                **{k: spread([one[k] for one in found]) for k in ("ppv", "sensitivity", "f1")},
                **{k: spread([one[k] for one in each]) for k in ("rmse", "relative_rmse", "ccc")},
            }
    return summary
