"""Estimate CoM, CoP and capture point from a bag or from lab files. Needs no ROS.

Writes estimate.csv and estimate.png into DIR, and transitions.csv if there is a barometer.
"""

import argparse
import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from com_estimation.cli.inputs import add_recording_options, recording_from
from com_estimation.cli.options import add_body_options, add_method_options, rig_from
from com_estimation.core.errors import OutputError
from com_estimation.core.samples import Block, Recording

if TYPE_CHECKING:
    from com_estimation.recordings.results.folder import Summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", nargs="+", type=Path, metavar="RECORDING", help="a bag, or lab files to merge"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    parser.add_argument("--smooth", action="store_true", help="use later samples too; not causal")
    parser.add_argument(
        "--result-bag", action="store_true", help="also write the live topics to DIR/estimate_bag"
    )
    parser.add_argument("--no-plot", action="store_true", help="leave out estimate.png")
    add_body_options(parser)
    add_method_options(parser)
    add_recording_options(parser)


def run(args: argparse.Namespace) -> None:
    # Searching the imported libraries for garbage, on the way in and out, took a sixth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from com_estimation.pipeline.offline import estimate
    from com_estimation.recordings.results import folder as result

    rig = rig_from(args)
    if args.output.exists() and not args.output.is_dir():
        raise OutputError(f"{args.output} is a file. Give -o a folder.")
    outputs = {(args.output / name).resolve() for name in (result.TABLE, result.TRANSITIONS)}
    for path in args.recording:
        if path.resolve() in outputs:
            raise OutputError(f"the results would replace {path}. Give -o another folder.")
    method = f"{rig.method}, smoothed" if args.smooth else rig.method
    with ExitStack() as stack:
        recording = recording_from(args, args.recording, rig)
        if sys.stderr.isatty():
            recording = _WithProgress(recording, stack)
        estimation = estimate(recording, rig, smooth=args.smooth)
        sweeps = iter(estimation)
        first = next(sweeps)  # most mistakes show here, before a folder is made
        summary = result.write_result(
            args.output,
            chain([first], sweeps),
            rig,
            transitions=estimation.setup.has_barometer,
            plot_title=None if args.no_plot else f"{_short(args.recording[0])} ({method})",
            bag=args.result_bag,
            robot=estimation.setup.body if "base" in first.extras else None,
        )
    print(_report(summary, method, args.output, estimation.setup.has_barometer))


class _WithProgress:
    """A recording that moves a bar on the terminal as it is read."""

    def __init__(self, recording: Recording, stack: ExitStack) -> None:
        from tqdm.contrib.logging import tqdm_logging_redirect

        self.streams, self.transforms = recording.streams, recording.transforms
        self.description, self.sample_count = recording.description, recording.sample_count
        self._recording, self.frames = recording, getattr(recording, "frames", dict)
        style = {"unit": " samples", "unit_scale": True, "leave": False}
        self._bar = stack.enter_context(tqdm_logging_redirect(total=self.sample_count, **style))

    def chunks(self) -> Iterator[list[Block]]:
        self._bar.reset()
        for chunk in self._recording.chunks():
            yield chunk
            self._bar.update(sum(len(block.stamps) for block in chunk))


def _short(path: Path) -> str:
    return "/".join(path.absolute().parts[-2:])


def _report(summary: "Summary", method: str, folder: Path, barometer: bool) -> str:
    shares = [f"{k} {100 * n // summary.rows} %" for k, n in summary.valid_rows.items() if n]
    lines = [
        f"{summary.rows} rows over {summary.duration_s:.1f} s ({method})",
        f"valid: {', '.join(shares) or 'nothing'}",
        *([f"vertical transitions: {summary.transitions}"] if barometer else []),
        f"wrote {', '.join(summary.files)} in {folder}",
    ]
    return "\n".join(lines)
