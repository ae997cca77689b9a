"""Make a data set for `train`, from recordings of walking or from simulated subjects.

A recording needs IMUs, force plates under both feet, and a reference CoM. Give one recording with
--reference, or subject folders as for `evaluate`, or a folder of those.
"""

import argparse
import math
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from com_estimation.cli.inputs import add_recording_options, read_options_from
from com_estimation.cli.options import add_body_options, overrides_from, rig_from
from com_estimation.cli.parallel import add_parallel_options
from com_estimation.core.errors import OutputError, RigError

if TYPE_CHECKING:
    from com_estimation.training.data import Trial

MAX_SIMULATED_TRIALS = 20_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", nargs="*", type=Path, metavar="RECORDING", help="bag, lab files or subjects")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the data set, .npz")
    add(
        "--reference",
        type=Path,
        metavar="CSV",
        help="time, com_x and com_y; or a C3D or TRC file; or `markers` for the recording's own",
    )
    add("--reference-offset", type=float, default=0.0, metavar="S", help="added to its times")
    add("--subject", help="who walks; default: `subject` in about.json, or the recording's name")
    add("--calibration", metavar="FILE", help="what `calibrate` wrote, for the IMUs' mounts")
    add(
        "--unloaded",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="the empty platform moving, to compensate the inertia of plates on it",
    )
    add = parser.add_argument_group("simulated subjects").add_argument
    add("--simulate", type=int, metavar="N", help="this many subjects, instead of recordings")
    add("--steady", type=int, default=1, metavar="N", help="unperturbed trials of each; default 1")
    add("--perturbed", type=int, default=1, metavar="N", help="96 gives every condition; default 1")
    add("--pulled", type=int, default=0, metavar="N", help="walks with a pull at the pelvis")
    add("--standing", type=int, default=0, metavar="N", help="sway, squats, sitting and reaching")
    add("--speed", type=float, metavar="M/S", help="default: from 0.3 to 1.8, by trial")
    add("--seed", type=int, default=0, metavar="N", help="another population")
    add_body_options(parser)
    add_recording_options(parser)
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> None:
    from com_estimation.training.card import summarise
    from com_estimation.training.data import save_trials

    if bool(args.recording) == (args.simulate is not None):
        raise RigError("give either recordings or --simulate N. `train` takes several data sets.")
    if args.output.exists():
        raise OutputError(f"{args.output} already exists and is not overwritten. Choose another.")
    trials = _recorded(args) if args.recording else _simulated(args)
    save_trials(args.output, trials, _command(args))
    (facts,) = summarise(trials).values()
    print(f"wrote {args.output}: " + ", ".join(f"{name} {value}" for name, value in facts.items()))


def _simulated(args: argparse.Namespace) -> list["Trial"]:
    from tqdm import tqdm

    from com_estimation.evaluation.parallel import parallel_map
    from com_estimation.training.simulated import simulate_subject

    plan = {kind: getattr(args, kind) for kind in ("steady", "perturbed", "pulled", "standing")}
    count = args.simulate * sum(plan.values())
    if min(*plan.values(), args.seed) < 0 or not 0 < count <= MAX_SIMULATED_TRIALS:
        raise RigError(
            f"--simulate times the trials of each must be from 1 to {MAX_SIMULATED_TRIALS}, "
            "and neither they nor --seed may be negative."
        )
    if args.speed is not None and not 0.3 <= args.speed <= 1.8:
        raise RigError(f"--speed is {args.speed:g}. It must be from 0.3 to 1.8 m/s.")
    job = partial(simulate_subject, **plan, speed_m_s=args.speed, seed=args.seed)
    results, subjects = parallel_map(job, range(args.simulate), args.scheduler, args.workers), {}
    for index, result in tqdm(results, total=args.simulate, disable=None, file=sys.stderr):
        if isinstance(result, Exception):
            raise result
        subjects[index] = result
    return [trial for index in sorted(subjects) for trial in subjects[index]]


def _recorded(args: argparse.Namespace) -> list["Trial"]:
    from com_estimation.evaluation import subjects
    from com_estimation.evaluation.reference import open_with_reference, read_about
    from com_estimation.evaluation.trial import Trial as Source
    from com_estimation.recordings.open import open_recording
    from com_estimation.training import platform
    from com_estimation.training.recorded import trials_from_recording

    if not math.isfinite(args.reference_offset):
        raise RigError("--reference-offset takes seconds, such as 1.5. Correct it.")
    reference, options = args.reference or Path(subjects.REFERENCE), read_options_from(args)
    common = Source(tuple(args.recording), reference, rig_from(args), (), options)
    folders = [
        folder
        for path in args.recording
        for folder in subjects.subjects_in(path, reference, args.output) or [path]
    ]
    if all(subjects.is_subject(folder, reference) for folder in folders):
        sources = {f: subjects.subject_trial(f, common, overrides_from(args)) for f in folders}
    elif args.reference is None:
        raise RigError(f"{folders[0]} has no reference CoM. Give --reference CSV.")
    else:
        sources = {args.recording[0]: common}
    compensation = None
    if args.unloaded:
        empty = platform.in_memory(open_recording(args.unloaded, options))
        compensation = platform.fit_compensation(empty)
    trials = []
    for path, source in sources.items():
        path = path.resolve()
        name = path.parent.name if path.name == "bag" else path.name
        person = str(args.subject or read_about(path / subjects.ABOUT).get("subject", name))
        sex = source.rig.subject.sex
        recording, com = open_with_reference(
            source.recording, source.reference, source.options, sex
        )
        com["time"] = com["time"] + args.reference_offset
        trials += trials_from_recording(recording, com, source.rig, person, name, compensation)
    return trials


def _command(args: argparse.Namespace) -> str:
    """The command line, from the options that differ from their defaults."""
    parser = argparse.ArgumentParser()
    configure(parser)
    defaults = vars(parser.parse_args(["-o", "-"]))
    words = ["com-estimation", "dataset", *args.recording, "-o", args.output]
    for name, default in defaults.items():
        value, flag = getattr(args, name), f"--{name.replace('_', '-')}"
        if value == default or name in ("recording", "output", "workers", "scheduler"):
            continue
        if name == "unloaded":
            words += [flag, *value]
        else:
            values = value if isinstance(value, list) else [value]
            words += [flag if each is True else f"{flag}={each}" for each in values]
    return shlex.join(map(str, words))
