"""The command-line options that describe a trial."""

import argparse
from collections.abc import Callable
from typing import Any

from .robot import Trial

_PUSH_N_S = 18.0


def _within(kind: Callable[[str], Any], low: float, high: float) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is out of range. Give {low:g} to {high:g}.")
        return kind(text)

    return number


def trial_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    add = parser.add_argument
    add("--push", type=_within(float, 0, 100), help=f"N s (default: {_PUSH_N_S:g})")
    add("--direction", type=_within(float, -360, 360), default=0.0, help="degrees; 90 is left")
    add("--seed", type=_within(int, 0, 1e9), default=0, help="of noise and model errors")
    add("--duration", type=_within(float, 4, 1e5), default=Trial.duration_s, help="seconds")
    add("--oriented-imu", action="store_true", help="the IMU also sends its orientation")
    add(
        "--dropout",
        type=_within(float, 0, 1e5),
        nargs=2,
        default=Trial.dropout_s,
        metavar=("FROM", "TO"),
        help="send no joint states between these times, in seconds",
    )
    add(
        "--walk",
        type=_within(float, 0, 0.4),
        metavar="M/S",
        help="walk at this speed; no push by default",
    )
    add("--turn", type=_within(float, -0.4, 0.4), default=0.0, help="rad/s, while it walks")
    add("--stair", type=_within(float, 0, 0.05), default=0.0, help="m: a step up every metre")
    add("--patience", type=_within(float, 0, 600), default=5.0, help="seconds, for each command")
    add("--real-time", action="store_true", help="keep to the wall clock, and wait for nobody")
    add(
        "--feedback",
        choices=("estimate", "truth", "none"),
        default="estimate",
        help="what the controller sees: com_estimation (default) or the simulator's true state; "
        "none starts no controller",
    )
    return parser


def trial_from(args: argparse.Namespace) -> Trial:
    walks = args.walk is not None
    push = (0.0 if walks else _PUSH_N_S) if args.push is None else args.push
    given = push, args.direction, args.seed, args.oriented_imu, args.duration
    return Trial(
        *given, (args.dropout[0], args.dropout[1]), walks, args.walk or 0.0, args.turn, args.stair
    )
