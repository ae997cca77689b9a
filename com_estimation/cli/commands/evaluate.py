"""Score methods against a reference, on one recording or on a folder of subjects.

Writes metrics.json and a self-contained report.html into DIR.
"""

import argparse
import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from com_estimation import __version__
from com_estimation.cli.inputs import add_recording_options, read_options_from
from com_estimation.cli.options import (
    add_body_options,
    add_method_options,
    overrides_from,
    rig_from,
)
from com_estimation.cli.parallel import add_parallel_options
from com_estimation.core.errors import OutputError, RigError
from com_estimation.core.files import atomic, write_text
from com_estimation.rig.schema import METHODS, override

if TYPE_CHECKING:
    from com_estimation.evaluation.trial import Trial

FORMAT_VERSION = 1  # of metrics.json


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", nargs="+", type=Path, metavar="RECORDING", help="bag, lab files or subjects")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="folder for the results")
    add(
        "--reference",
        type=Path,
        metavar="CSV",
        help="`time` and columns of estimate.csv; or a marker file; or `markers` for the "
        "recording's own. For subjects, its name in each folder (default: reference.csv)",
    )
    add("--reference-offset", type=float, default=0.0, metavar="S", help="added to its times")
    add("--transitions", type=Path, metavar="CSV", help="true transitions: columns start, end")
    add(
        "--method",
        dest="methods",
        action="append",
        choices=(*METHODS, "all"),
        help="may be repeated; `all` runs each that the sensors allow. Default: fused",
    )
    add("--smooth", action="store_true", help="use later samples too; not causal")
    add("--settle", type=float, default=0.0, metavar="S", help="leave the start unscored")
    add_body_options(parser)
    add_method_options(parser, method=False)
    add_recording_options(parser)
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> None:
    from com_estimation.evaluation import subjects
    from com_estimation.evaluation.trial import Trial

    if not (0 <= args.settle < math.inf and math.isfinite(args.reference_offset)):
        raise RigError("--settle and --reference-offset take seconds, such as 1.5. Correct them.")
    if args.output.exists() and not args.output.is_dir():
        raise OutputError(f"{args.output} is a file. Give -o a folder.")
    rig, first = rig_from(args), args.recording[0]
    methods = METHODS if "all" in (args.methods or ()) else args.methods or [rig.method]
    trial = Trial(
        tuple(args.recording),
        args.reference or Path(subjects.REFERENCE),
        rig,
        tuple(dict.fromkeys(methods)),
        read_options_from(args),
        args.transitions,
        args.smooth,
        args.settle,
        args.reference_offset,
    )
    alone = len(args.recording) == 1
    if alone and (folders := subjects.subjects_in(first, trial.reference, args.output)):
        metrics, page = _cohort(folders, trial, args)
    elif alone and subjects.is_subject(first, trial.reference):
        if args.reference and args.reference.is_file():
            trial = replace(trial, reference=args.reference.absolute())
        flags = overrides_from(args)
        trial = subjects.subject_trial(first, trial, flags)
        metrics, page = _single(replace(trial, rig=override(trial.rig, flags)), first)
    elif args.reference is None:
        raise RigError(f"nothing to compare {first} with. Give --reference CSV.")
    else:
        labels = args.transitions or trial.reference.parent / subjects.ABOUT
        metrics, page = _single(replace(trial, labels=labels), first)
    document = {"format_version": FORMAT_VERSION, "version": __version__, **_plain(metrics)}
    with atomic(args.output / "metrics.json") as scratch:
        scratch.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n")
        write_text(args.output / "report.html", page)
    print(f"wrote metrics.json, report.html in {args.output}")


def _single(trial: "Trial", path: Path) -> tuple[dict[str, Any], str]:
    from com_estimation.evaluation.reports.trial import label, shown, trial_page
    from com_estimation.evaluation.trial import evaluate

    evaluation = evaluate(trial)
    for method, run in evaluation.runs.items():
        print(f"{method:<22}{'RMSE':>9}{'systematic':>12}{'random':>9}")
        for name, column in run.metrics["columns"].items():
            errors = [shown(name, column[k]) for k in ("rmse", "systematic_error", "random_error")]
            print("  {:<20}{:>9}{:>12}{:>9}".format(label(name), *errors))
    if evaluation.not_applicable:
        print(f"not applicable (the report says why): {', '.join(evaluation.not_applicable)}")
    path = path.resolve()
    name = path.parent.name if path.name == "bag" else path.name
    return evaluation.metrics(), trial_page(evaluation, name)


def _cohort(
    folders: list[Path], trial: "Trial", args: argparse.Namespace
) -> tuple[dict[str, Any], str]:
    from com_estimation.evaluation.cohort import Subject, evaluate_cohort
    from com_estimation.evaluation.reports.cohort import SUBJECTS, cohort_page

    if trial.reference.is_absolute() or args.transitions:
        raise RigError(
            "each subject has its own reference and transitions. Give --reference a file name, "
            "and put transitions.csv into the subjects' folders."
        )
    seen = []

    def finished(name: str, result: Subject | str) -> None:
        seen.append(name)
        if isinstance(result, Subject):
            write_text(args.output / SUBJECTS / f"{name}.html", result.page)
            result = ", ".join(result.metrics["methods"])
        else:
            result = f"failed: {result}"
        print(f"[{len(seen)}/{len(folders)}] {name}: {result}", file=sys.stderr)

    flags = overrides_from(args)
    cohort = evaluate_cohort(folders, trial, flags, finished, args.scheduler, args.workers)
    print(f"{len(cohort['subjects'])} subjects evaluated, {len(cohort['failed'])} failed")
    return cohort, cohort_page(cohort, args.recording[0].resolve().name)


def _plain(value: Any) -> Any:
    """JSON has no NaN, so an unknown figure is null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
