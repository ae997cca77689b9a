"""Convert lab files to a ROS 2 bag with the conventional input topics. Needs no ROS.

The format of each file is recognised from its content. Several files are merged as the sensors
of one trial. The bag is in SI units, with z up, the floor at z = 0 and plates in /tf_static.
"""

import argparse
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from com_estimation.cli.inputs import add_recording_options, read_options_from
from com_estimation.core.errors import OutputError, RigError

if TYPE_CHECKING:
    from com_estimation.core.samples import Array, Block
    from com_estimation.recordings.lab.merge import Merged


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="lab files, a folder of them, or bags"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="BAG", help="folder for the new bag"
    )
    parser.add_argument(
        "--reference", type=Path, metavar="CSV", help="also write the markers' CoM, for `evaluate`"
    )
    parser.add_argument(
        "--sex",
        choices=("female", "male", "unspecified"),
        default="unspecified",
        help="for the segment masses of --reference",
    )
    parser.add_argument(
        "--mass", type=float, metavar="KG", help="the load of a plate that gives only its CoP"
    )
    parser.add_argument("--height", type=float, help=argparse.SUPPRESS)  # as `estimate` takes it
    add_recording_options(parser)


def run(args: argparse.Namespace) -> None:
    from com_estimation.core.files import write_text
    from com_estimation.recordings.bags.writer import write_bag
    from com_estimation.recordings.open import open_files, reference_columns

    if args.mass is not None and not 5 <= args.mass <= 400:
        raise RigError(f"--mass {args.mass:g} is not between 5 and 400 kg. Correct it.")
    for path in (args.output, args.reference):
        if path and path.exists():
            raise OutputError(f"{path} already exists and is not overwritten. Choose another name.")
    merged = open_files(args.files, read_options_from(args))
    reference = reference_columns(merged.markers, args.sex) if args.reference else None
    write_bag(args.output, merged.recording)
    if reference:
        try:
            write_text(args.reference, _csv(reference), overwrite=False)
        except BaseException:
            shutil.rmtree(args.output, ignore_errors=True)  # both or neither
            raise
    print(_report(merged, args.output, args.reference))


def _csv(columns: dict[str, "Array"]) -> str:
    rows = (
        ",".join(f"{value:.6f}" for value in row) for row in zip(*columns.values(), strict=True)
    )
    return "\n".join([",".join(columns), *rows, ""])


def _report(merged: "Merged", bag: Path, reference: Path | None) -> str:
    lines = [f"read {path} ({t.format})" for t in merged.trials for path in (t.path, *t.joined)]
    width = max(len(block.stream.topic) for block in merged.recording.blocks)
    lines += [f"  {b.stream.topic:{width}}  {_describe(b)}" for b in merged.recording.blocks]
    lines.append(f"wrote {bag}" + (f" and {reference}" if reference else ""))
    if merged.markers and not reference:
        lines.append("there are markers: --reference CSV writes their CoM")
    return "\n".join(lines)


def _describe(block: "Block") -> str:
    import numpy as np

    from com_estimation.core.samples import ACC, GYRO, QUAT
    from com_estimation.recordings.lab.trial import rate_hz

    parts = {
        "imu": {"orientation": QUAT, "gyroscope": GYRO, "accelerometer": ACC},
        "wrench": {"shear": slice(0, 2), "CoP": slice(3, 5)},
    }.get(block.stream.kind, {})
    lacks = [name for name, part in parts.items() if np.isnan(block.values[:, part]).all()]
    start, end = block.stamps[[0, -1]] / 1e9
    rate = f" at {rate_hz(block.stamps):.4g} Hz" if end > start else ""
    text = f"{len(block.stamps)} samples{rate}, {start:.2f} to {end:.2f} s"
    return text + (f"; no {', no '.join(lacks)}" if lacks else "")
