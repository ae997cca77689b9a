"""Puts several files on the clock of the first."""

import logging
from collections.abc import Sequence
from pathlib import Path

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab.read_options import ReadOptions, is_named
from com_estimation.recordings.lab.trial import Trial

log = logging.getLogger(__name__)


def align(trials: Sequence[Trial], options: ReadOptions) -> None:
    """Shift the stamps. Files that share a clock, such as one set of Xsens sensors, move as one."""
    offsets = {id(_named(name, trials)): value for name, value in options.offsets.items()}
    groups = _by_clock(trials)
    fixed = list(groups[0])
    for group in groups[1:]:
        by_hand = any(id(trial) in offsets for trial in (*group, *groups[0]))
        if not (by_hand and options.align == "auto"):
            _shift(group, _shift_for(fixed, group, options.align))
        fixed += group
    for group in groups:
        given = [offsets[id(trial)] for trial in group if id(trial) in offsets]
        for trial in group:  # one offset moves all the files of a device clock
            shared = given[0] if len(given) == 1 and trial.device_clock else 0.0
            trial.shift(round(offsets.get(id(trial), shared) * 1e9))
    for group in groups[1:]:
        if not _overlap(groups[0], group):
            raise RecordingError(
                f"{groups[0][0].path} ({_times(groups[0])}) and {group[0].path} ({_times(group)}) "
                "share no time. Check --offset, or give --align start or --align movement."
            )
    if (start := _span(trials)[0]) < 0:
        log.warning("stamps cannot be negative, so all times are %.6f s later", -start * 1e-9)
        _shift(trials, -start)


def _by_clock(trials: Sequence[Trial]) -> list[list[Trial]]:
    groups: list[list[Trial]] = []
    for trial in trials:
        for group in groups:
            first = group[0]
            if not trial.clock or (trial.clock, trial.wraps_ns) != (first.clock, first.wraps_ns):
                continue
            if trial.wraps_ns:  # a counter may have started again between the files' first rows
                trial.shift(
                    trial.wraps_ns * round((first.span()[0] - trial.span()[0]) / trial.wraps_ns)
                )
            if _overlap(group, [trial]):
                group.append(trial)
                break
        else:
            groups.append([trial])
    for group in groups:
        if group[0].wraps_ns or group[0].device_clock:
            _shift(group, -_span(group)[0])
    return groups


def _shift_for(fixed: Sequence[Trial], moved: Sequence[Trial], how: str) -> int:
    from com_estimation.recordings.lab.movement import shift_between

    if how == "stamps":
        return 0
    if how == "start":
        return _span(fixed)[0] - _span(moved)[0]
    a, b = fixed[0].path, moved[0].path
    if how == "auto" and not fixed[0].device_clock and not moved[0].device_clock:
        if _span(moved)[0] < 10**9 and _span(fixed)[0] < 10**9:
            log.warning(
                "%s and %s are taken as started together. If not, give --align movement", a, b
            )
        if _overlap(fixed, moved):
            return 0
    if found := shift_between(fixed, moved):
        shift, correlation, movement = found
        log.warning(
            "%s is moved by %+.3f s to match a %s in %s (r = %.3f)",
            *(b, shift * 1e-9, movement, a, correlation),
        )
        return shift
    raise RecordingError(
        f"{a} and {b} share no clock, and no single trunk bend, squat or hop matches in both. "
        f"Give --align start if they were started together, or --offset {b.name}=SECONDS."
    )


def _named(name: str, trials: Sequence[Trial]) -> Trial:
    found = [t for t in trials if Path(name) in (t.path, *t.joined)]
    found = found or [t for t in trials if name in (t.path.name, t.path.stem)]
    found = found or [
        t for t in trials if any(is_named(path, name) for path in (t.path, *t.joined))
    ]
    if len(found) != 1:
        listing = ", ".join(str(trial.path) for trial in trials)
        raise RecordingError(f"--offset {name} fits {len(found)} files. Name one of: {listing}.")
    return found[0]


def _span(trials: Sequence[Trial]) -> tuple[int, int]:
    spans = [trial.span() for trial in trials]
    return min(start for start, _ in spans), max(end for _, end in spans)


def _times(trials: Sequence[Trial]) -> str:
    return "{:.3f} to {:.3f} s".format(*(stamp * 1e-9 for stamp in _span(trials)))


def _overlap(a: Sequence[Trial], b: Sequence[Trial]) -> bool:
    return _span(a)[0] <= _span(b)[1] and _span(b)[0] <= _span(a)[1]


def _shift(trials: Sequence[Trial], by_ns: int) -> None:
    for trial in trials:
        trial.shift(by_ns)
