"""Numbers as programs, people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from com_estimation.core.samples import Array

MISSING = frozenset(
    ("", "nan", "-nan", "-nan(ind)", "1.#qnan", "-1.#ind", "na", "n/a", "#n/a", "null", "none", "-")
)
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d*)?")
# With this decimal mark: a number whose thousands are grouped by the other mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}


class BadCell(ValueError):
    """The cell in `row` is no number, or is ambiguous."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def is_numeric(cell: str) -> bool:
    """A number, also with spaced thousands, or several in one cell as OpenSim writes vectors."""
    return is_number(_tidy(cell)) or all(map(is_number, cell.strip("~[]").split(",")))


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell proves to be decimal. `1,234` proves nothing; `0,234` does."""
    marks = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        proves = mark not in marks and cell.count(mark) == 1 and is_number(cell)
        if proves and not _GROUPED[_OTHER[mark]].fullmatch(cell):
            marks.add(mark)
    return marks


def to_numbers(cells: Sequence[str], marks: set[str]) -> Array:
    """One column as floats, NaN where blank. `marks` are the table's `decimal_marks`."""
    tidy = [_tidy(cell) for cell in cells]
    own = decimal_marks(tidy)
    mark = next(iter(own or marks)) if len(own or marks) == 1 else ""
    values = np.full(len(tidy), np.nan)
    for row, cell in enumerate(tidy):
        if cell.lower() in MISSING:
            continue
        if not _NUMBER.fullmatch(cell):
            raise BadCell(row, "is not a number")
        if not mark and ("," in cell or "." in cell):
            if own or marks or "," in cell:
                raise BadCell(row, "has an unclear decimal mark")
        elif mark and _OTHER[mark] in cell:
            if not _GROUPED[mark].fullmatch(cell) or (not own and cell.count(_OTHER[mark]) == 1):
                raise BadCell(row, "has an unclear decimal mark")
            cell = cell.replace(_OTHER[mark], "")
        try:
            values[row] = float(cell.replace(",", "."))
        except ValueError:
            raise BadCell(row, "is not a number") from None
        if np.isinf(values[row]):
            raise BadCell(row, "is too large")
    return values


def first_number(text: str) -> float | None:
    """The first number in a header value such as `100,0Hz`."""
    found = re.search(r"\d+([.,]\d+)?([eE][-+]?\d+)?", text)
    return float(found[0].replace(",", ".")) if found else None


def _tidy(cell: str) -> str:
    cell = cell.strip().lstrip("'").replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell
