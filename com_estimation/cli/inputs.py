"""Flags that say how to read lab files, shared by every subcommand that opens a recording."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab.read_options import ALIGNMENTS, UP_AXES, ReadOptions

if TYPE_CHECKING:
    from com_estimation.core.samples import Recording
    from com_estimation.rig.schema import Rig

_REPEATED = {
    "segment": ("[SENSOR=]SEGMENT", "where an IMU is worn, by sensor or file name; or `none`"),
    "column": ("[FILE:]QUANTITY=COLUMNS", "columns of a plain table, such as pelvis.acc=ax,ay,az"),
    "unit": (
        "[FILE:]QUANTITY=UNIT",
        "unit of time, acc, gyro, angle, pressure, force, moment or length",
    ),
    "plate": ("[FILE:]NAME=X,Y[,YAW]", "where a plate lies (m, deg), if its file does not say"),
    "offset": ("FILE=SECONDS", "added to a file's times, after --align"),
    "rate": ("[FILE:]HZ", "rate of a file without times"),
    "up": ("[FILE:]AXIS", f"vertical axis of plates and markers: {', '.join(UP_AXES)}"),
}


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("lab files (needed only where a file is ambiguous)")
    for name, (metavar, text) in _REPEATED.items():
        group.add_argument(
            f"--{name}", action="append", default=[], metavar=metavar, help=f"{text}; repeatable"
        )
    group.add_argument(
        "--align", choices=ALIGNMENTS, default="auto", help="how several files share one clock"
    )
    group.add_argument("--no-zero", action="store_true", help="leave plate offsets as recorded")
    group.add_argument(
        "--pelvis-pose", action="store_true", help="take /pose/pelvis from the pelvis markers"
    )


def read_options_from(args: argparse.Namespace) -> ReadOptions:
    rates = {k: _numbers("rate", v, (1,))[0] for k, v in _by_file(args.rate).items()}
    ups = _by_file(args.up)
    for rate in rates.values():
        if not 0.1 <= rate <= 1e5:
            raise RecordingError(f"--rate {rate:g} is not between 0.1 and 100000 Hz. Correct it.")
    if unknown := set(ups.values()) - set(UP_AXES):
        raise RecordingError(f"--up knows no {unknown.pop()!r}. Give one of {', '.join(UP_AXES)}.")
    return ReadOptions(
        segments=_pairs("segment", [s if "=" in s else f"={s}" for s in args.segment]),
        columns=_pairs("column", args.column),
        units=_pairs("unit", args.unit),
        rate=rates.pop("", None),
        up=ups.pop("", None),
        rates=rates,
        ups=ups,
        plates={k: _numbers("plate", v, (2, 3)) for k, v in _pairs("plate", args.plate).items()},
        zero_plates=not args.no_zero,
        align=args.align,
        offsets={
            k: _numbers("offset", v, (1,))[0] for k, v in _pairs("offset", args.offset).items()
        },
        pelvis_pose=args.pelvis_pose,
        mass=getattr(args, "mass", None),
    )


def recording_from(
    args: argparse.Namespace, paths: str | Path | Sequence[str | Path], rig: "Rig | None" = None
) -> "Recording":
    """The bags, lab files or folders at `paths`, merged into one recording."""
    from com_estimation.recordings.open import open_recording

    return open_recording(paths, read_options_from(args), rig)


def _by_file(items: Sequence[str]) -> dict[str, str]:
    """The values of `[FILE:]VALUE` or `FILE=VALUE`; one without a file has the empty name."""
    return dict(item.replace("=", ":").rpartition(":")[::2] for item in items)


def _pairs(flag: str, items: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not value or name in pairs:
            fault = "is given twice" if value else "has no value"
            raise RecordingError(f"--{flag} {item} {fault}. Write --{flag} {_REPEATED[flag][0]}.")
        pairs[name] = value
    return pairs


def _numbers(flag: str, text: str, counts: tuple[int, ...]) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = (math.nan,)
    if len(numbers) not in counts or not all(abs(number) < 4e9 for number in numbers):
        raise RecordingError(
            f"--{flag} cannot use the value {text!r}. Write --{flag} {_REPEATED[flag][0]}."
        )
    return numbers
