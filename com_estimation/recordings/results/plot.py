"""The picture that `estimate` leaves, drawn from an outline whose size has a limit."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from com_estimation.core.samples import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COM, COP, CAPTURE, FOURTH = "#0072b2", "#d55e00", "#009e73", "#cc79a7"

POINTS = (("cop", "CoP", COP), ("capture", "capture point", CAPTURE), ("com", "CoM", COM))
_PANELS = {
    "x (m)": [(f"{name}_x", label, colour) for name, label, colour in POINTS],
    "y (m)": [(f"{name}_y", label, colour) for name, label, colour in POINTS],
    "z (m)": [("com_z", "CoM", COM)],
    "CoM velocity (m/s)": [("com_vx", "x", COM), ("com_vy", "y", COP), ("com_vz", "z", CAPTURE)],
    "CoM - CoP (m)": [("rel_x", "forward", COM), ("rel_y", "left", COP)],
    "margin (m)": [("margin", "margin of stability", FOURTH)],
    "moment (N m)": [
        ("ankle_moment", "ankle", COM),
        ("knee_moment", "knee", COP),
        ("hip_moment", "hip", CAPTURE),
    ],
}
_TRAIL_ROWS = 6000  # of the top view, which shows the start of a long recording


class Outline:
    """The least and greatest value of each column in up to 2 x `size` runs of equal length.

    When there are more, neighbours are merged. Peaks survive, as they would not in a subsample.
    """

    def __init__(self, width: int, size: int = 1500) -> None:
        self.low, self.high = np.empty((0, width)), np.empty((0, width))
        self._size, self._length, self._rows = size, 1, 0

    def add(self, table: Array) -> None:
        first = self._rows
        self._rows += len(table)
        while self._rows > 2 * self._size * self._length:
            self._length *= 2
            if len(self.low):
                pairs = np.arange(0, len(self.low), 2)
                self.low = np.fmin.reduceat(self.low, pairs)
                self.high = np.fmax.reduceat(self.high, pairs)
        begun = first % self._length
        starts = np.arange(-begun, len(table), self._length).clip(0)
        low, high = np.fmin.reduceat(table, starts), np.fmax.reduceat(table, starts)
        if begun:
            low[0], high[0] = np.fmin(low[0], self.low[-1]), np.fmax(high[0], self.high[-1])
            self.low, self.high = self.low[:-1], self.high[:-1]
        self.low, self.high = np.vstack([self.low, low]), np.vstack([self.high, high])

    def line(self, column: int) -> Array:
        """Both extremes of each run, the high one first where the values fall."""
        pairs = np.column_stack([self.low[:, column], self.high[:, column]])
        falling = np.diff(pairs.sum(axis=1), prepend=np.nan) < 0
        return np.where(falling[:, None], pairs[:, ::-1], pairs).ravel()


class Plot:
    def __init__(self, names: Sequence[str]) -> None:
        self._index = {name: i + 1 for i, name in enumerate(names)}
        self._outline = Outline(len(names) + 1)
        self._trail = np.empty((0, len(names) + 1))

    def add(self, elapsed_s: Array, table: Array) -> None:
        rows = np.column_stack([elapsed_s, table])
        self._outline.add(rows)
        self._trail = np.vstack([self._trail, rows[: _TRAIL_ROWS - len(self._trail)]])

    def save(self, path: Path, title: str) -> None:
        from matplotlib.figure import Figure

        panels = {
            label: known
            for label, series in _PANELS.items()
            if (known := [s for s in series if self._known(s[0])])
        } or {"nothing is known": []}
        top_view = self._known("com_x") or self._known("cop_x")
        height = max(1.2 + 1.5 * len(panels), 4.0)
        figure = Figure(figsize=(13, height))
        figure.suptitle(title, y=1 - 0.15 / height, parse_math=False)
        grid = figure.add_gridspec(
            len(panels), 3, left=0.07, right=0.98, bottom=0.6 / height, top=1 - 0.8 / height
        )
        grid.update(hspace=0.35, wspace=0.25)
        for row, (label, series) in enumerate(panels.items()):
            axes = figure.add_subplot(grid[row, : 2 if top_view else 3])
            self._draw_series(axes, label, series)
            axes.tick_params(labelbottom=row == len(panels) - 1)
        axes.set_xlabel("time from the first sample (s)")
        if top_view:
            self._draw_top_view(figure.add_subplot(grid[:, 2]))
        figure.savefig(path, dpi=100, pil_kwargs={"compress_level": 3})

    def _known(self, name: str) -> bool:
        column = self._index.get(name)
        return column is not None and bool(np.isfinite(self._outline.low[:, column]).any())

    def _draw_series(self, axes: "Axes", label: str, series: list[tuple[str, str, str]]) -> None:
        time = self._outline.line(0)
        for name, text, colour in series:
            axes.plot(time, self._outline.line(self._index[name]), colour, lw=0.9, label=text)
        invalid = np.repeat(self._outline.low[:, self._index["com_valid"]] == 0, 2)
        if invalid.any() and any(name.startswith("com_") for name, _, _ in series):
            band: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "color": "0.88",
                "lw": 0,
            }
            axes.fill_between(time, 0, 1, where=invalid, label="CoM position not valid", **band)
        axes.set(ylabel=label, xlim=(0, max(time[-1], 1e-3)))
        axes.grid(alpha=0.3)
        if series:
            place: dict[str, Any] = {
                "loc": "lower right",
                "bbox_to_anchor": (1, 1),
                "borderaxespad": 0,
            }
            axes.legend(ncols=4, frameon=False, fontsize=8, **place)

    def _draw_top_view(self, axes: "Axes") -> None:
        for name, _, colour in POINTS:
            x, y = (self._trail[:, self._index[f"{name}_{axis}"]] for axis in "xy")
            axes.plot(x, y, colour, lw=0.8)
        shown = self._trail[-1, 0]
        part = f", first {shown:.0f} s" if shown < self._outline.high[-1, 0] - 1 else ""
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title(f"from above{part}", fontsize=10)
        axes.locator_params(axis="x", nbins=4)
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(alpha=0.3)
