"""Train the TCN on data sets that `dataset` wrote. Needs the `train` extra.

Writes NAME.npz and its card NAME.md into DIR; use it with --set tcn.model=DIR/NAME.npz. Several
values of --sensors, --time-ms, --period or --seed train every combination. After an interruption,
the same command goes on from the last epoch.
"""

import argparse
import itertools
import json
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from com_estimation.cli.parallel import add_parallel_options
from com_estimation.core.errors import ModelError, OutputError
from com_estimation.core.extras import require
from com_estimation.core.files import write_text
from com_estimation.rig.tcn import SHIPPED

if TYPE_CHECKING:
    from com_estimation.estimators.tcn import Model
    from com_estimation.training.jobs import Job

FORMAT_VERSION = 1  # of scores.json
MAX_MODELS = 10_000
_SWEPT = {
    "sensors": (str, "SET", "a shipped model's set, or segments with commas; default hip"),
    "time_ms": (int, "MS", "-150 (delayed) to 150 (anticipated); default 0"),
    "period": (str, "WHEN", "learn from `all` (default), or the second `before` or `after` a push"),
    "seed": (int, "N", "of the weights, the batches and the validation subjects; default 0"),
}
_SINGLE = {
    "width": (int, "channels in each layer; default 32"),
    "epochs": (int, "default 200"),
    "steps": (int, "batches in an epoch; default 50"),
    "patience": (int, "stop after this many epochs without a better validation loss; default 50"),
    "batch": (int, "sequences of 2.4 s in a batch; default 24"),
    "learning_rate": (float, "default 0.006, or 0.001 to fine-tune"),
    "augment": (float, "strength of the augmentation, 0 for none; default 1"),
    "vibration": (float, "size of the added vibration, as from actuators; default 1"),
    "recorded_share": (float, "of each batch, when there are simulated trials too; default 0.15"),
    "simulated_lag_ms": (float, "delays simulated labels; 5 suits real people; default 0"),
    "simulated_blur_ms": (float, "spreads them in time; 15 suits real people; default 0"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", type=Path, metavar="DATA", help="what `dataset` wrote")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="folder for the models")
    add("--name", help="of the model; default: from its sensors and estimation time")
    add("--fine-tune", metavar="MODEL", help=f"start from a file, or from {', '.join(SHIPPED)}")
    add("--loso", action="store_true", help="leave each subject out in turn; writes scores.json")
    for name, (kind, metavar, text) in _SWEPT.items():
        add(_flag(name), nargs="+", action="extend", type=kind, metavar=metavar, help=text)
    for name, (number, text) in _SINGLE.items():
        add(_flag(name), type=number, metavar="N", help=text)
    add("--bfloat16", action="store_true", help="twice as fast on a CPU that has it, else slower")
    add("--threads", type=int, default=1, metavar="N", help="for each model; default 1")
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> None:
    from com_estimation.training.jobs import folds, read_data, run_jobs
    from com_estimation.training.scores import table

    if args.output.exists() and not args.output.is_dir():
        raise OutputError(f"{args.output} is a file. Give -o a folder.")
    models = _jobs(args)
    trials, _ = read_data(models[0].data)
    for job, trial in itertools.product(models, {t.imus: t for t in trials}.values()):
        trial.wearing(job.recipe.imus)
    # With recordings at hand, it is they that the model is judged on.
    subjects = list(
        dict.fromkeys(t.subject for t in [t for t in trials if not t.simulated] or trials)
    )
    if args.loso and len({trial.subject for trial in trials}) < 2:
        raise ModelError("--loso needs at least two subjects. Add data, or leave it out.")
    jobs = [fold for job in models for fold in folds(job, subjects)] if args.loso else models
    if len(jobs) > MAX_MODELS:
        raise ModelError(
            f"that is {len(jobs)} models, and the limit is {MAX_MODELS}. Ask for less."
        )
    if not args.scheduler:
        require("torch", "train")
    count = itertools.count(1)

    def finished(job: "Job") -> None:
        print(f"[{next(count)}/{len(jobs)}] {job.output}", file=sys.stderr)

    results = run_jobs(jobs, args.scheduler, args.workers, finished)
    if args.loso:
        scores = {
            model.name: {
                j.held_out: r for j, r in zip(jobs, results, strict=True) if j.name == model.name
            }
            for model in models
        }
        document = {"format_version": FORMAT_VERSION, "models": scores}
        write_text(args.output / "scores.json", json.dumps(document, indent=1) + "\n")
        print(table("Model", {name: list(each.values()) for name, each in scores.items()}))
    written = "scores.json" if args.loso else ", ".join(job.output.name for job in jobs)
    print(f"wrote {written} in {args.output}")


def _jobs(args: argparse.Namespace) -> list["Job"]:
    from com_estimation.estimators.tcn.model import SENSOR_SETS
    from com_estimation.training.jobs import Job
    from com_estimation.training.recipe import FINE_TUNING_RATE, Recipe

    start, base = _start(args.fine_tune), Recipe(bfloat16=args.bfloat16)
    if start:
        own = {"imus": start.imus, "time_ms": start.time_ms, "width": start.width}
        base = replace(base, **own, learning_rate=FINE_TUNING_RATE)  # type: ignore[arg-type]
    base = replace(base, **{k: getattr(args, k) for k in _SINGLE if getattr(args, k) is not None})
    if not 1 <= args.threads <= 256:
        raise ModelError(f"--threads is {args.threads}. It must be from 1 to 256.")
    values = [dict.fromkeys(getattr(args, name) or [getattr(base, name)]) for name in _SWEPT]
    data, jobs = tuple(dict.fromkeys(path.absolute() for path in args.data)), []
    for sensors, time_ms, period, seed in itertools.product(*values):
        imus = SENSOR_SETS.get(sensors) or tuple(re.split(r"\s*[,+]\s*", sensors.strip()))
        recipe = replace(base, imus=imus, time_ms=time_ms, period=period, seed=seed)
        words = [args.name or recipe.sensors]
        words += [recipe.sensors] * bool(args.name and len(values[0]) > 1)
        words += [f"{time_ms:+d}ms"] * bool(len(values[1]) > 1 or (time_ms and not args.name))
        words += [period] * (len(values[2]) > 1) + [f"seed{seed}"] * (len(values[3]) > 1)
        name = "_".join(words)
        if not re.fullmatch(r"\w[\w+-]*", name):
            raise ModelError(f"{name!r} cannot name a model. Use letters, digits and _ in --name.")
        output = args.output.absolute() / f"{name}.npz"
        jobs.append(Job(name, data, recipe, output, None, start, _command(args), args.threads))
    return list({job.name: job for job in jobs}.values())


def _start(name: str | None) -> "Model | None":
    from com_estimation.estimators.tcn import load_model, load_shipped

    return None if name is None else load_shipped(name) if name in SHIPPED else load_model(name)


def _command(args: argparse.Namespace) -> str:
    """The command line, less what does not change the model."""
    words = ["com-estimation", "train", *args.data, "-o", args.output]
    for name in ("name", "fine_tune", *_SWEPT, *_SINGLE):
        if (value := getattr(args, name)) is not None:
            words += [_flag(name), *(value if isinstance(value, list) else [value])]
    return shlex.join(map(str, words + ["--bfloat16"] * args.bfloat16))


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
