"""Writes what `estimate` leaves in its folder, sweep by sweep, in constant memory."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core import sweep as out
from com_estimation.core.errors import OutputError
from com_estimation.core.files import atomic
from com_estimation.core.sweep import Sweep
from com_estimation.recordings.results.earlier import is_result, is_users_own
from com_estimation.recordings.results.plot import Plot
from com_estimation.recordings.results.table import Columns, header, lines
from com_estimation.rig.schema import Rig

TABLE, TRANSITIONS, PLOT, BAG = "estimate.csv", "transitions.csv", "estimate.png", "estimate_bag"

_FLAGS = {
    "CoM": out.COM_VALID,
    "velocity": out.VELOCITY_VALID,
    "CoP": out.COP_VALID,
    "capture point": out.CAPTURE_VALID,
    "margin": out.MARGIN_VALID,
}


@dataclass
class Summary:
    rows: int = 0
    duration_s: float = 0.0  # jumps back in time count as nothing
    valid_rows: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_FLAGS, 0))
    transitions: int = 0
    files: list[str] = field(default_factory=list)


def write_result(
    folder: Path,
    sweeps: Iterable[Sweep],
    rig: Rig,
    *,
    transitions: bool = False,
    plot_title: str | None = None,
    bag: bool = False,
    robot: Body | None = None,
) -> Summary:
    """Write estimate.csv and what else is asked for. A `robot` adds the base filter's outputs.

    No file takes its place until all are written, so a failure leaves earlier results alone.
    """
    if transitions and is_users_own(folder / TRANSITIONS, folder / TABLE):
        raise OutputError(
            f"{folder / TRANSITIONS} is not from an earlier run, and is not overwritten. "
            "Give -o another folder."
        )
    had_result = is_result(folder / TABLE)
    feet = [sole.link for sole in robot.soles] if robot else None
    columns, summary = Columns(rig, feet), Summary()
    plot = Plot(columns.names)
    wanted = {TABLE: True, TRANSITIONS: transitions, PLOT: plot_title is not None}
    with ExitStack() as stack:
        paths = {
            name: stack.enter_context(atomic(folder / name)) for name in wanted if wanted[name]
        }
        summary.files = [*paths, BAG] if bag else [*paths]
        if bag:
            from com_estimation.recordings.bags.writer import new_bag
            from com_estimation.recordings.results.bag import ResultBag

            result_bag = ResultBag(stack.enter_context(new_bag(folder / BAG)), rig.ros, robot)
        found = [header(["start", "end", "displacement"])]
        with paths[TABLE].open("wb") as file:
            file.write(header(["time", *columns.names]))
            previous = np.empty(0, np.int64)
            for sweep in sweeps:
                found += _transition_lines(sweep.events)
                if not len(sweep):
                    continue
                table = columns.of(sweep)
                file.write(lines(sweep.stamps, table))
                steps = np.diff(sweep.stamps, prepend=np.append(previous, sweep.stamps)[0]).clip(0)
                elapsed = summary.duration_s + np.cumsum(steps) / 1e9
                previous, summary.duration_s = sweep.stamps[-1:], float(elapsed[-1])
                summary.rows += len(sweep)
                for name, flag in _FLAGS.items():
                    summary.valid_rows[name] += int(np.count_nonzero(sweep.out[:, flag]))
                plot.add(elapsed, table)
                if bag:
                    result_bag.add(sweep)
        summary.transitions = len(found) - 1
        if transitions:
            paths[TRANSITIONS].write_bytes(b"".join(found))
        if plot_title is not None:
            plot.save(paths[PLOT], plot_title)
    for name in (TRANSITIONS, PLOT, BAG):
        if name not in summary.files and (folder / name).exists() and had_result:
            logging.getLogger(__name__).warning("%s is from an earlier run.", folder / name)
    return summary


def transitions_in(events: Sequence[Any]) -> list[tuple[int, int, float]]:
    """The start and end in ns and the displacement in m of each vertical transition."""
    return [(e.start_ns, e.end_ns, e.displacement) for e in events if hasattr(e, "displacement")]


def _transition_lines(events: Sequence[Any]) -> list[bytes]:
    return [lines(np.array([[a, b]]), np.array([[rise]])) for a, b, rise in transitions_in(events)]
