"""The one reader of delimited text.

A `Sheet` is a decoded file whose separator is known. A format finds its header in it and asks
for a `Table`, whose columns become numbers only when they are used, so that a column of labels
is harmless and a bad cell in a used one is named by its line.
"""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.files import read_text
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import cells as numbers
from com_estimation.recordings.lab.cells import is_numeric
from com_estimation.recordings.lab.units import is_unit, split_unit

LIMIT_MB = 300
HEAD_LINES = 300  # a header starts within this many lines
_SUMMARY = re.compile(r"(grand_|sub)?total|sum|mean|average|median|min|max|sd|std|stdev|count")
_SEPARATORS = ("\t", ";", "|", ",", " ")

log = logging.getLogger(__name__)


class NoSamplesError(RecordingError):
    """The file is text, but no sensor's samples are in it."""


def key(name: str) -> str:
    """A name in lower case, with one underscore for each run of other characters."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


class Sheet:
    def __init__(self, path: Path, rows: list[str] | None = None) -> None:
        """`rows` are the tab-separated lines of a table that is no text file."""
        self.path = path
        self.lines = _lines(path) if rows is None else [*rows, ""]
        step = max(1, len(self.lines) // 40)
        sample = [line[:5000] for line in self.lines[::-step] if line.strip()]
        fits = {mark: _fit(sample, mark) for mark in _SEPARATORS}
        self.separator = next(mark for mark in fits if fits[mark] >= 0.75 * max(fits.values()))
        self.separator = self.separator if rows is None else "\t"
        self._sample = sample
        self._keys: dict[int, list[str]] = {}  # every layout searches the same lines

    def cells(self, line: int) -> list[str]:
        """The trimmed cells of a line, counted from 0, without the empty ones at its end."""
        found = _split(self.lines[line], self.separator) if line < len(self.lines) else []
        while found and not found[-1]:
            found.pop()
        return found

    def find(self, test: Callable[[list[str]], object], start: int = 0) -> int | None:
        """The first line near `start` that is not empty and whose cells' keys pass `test`."""
        for line in range(start, min(start + HEAD_LINES, len(self.lines))):
            if line not in self._keys:
                self._keys[line] = [key(cell) for cell in self.cells(line)]
            if any(keys := self._keys[line]) and test(keys):
                return line
        return None

    def after(self, line: int) -> int:
        """The next line that holds anything."""
        found = self.find(any, line + 1)
        return len(self.lines) if found is None else found

    def value(self, label: str, stop: int) -> str | None:
        """What follows the pattern `label` in a line such as `Update Rate: 100Hz`."""
        pattern = re.compile(rf"""^[\W_]*(?:{label})["\s]*[:=,;|\t][\s:=,;|"]*(.*)""", re.I)
        return next((m[1] for line in self.lines[:stop] if (m := pattern.match(line))), None)

    def table(
        self, names: Sequence[str], first: int, stop: int | None = None, ragged: bool = False
    ) -> "Table":
        """Lines `first` to `stop` as columns; the first may hold their units.

        With `ragged`, a row may lack its last cells.
        """
        blank = f' \t"\u00a0{self.separator}'
        rows = [
            at
            for at, line in enumerate(self.lines[first:stop], first)
            if (text := line.strip(blank)) and not text.startswith(("//", "# ", "##"))
        ]
        if rows and _is_units(self.cells(rows[0])):
            names = with_units(names, self.cells(rows.pop(0)))
        while len(rows) > 1 and _is_footer(self.cells(rows[-1])):
            rows.pop()
        if len(rows) > 1 and rows[-1] == len(self.lines) - 1:
            last, before = (len(_split(self.lines[at], self.separator)) for at in rows[:-3:-1])
            if last < min(before, len(names)):
                log.warning("%s ends in the middle of line %d, left out", self.path, rows.pop() + 1)
        if not rows:
            raise RecordingError(f"{self.path} has a header and no samples. Export it again.")
        return Table(self, list(names), rows, ragged)

    def first_numbers(self, start: int) -> int:
        """The first line from `start` on in which most cells are numbers."""
        for line in range(start, min(start + HEAD_LINES, len(self.lines))):
            filled = [cell for cell in self.cells(line) if cell.lower() not in numbers.MISSING]
            if 2 * sum(map(numbers.is_number, filled)) > len(filled):
                return line
        return len(self.lines)

    def plain_table(self) -> "Table":
        """The table under its header row and optional row of units, whatever stands above.

        Without a header, the columns are named 1, 2, 3 and so on.
        """
        widths = Counter(
            sum(map(bool, row))
            for line in self._sample
            if any(map(is_numeric, row := _split(line, self.separator)))
        )
        if not widths:
            raise NoSamplesError(f"{self.path} holds no rows of numbers. Check that it is data.")
        width = max(widths, key=lambda count: (widths[count], count))
        header, wide = None, False  # a header is as wide as the data; a title seldom is
        for line in range(min(HEAD_LINES, len(self.lines))):
            row = self.cells(line)
            filled, numeric = sum(map(bool, row)), sum(map(is_numeric, row))
            if numeric:
                if wide or (len(row) >= width and (is_numeric(row[0]) or numeric > 0.7 * filled)):
                    break
            elif header is not None and _is_units(row):
                break
            elif filled >= max(width - 1, min(width, 2)):
                header, wide = line, True
            elif filled > 1 and not wide:
                header = line
        else:
            raise NoSamplesError(
                f"{self.path} has no table of numbers in its first {HEAD_LINES} lines. "
                "Check that it is data."
            )
        if header is None:
            return self.table([str(column + 1) for column in range(len(row))], line)
        names = self.cells(header)
        if self.separator == " ":  # a comment sign or a unit is no column
            names = re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])*", self.lines[header].lstrip("#%"))
            names = self.cells(header) if '"' in self.lines[header] else names
        return self.table(names, line)


class Table:
    """Named columns. `names` lack the units that the header gave in brackets; `units` has them."""

    def __init__(self, sheet: Sheet, names: list[str], rows: list[int], ragged: bool) -> None:
        self.sheet, self.path = sheet, sheet.path
        self.names = [split_unit(name)[0] for name in names]
        self.units = [split_unit(name)[1] for name in names]
        self.keys = [key(name) for name in self.names]
        self.rows = rows  # line of each row, counted from 0
        self._ragged = ragged

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return key(name) in self.keys

    def index(self, column: str | int) -> int:
        """The place of a column, named in any letter case."""
        if isinstance(column, int):
            return column
        count = self.keys.count(key(column))
        if count != 1:
            raise RecordingError(
                f"{self.path} has {count or 'no'} columns named {column!r}. "
                f"Its columns are: {self.listing()}."
            )
        return self.keys.index(key(column))

    def listing(self) -> str:
        shown = ", ".join(name[:40] for name in self.names[:30])
        return shown + (", ..." if len(self.names) > 30 else "")

    def text(self, column: str | int) -> list[str]:
        at = self.index(column)
        return [row[at] for row in self._cells]

    def column(self, column: str | int) -> Array:
        """Floats, NaN where a cell is empty."""
        at = self.index(column)
        if at in self._regular:
            return self._regular[at].copy()
        return self.parse(self.text(at), at)

    def columns(self, columns: Sequence[str | int]) -> Array:
        return np.column_stack([self.column(column) for column in columns])

    def parse(self, cells: Sequence[str], column: int) -> Array:
        """Floats from one cell a row, which came from `column`."""
        try:
            return numbers.to_numbers(cells, self._marks)
        except numbers.BadCell as bad:
            raise self.error(
                bad.row,
                f"{cells[bad.row][:40]!r} in column {self.names[column]!r} {bad}. "
                "Write it as a plain number, or leave the cell empty",
            ) from None

    def error(self, row: int, text: str) -> RecordingError:
        return RecordingError(f"{self.path}, line {self.rows[row] + 1}: {text}.")

    @cached_property
    def _marks(self) -> set[str]:
        some = self.rows[:: max(1, len(self) // 200)]
        marks = numbers.decimal_marks([cell for at in some for cell in self.sheet.cells(at)])
        if marks or self.sheet.separator != ";":
            return marks
        return {","} if any("," in self.sheet.lines[at] for at in some) else marks

    @cached_property
    def _regular(self) -> dict[int, Array]:
        """The fast way: the numeric columns of a table with nothing odd in them."""
        separator, lines = self.sheet.separator, [self.sheet.lines[at] for at in self.rows]
        width, first = len(self.names), _split(lines[0], separator)
        used = [
            at
            for at, cell in enumerate((first + [""] * width)[:width])
            if numbers.is_number(cell) or cell.lower() in ("", "nan")
        ]
        commas = "," in self._marks
        if not used or (commas and (separator == "," or any("." in line for line in lines))):
            return {}

        def plain(line: str) -> str:
            line = line.replace(",", ".") if commas else line
            if separator == " ":
                count = len(line.split())
            else:
                line = line.replace(f"{separator} ", separator)
                full, line = line.count(separator) + 1, line.rstrip(separator)
                count = line.count(separator) + 1
                if count < width and (self._ragged or full >= width):
                    line, count = line + f"{separator}nan" * (width - count), width
                for _ in range(2):  # matches do not overlap
                    line = line.replace(2 * separator, f"{separator}nan{separator}")
            if count != width or '"' in line:
                raise ValueError
            return line

        try:
            mark = None if separator == " " else separator
            values = np.loadtxt(
                map(plain, lines), delimiter=mark, comments=None, usecols=used, ndmin=2
            )
        except ValueError:
            return {}
        return {} if np.isinf(values).any() else dict(zip(used, values.T, strict=True))

    @cached_property
    def _cells(self) -> list[list[str]]:
        rows, width, separator = [], len(self.names), self.sheet.separator
        for row, at in enumerate(self.rows):
            line = self.sheet.lines[at]
            cells = _split(line, separator)
            if separator == " " and len(cells) < width <= line.count(" ") + 1:
                cells = line.split(" ")  # one space a column, with empty cells
            short = len(cells) < width and (separator == " " or not self._ragged)
            if short or any(cells[width:]):
                raise self.error(
                    row,
                    f"there are {len(cells)} cells under {width} column names. Mend the line, "
                    "and check that the separator is not also the decimal mark",
                )
            rows.append(cells + [""] * (width - len(cells)))
        return rows


def read_table(path: str | Path) -> Table:
    """A plain table in any encoding, with any separator and decimal mark."""
    return Sheet(Path(path)).plain_table()


def _lines(path: Path) -> list[str]:
    text = read_text(path, RecordingError, LIMIT_MB)
    if text[:4096].count("\0") > 20:
        raise RecordingError(
            f"{path} is binary, and neither a C3D file nor a bag. Export it as text or CSV."
        )
    return text.replace("\0", "").rstrip("\x1a").split("\n")


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not any(map(is_numeric, filled)) and 2 * sum(map(is_unit, filled)) > len(filled)


def with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """Column names with the units of a second header row in brackets."""
    padded = [re.sub(r"[()\[\]]", "", unit).strip(" -") for unit in units] + [""] * len(names)
    return [
        f"{name} [{unit}]" if unit and not split_unit(name)[1] else name
        for name, unit in zip(names, padded, strict=False)
    ]


def _is_footer(cells: Sequence[str]) -> bool:
    """A note or a spreadsheet's summary under the table."""
    if cells and _SUMMARY.fullmatch(key(cells[0])):
        return True
    missing = all(cell.lower() in numbers.MISSING for cell in cells)
    return not missing and not any(map(is_numeric, cells))


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    try:
        text = line.strip() if separator == " " else line
        row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        row = line.split(separator)
    return [cell.strip() for cell in row]


def _fit(lines: Sequence[str], separator: str) -> float:
    """The squared share of numbers among the cells that `separator` makes, summed over lines."""
    rows = [[cell for cell in _split(line, separator) if cell] for line in lines]
    shares = [sum(map(is_numeric, row)) / len(row) for row in rows if len(row) > 1]
    return sum(share**2 for share in shares)
