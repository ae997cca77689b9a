"""The figures of a report."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from com_estimation.core.samples import Array
from com_estimation.evaluation.metrics import deviation_of
from com_estimation.evaluation.reference import UNITS, Series, estimated_as
from com_estimation.evaluation.statistics import finite_pairs
from com_estimation.evaluation.trial import Run
from com_estimation.recordings.results.plot import CAPTURE, COM, COP, POINTS, Outline

_WIDTH = 11.5  # inches
_TOP_VIEW_ROWS, _POLYGONS, _DOTS = 6000, 40, 1500


def shown_as(unit: str) -> tuple[str, float]:
    """The unit that a report uses, and how many of it make the SI unit."""
    return (unit, 1.0) if unit == "N m" else (f"m{unit}", 1000.0)


def time_series(run: Run, reference: Series) -> Figure:
    """Each scored column beside its error."""
    names = list(run.metrics["columns"])
    figure, grid = _grid(len(names), 2, 1.35, 0.3, 0.17)
    time = reference["time"] - run.series["time"][0]
    for name, (left, right) in zip(names, grid, strict=True):
        own = run.paired[estimated_as(name)]
        band = 2 * deviation_of(run.paired, estimated_as(name))
        outline = Outline(7, size=500)
        true = reference[name]
        outline.add(np.column_stack([time, own, true, own - true, own - band, own + band, band]))
        low, high, t = outline.low.T, outline.high.T, outline.line(0)
        unit, factor = shown_as(UNITS[name])
        left.plot(t, outline.line(2), "k", lw=1.3, label="reference")
        left.plot(t, outline.line(1), COM, lw=1, label="estimate")
        right.plot(t, factor * outline.line(3), COP, lw=0.9, label="estimate - reference")
        right.axhline(0, color="k", lw=0.6)
        if np.isfinite(band).any():
            style = {"color": COM, "alpha": 0.2, "lw": 0, "label": "\u00b1 2 SD"}
            limits = [axes.get_ylim() for axes in (left, right)]
            left.fill_between(low[0], low[4], high[5], **style)
            right.fill_between(low[0], -factor * high[6], factor * high[6], **style)
            for axes, (bottom, top) in zip((left, right), limits, strict=True):
                room = (top - bottom) / 2  # a wide band must not flatten the curves
                wanted = axes.get_ylim()
                axes.set_ylim(max(wanted[0], bottom - room), min(wanted[1], top + room))
        left.set_ylabel(f"{name}\n({UNITS[name]})")
        right.set_ylabel(f"error ({unit})")
        for axes in (left, right):
            axes.set_xlim(max(time[0], 0), min(time[-1], np.ptp(run.series["time"])))
    for axes in grid[0]:
        _legend(axes)
    for axes in grid[-1]:
        axes.set_xlabel("time from the first sample (s)")
    return figure


def top_view(run: Run, reference: Series) -> Figure | None:
    """The start of the recording from above; None if nothing horizontal is known."""
    series = {name: values[:_TOP_VIEW_ROWS] for name, values in run.series.items()}
    if not np.isfinite([series["com_x"], series["cop_x"]]).any():
        return None
    figure, ((wide, close),) = _grid(1, 2, 4.6, 0, 0.17)
    start, end = series["time"][[0, -1]]
    polygons = run.polygons[(run.polygon_times <= end) & np.isfinite(run.polygons[:, 0, 0])]
    if len(polygons):
        some = polygons[:: math.ceil(len(polygons) / _POLYGONS)]
        corners = [polygon[np.isfinite(polygon[:, 0])] for polygon in some]
        outlines = PolyCollection(corners, fc="none", ec="0.7", lw=0.6, label="support polygon")
        wide.add_collection(outlines)
    within = (reference["time"] >= start) & (reference["time"] <= end)
    truths = [p for p in ("plate_com", "com") if {f"{p}_x", f"{p}_y"} <= reference.keys()]
    part = f"; the first {end - start:.0f} s" if end < run.series["time"][-1] else ""
    for axes, points in ((wide, POINTS), (close, POINTS[-1:])):
        for point, label, colour in points:
            if np.isfinite(series[f"{point}_x"]).any():
                axes.plot(series[f"{point}_x"], series[f"{point}_y"], colour, lw=1, label=label)
        axes.set(xlabel=f"x (m){part}", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
    for point in truths[:1]:
        path = (reference[f"{point}_{axis}"][within] for axis in "xy")
        close.plot(*path, "k", lw=0.8, label=f"reference {point}")
    _legend(wide)
    _legend(close)
    return figure


def bland_altman(run: Run, reference: Series) -> Figure:
    columns = run.metrics["columns"]
    figure, grid = _grid(math.ceil(len(columns) / 4), 4, 2.3, 0.45, 0.38)
    for axes, (name, column) in zip(grid.flat, columns.items(), strict=False):
        a, b = finite_pairs(run.paired[estimated_as(name)], reference[name])
        some = slice(None, None, math.ceil(len(a) / _DOTS))
        (unit, factor), fit = shown_as(UNITS[name]), column["bland_altman"]
        mean, difference = (a + b)[some] / 2, factor * (a - b)[some]
        axes.plot(mean, difference, ".", color=COM, ms=2, alpha=0.4)
        for key, style in (("bias", "-"), ("lower", "--"), ("upper", "--")):
            axes.axhline(factor * fit[key], color="k", ls=style, lw=0.8)
        ends = np.array([mean.min(), mean.max()])
        axes.plot(ends, factor * (fit["slope"] * ends + fit["intercept"]), COP, lw=1.2)
        axes.set(xlabel=f"mean {name} ({UNITS[name]})", ylabel=f"difference ({unit})")
    for axes in grid.flat[len(columns) :]:
        axes.remove()
    return figure


def transitions(run: Run, reference: Series, labels: Array | None) -> Figure:
    """Height above its first known value, with the detected and the labelled intervals."""
    figure, ((axes,),) = _grid(1, 1, 2.8, 0, 0)
    start = run.series["time"][0]
    for series, colour, label in ((reference, "k", "reference"), (run.series, COM, "estimate")):
        if "com_z" in series and np.isfinite(height := series["com_z"]).any():
            outline = Outline(2)
            rise = height - height[np.isfinite(height)][0]
            outline.add(np.column_stack([series["time"] - start, rise]))
            axes.plot(outline.line(0), outline.line(1), colour, lw=1, label=label)
    bands = (
        (run.transitions, (0, 1), CAPTURE, 0.2, "detected"),
        (labels, (0, 0.04), COP, 1, "labelled"),
    )
    for intervals, extent, colour, alpha, label in bands:
        if intervals is not None and len(intervals):
            spans = [(row[0] - start, row[1] - row[0]) for row in intervals]
            place = axes.get_xaxis_transform()
            axes.broken_barh(spans, extent, transform=place, fc=colour, alpha=alpha, label=label)
    axes.set(xlabel="time from the first sample (s)", ylabel="height change (m)")
    _legend(axes)
    return figure


def by_subject(errors: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """For each column the RMSE of each method, with a line through each subject's."""
    figure, grid = _grid(math.ceil(len(errors) / 4), 4, 2.6, 0.55, 0.35)
    for axes, (name, methods) in zip(grid.flat, errors.items(), strict=False):
        unit, factor = shown_as(UNITS[name])
        table = factor * np.array(list(methods.values()))
        axes.plot(table, "o-", color=COM, ms=3, lw=0.6, alpha=0.5)
        axes.plot(np.nanmedian(table, axis=1), "_", color="k", ms=18, mew=2)
        axes.set_xticks(range(len(methods)), list(methods), rotation=40, ha="right")
        axes.set(ylabel=f"{name}, RMSE ({unit})", xlim=(-0.5, len(methods) - 0.5), ylim=(0, None))
    for axes in grid.flat[len(errors) :]:
        axes.remove()
    return figure


def _grid(
    rows: int, columns: int, inches: float, down: float, across: float
) -> tuple[Figure, Array]:
    """Fixed margins, because automatic layout takes longer than the drawing."""
    height = rows * inches + 0.9
    figure = Figure(figsize=(_WIDTH, height))
    margins = {"left": 0.08, "right": 0.99, "bottom": 0.7 / height, "top": 1 - 0.35 / height}
    spacing = margins | {"hspace": down, "wspace": across}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=4 if inches < 3 and columns > 1 else 8)
    return figure, grid


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0)
