"""The studies of Leestma et al. 2024 on simulated subjects.

    python studies/tcn_paper.py FOLDER [--subjects N] [--trials N] [--steps N] [--workers N]

Sensor set, estimation time, and steady against perturbed training data: 13 models, each with
every subject left out in turn, tested in the second before and the second after each perturbation.
Everyone walks at 1.25 m/s, in most trials with the errors of real IMUs.
The paper has 288 trials a subject and trains
far longer; the defaults here are for two cores. FOLDER keeps the work, so a run can be resumed.
"""

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.cli.main import main as command
from com_estimation.cli.parallel import add_parallel_options
from com_estimation.estimators.tcn import load_model
from com_estimation.estimators.tcn.model import OUTPUTS, SENSOR_SETS
from com_estimation.evaluation.comparison import paired_t, repeated_measures_anova
from com_estimation.simulation.walking.perturbation import DIRECTIONS, TIMINGS
from com_estimation.training.jobs import Job, folds, read_data, run_jobs
from com_estimation.training.recipe import Recipe
from com_estimation.training.scores import score, table

SETS = ("pelvis", "hip", "knee", "ankle", "all")
TIMES_MS = (-150, -100, -50, 0, 50, 100, 150)
CONDITIONS = {"magnitude": ("5", "10", "15"), "direction": DIRECTIONS, "timing": TIMINGS}


def errors(subjects: list) -> np.ndarray:
    """MAE after the perturbation, (subjects, outputs); NaN for one without such a trial."""
    blank = {"mae": dict.fromkeys(OUTPUTS, np.nan)}
    return np.array([[s.get("after", blank)["mae"][o] for o in OUTPUTS[:4]] for s in subjects])


def anova(rows: dict) -> str:
    stacked = np.stack([errors(subjects) for subjects in rows.values()], axis=1)
    stacked = stacked[np.isfinite(stacked).all(axis=(1, 2))]
    if len(stacked) < 3:
        return "too few subjects have every condition"
    return ", ".join(f"{repeated_measures_anova(stacked[..., k]).p:.1g}" for k in range(4))


def report(title: str, rows: dict, baseline: str) -> None:
    print(table(title, rows))
    print(f"\nRepeated-measures ANOVA of the MAE after, p by column: {anova(rows)}.")
    differing, base = [], errors(rows[baseline]).T
    for name in [name for name in rows if name != baseline]:
        tests = [paired_t(a, b) for a, b in zip(errors(rows[name]).T, base, strict=True)]
        if count := sum(test.p * (len(rows) - 1) < 0.05 for test in tests):
            differing.append(f"{name} in {count}")
    found = ", ".join(differing) or "none"
    print(f"Columns that differ from {baseline} (paired t, Bonferroni): {found}.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--subjects", type=int, default=6)
    parser.add_argument("--trials", type=int, default=16, help="a subject; 96 is every condition")
    parser.add_argument("--steps", type=int, default=40, help="batches in each of 3 epochs")
    parser.add_argument("--bfloat16", action="store_true")
    add_parallel_options(parser)
    args = parser.parse_args()

    data = args.folder.absolute() / f"{args.subjects}x{args.trials}.npz"
    if not data.exists():
        words = f"--simulate={args.subjects} --perturbed={args.trials} --steady=0 --speed=1.25"
        where = [f"--{k}={getattr(args, k)}" for k in ("workers", "scheduler") if getattr(args, k)]
        with redirect_stdout(sys.stderr):
            command(["dataset", *words.split(), "--seed=7", "-o", str(data), *where])
    trials, _ = read_data([data])
    subjects = list(dict.fromkeys(trial.subject for trial in trials))

    hip = Recipe(width=16, epochs=3, steps=args.steps, patience=2, batch=8, learning_rate=0.012)
    hip = replace(hip, augment=0.5, vibration=0, bfloat16=args.bfloat16)
    recipes = {name: replace(hip, imus=imus) for name, imus in SENSOR_SETS.items() if name in SETS}
    recipes |= {f"{ms:+d} ms": replace(hip, time_ms=ms) for ms in TIMES_MS if ms}
    recipes |= {"steady": replace(hip, period="before"), "perturbed": replace(hip, period="after")}
    jobs = {
        name: folds(Job(name, (data,), recipe, data.with_suffix("") / name), subjects)
        for name, recipe in recipes.items()
    }
    every = [job for each in jobs.values() for job in each]
    done = iter(run_jobs(every, args.scheduler, args.workers))
    scores = {name: [next(done) for _ in subjects] for name in jobs}

    print(f"Simulated: {len(subjects)} subjects, {len(trials)} trials. MAE (R2).\n")
    report("Sensors", {name: scores[name] for name in SETS}, "hip")
    times = {f"{ms:+d} ms": scores[f"{ms:+d} ms" if ms else "hip"] for ms in TIMES_MS}
    report("Estimation time", times, "+0 ms")
    report("Trained on", {name: scores[name] for name in ("steady", "perturbed")}, "steady")

    models = {job.held_out: load_model(job.output) for job in jobs["hip"]}
    for factor, levels in CONDITIONS.items():
        rows = {
            level: [
                score(model, [t for t in trials if t.subject == who and level in t.name.split()])
                for who, model in models.items()
            ]
            for level in levels
        }
        means = 1000 * np.array([np.nanmean(errors(each), axis=0) for each in rows.values()])
        spans = ", ".join(
            f"{a:.0f}-{b:.0f}" for a, b in zip(means.min(0), means.max(0), strict=True)
        )
        print(f"Hip set by {factor}: MAE after {spans}; p {anova(rows)}.")


if __name__ == "__main__":
    main()
