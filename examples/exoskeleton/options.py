"""The command-line options that describe a trial."""

import argparse

from com_estimation.simulation.subjects import BUILDS

from .wearer import Trial

_LARGEST_PUSH_N_S = 200.0


def parse(words: list[str], description: str | None) -> tuple[Trial, str]:
    """The trial, and what the controller sees."""
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    add = parser.add_argument
    add("--push", type=float, default=30.0, help="N s; backwards if negative (default: 30)")
    add("--seed", type=int, default=0, help="of the person, the straps and the sensors")
    add("--build", choices=BUILDS, default=Trial.build, help="default: %(default)s")
    add(
        "--feedback",
        choices=("estimate", "truth", "none"),
        default="estimate",
        help="what the controller sees: com_estimation (default) or the simulator's true state; "
        "none starts no controller",
    )
    args = parser.parse_args(words)
    if not abs(args.push) <= _LARGEST_PUSH_N_S or args.seed < 0:
        parser.error(f"give a push of at most {_LARGEST_PUSH_N_S:g} N s, and a seed from 0.")
    return Trial(args.push, args.seed, args.build), args.feedback
