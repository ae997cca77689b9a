"""Stamps from a table's time column or sample counter."""

import logging
import re
from datetime import datetime, timezone

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array, to_stamps
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.cells import first_number, is_number, is_numeric
from com_estimation.recordings.lab.formats.columns import find_column, has_column
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Table

_TIME = re.compile(
    r"((abs|rel|elapsed|unix|epoch|date|utc|header)_?)?"
    r"(time_?stamps?|time|stamp|t|seconds?(_elapsed)?|elapsed|epoch?)(_(?P<unit>[a-z]+))?"
)
_COUNTER = re.compile(r"(packet_?)?counter|(frame|sample)s?(_?(number|index|no))?|index")
_RATE = r"(?:sampl\w+|data|output|capture|device)?[ _]?(?:rate|frequency)(?: ?[(\[]hz[)\]])?"
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ])?(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)"
    r"(?:Z|([-+]\d\d):?(\d\d))?"
)
# Unit: the sample periods, in that unit, that no other unit explains.
_PERIODS = {"s": (0, 0.4), "ms": (1.5, 400), "us": (1500, 4e5), "ns": (1.5e6, 4e8)}

log = logging.getLogger(__name__)


def table_stamps(
    table: Table, options: ReadOptions, unit: str = "", beside: int | None = None
) -> Array:
    """From the time column, else from a counter or the row number and the stated rate.

    Where each channel has a time column before it, `beside` is the channel's column. Its stamps
    end where that time column does.
    """
    column, suffix = _time_column(table, options, beside)
    rate = options.rate or stated_rate(table)
    first = "" if column is None else _first_cell(table, column)
    if column is None or (rate and ":" in first and not _CLOCK.fullmatch(first)):
        counter = next((at for at, name in enumerate(table.keys) if _COUNTER.fullmatch(name)), None)
        count = np.arange(len(table)) if counter is None else table.column(counter)
        if options.rate and (np.diff(count) == 0).mean() > 0.1:  # a frame has several samples
            count = np.arange(len(table))
        return checked(table, (count - count[0]) / required_rate(table, rate))
    if ":" in first:
        time = _clock_times(table, column)
    else:
        time = table.column(column)
        if has_several_clocks(table):  # a slower channel is padded with blanks or zeros
            time = time[: np.flatnonzero(np.nan_to_num(time)).max(initial=0) + 1]
        unit = options.units.get("time") or table.units[column] or suffix or unit
        scale = units.required_scale("time", unit, table.path) if unit else None
        time *= scale or _unit(table, time, rate, options)
    if options.rate and (np.diff(time) == 0).mean() > 0.1:
        time = time[0] + np.arange(len(time)) / options.rate
    return checked(table, time)


def has_several_clocks(table: Table) -> bool:
    return any(table.keys.count(name) > 1 for name in table.keys if _TIME.fullmatch(name))


def stated_rate(table: Table) -> float | None:
    """The rate above the table: `SampleRate=450`, `Frequency: 1 kHz` or ActiLife's `at 30 Hz`."""
    sheet, top = table.sheet, table.rows[0]
    text = sheet.value(_RATE, top) or ""
    if at := re.search(r"\bat (\d[\d.,]* ?k?Hz)", " ".join(sheet.lines[:top]), re.I):
        text = text or at[1]
    if not is_number(re.split(r"[^\d.,]|,(?!\d)", text)[0]):
        return None
    return (first_number(text) or 0) * (1e3 if "khz" in text.lower() else 1) or None


def required_rate(table: Table, rate: float | None) -> float:
    if not rate:
        raise RecordingError(
            f"{table.path} gives neither times nor a sample rate. Give --rate HZ, "
            "or name its time column with --column time=NAME."
        )
    return rate


def checked(table: Table, time: Array) -> Array:
    """Stamps for times in seconds that must never fall, and seldom repeat."""
    if (bad := np.flatnonzero(~(np.abs(time) < 2.1e9))).size:
        raise table.error(bad[0], "the time is missing or too large. Mend or delete the line")
    steps = np.diff(time)
    if (back := np.flatnonzero(steps < 0)).size:
        raise table.error(
            back[0] + 1,
            f"time goes back from {time[back[0]]:.6f} to {time[back[0] + 1]:.6f} s. "
            "Sort the rows, or split the file there",
        )
    if (repeats := np.flatnonzero(steps == 0)).size > max(1, 0.1 * len(steps)):
        raise table.error(
            repeats[0] + 1,
            f"{repeats.size} times repeat, as when a spreadsheet has rounded them. "
            "Export more digits, or give --rate HZ",
        )
    return to_stamps(time)


def evened(time: Array, rate: float | None) -> Array:
    """Times at exactly `rate`, if the column is only those, rounded."""
    even = time[0] + np.arange(len(time)) / (rate or np.nan)
    return even if np.abs(time - even).max() < 0.006 else time


def unwrapped(count: Array, period: int) -> Array:
    """A counter that starts again after `period` counts, made to rise."""
    return count + period * np.concatenate([[0], np.cumsum(np.diff(count) < -period / 2)])


def _time_column(table: Table, options: ReadOptions, beside: int | None) -> tuple[int | None, str]:
    wanted = options.columns.get("time")
    if wanted and has_column(table, wanted):
        return find_column(table, wanted), ""
    found = [
        (at, match["unit"] or "")
        for at, name in enumerate(table.keys)
        if (match := _TIME.fullmatch(name))
        and (not match["unit"] or units.scale("time", match["unit"]))
    ]
    if beside is not None and has_several_clocks(table):
        found = [candidate for candidate in found if candidate[0] < beside][-1:] or found
    found.sort(key=lambda candidate: "elapsed" in table.keys[candidate[0]])  # others share no zero
    numeric = (candidate for candidate in found if is_numeric(_first_cell(table, candidate[0])))
    return next(numeric, found[0] if found else (None, ""))


def _first_cell(table: Table, column: int) -> str:
    return "".join(table.sheet.cells(table.rows[0])[column : column + 1])


def _clock_times(table: Table, column: int) -> Array:
    """From `2024-05-17 10:15:02.25`, taken as UTC, or from `10:15:02.25` or `15:02.25`."""
    time = np.empty(len(table))
    for row, cell in enumerate(table.text(column)):
        try:
            if not (found := _CLOCK.fullmatch(cell)):
                raise ValueError
            year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
            date = datetime(year, month, day, tzinfo=timezone.utc).timestamp() if year else 0
        except ValueError:
            raise table.error(
                row, f"{cell[:40]!r} is no time. Write seconds, or 2024-05-17 10:15:02.250"
            ) from None
        time[row] = date + 3600 * hour + 60 * minute + float(found[6].replace(",", "."))
        if found[7]:
            time[row] -= 3600 * int(found[7]) + 60 * int(found[7][0] + found[8])
    return time


def _unit(table: Table, time: Array, rate: float | None, options: ReadOptions) -> float:
    """Seconds per count of a time column without a unit: by the rate, the epoch or the step."""
    steps = np.diff(time[np.isfinite(time)])
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.01
    scales = {name: units.UNITS["time"][name] for name in _PERIODS}
    if step == 1 and not rate and (steps == 0).mean() > 0.1:
        return 1.0  # rounded to whole numbers, which `checked` says
    if rate and step == 1:
        return 1 / rate
    for scale in scales.values():
        if (rate and 0.5 < step * scale * rate < 2) or 1e9 < time[0] * scale < 2.1e9 * (
            step * scale < 10
        ):
            return scale
    for name, (low, high) in _PERIODS.items():
        if low < step < high:
            if name != "s":
                log.warning(
                    "%s: times have no unit and are taken as %s (%.4g Hz). %s",
                    *(table.path, name, 1 / (step * scales[name])),
                    options.advice("If that is wrong, give --unit time=UNIT"),
                )
            return scales[name]
    raise RecordingError(
        f"{table.path}: times have no unit, and their step of {step:g} could be several. "
        "Give --unit time=s (or ms, us, ns), or --rate HZ."
    )
