"""The report on one recording."""

from collections.abc import Iterator

from com_estimation.evaluation.metrics import Metrics
from com_estimation.evaluation.reference import UNITS
from com_estimation.evaluation.reports import figures
from com_estimation.evaluation.reports.figures import shown_as
from com_estimation.evaluation.reports.markup import (
    Html,
    alerts,
    note,
    number,
    p_value,
    page,
    picture,
    table,
    tag,
)
from com_estimation.evaluation.trial import Evaluation, Run

ERRORS = {
    "rmse": "RMSE",
    "systematic_error": "Systematic error",
    "random_error": "Random error",
    "mae": "MAE",
}
SCORES = {"r2": "R\u00b2", "pearson": "Pearson", "spearman": "Spearman", "ccc": "CCC"}
_SHARES = {"coverage": "Coverage (%)", "valid": "Valid (%)", "within_2_sd": "Within 2 SD (%)"}

ORIGIN_NOTE = (
    "The random error is the standard deviation of the error, so a constant offset does not "
    "affect it. Go by it where a method has no plate or root pose to fix its origin."
)


def label(column: str) -> str:
    return f"{column} ({shown_as(UNITS[column])[0]})"


def shown(column: str, value: float) -> str:
    return number(value, 1, shown_as(UNITS[column])[1])


def trial_page(evaluation: Evaluation, name: str) -> str:
    trial, runs = evaluation.trial, evaluation.runs
    how = "Smoothed, using later samples." if trial.smooth else "Causal, as it would run live."
    settle = f" The first {trial.settle_s:g} s are not scored." if trial.settle_s else ""
    files = ", ".join(map(str, trial.recording))
    skipped = [tag("li", tag("b", m), f": {why}") for m, why in evaluation.not_applicable.items()]
    sections = [
        tag("details", tag("summary", m), *_method(run, evaluation), **({} if i else {"open": ""}))
        for i, (m, run) in enumerate(runs.items())
    ]
    return page(
        f"Evaluation of {name}",
        note(f"{files} against {trial.reference}. {how}{settle}"),
        alerts(evaluation.warnings),
        tag("h2", "RMSE (and random error)"),
        overview({method: run.metrics["columns"] for method, run in runs.items()}),
        note(ORIGIN_NOTE),
        *([tag("h3", "Not applicable"), tag("ul", *skipped)] if skipped else []),
        *sections,
    )


def overview(columns_of: dict[str, Metrics]) -> Html:
    """A row for each column and a column for each method."""

    def cell(name: str, column: Metrics | None) -> str:
        if column is None:
            return number(None)
        return f"{shown(name, column['rmse'])} ({shown(name, column['random_error'])})"

    rows = [
        [label(name), *(cell(name, columns.get(name)) for columns in columns_of.values())]
        for name in UNITS
        if any(name in columns for columns in columns_of.values())
    ]
    return table(["Column", *columns_of], rows)


def _method(run: Run, evaluation: Evaluation) -> Iterator[Html]:
    columns, reference = run.metrics["columns"], evaluation.reference
    yield alerts(run.metrics["warnings"])
    yield tag("h3", "Agreement")
    rows = [
        [
            label(name),
            *(shown(name, column[key]) for key in ERRORS),
            *(number(column[key], 3) for key in SCORES),
            f"{shown(name, column['range'])} ({shown(name, column['reference_range'])})",
            *(number(column[key], 0, 100) for key in _SHARES),
        ]
        for name, column in columns.items()
    ]
    names = [*ERRORS.values(), *SCORES.values(), "Range (reference)", *_SHARES.values()]
    yield table(["Column", *names], rows)
    yield note(
        "Coverage is the share of reference samples that have an estimate. Valid is the share of "
        "those that a controller may act on. An honest SD holds about 95 % of the errors."
    )
    yield tag("h3", "Time series")
    yield picture(figures.time_series(run, reference), "Estimate, reference and error over time")
    if top := figures.top_view(run, reference):
        yield tag("h3", "From above")
        yield picture(top, "CoM, CoP, capture point and support polygon from above")
    if areas := run.metrics["sway_area"]:
        rows = [
            [point, *(number(v, 1, 1e4) for v in area.values())] for point, area in areas.items()
        ]
        yield table(["Sway area, 95 % ellipse (cm\u00b2)", "Estimate", "Reference"], rows)
    if "transitions" in run.metrics:
        yield tag("h3", "Transitions")
        figure = figures.transitions(run, reference, evaluation.labels)
        yield picture(figure, "Height with detected and labelled transitions")
        yield from _transitions(run.metrics["transitions"], run.series["time"][0])
    yield tag("h3", "Bland-Altman")
    yield picture(figures.bland_altman(run, reference), "Bland-Altman plots")
    fits = {name: column["bland_altman"] for name, column in columns.items()}
    rows = [[label(n), *limits(n, fit), number(fit["r2"], 3)] for n, fit in fits.items()]
    yield table(["Column", *LIMITS, "R\u00b2 of the slope"], rows)
    yield note(
        "The slope is the proportional bias. Its p treats samples as independent, which "
        "neighbours in time are not: judge by the slope's size."
    )


LIMITS = ("Bias", "Limits of agreement", "Slope", "p of the slope")


def limits(column: str, fit: Metrics) -> list[str]:
    span = f"{shown(column, fit['lower'])} to {shown(column, fit['upper'])}"
    return [shown(column, fit["bias"]), span, number(fit["slope"], 3), p_value(fit["p"])]


def quartiles(figures: Metrics, factor: float) -> str:
    q25, median, q75 = (number(figures[key], 1, factor) for key in ("q25", "median", "q75"))
    return f"{median} [{q25}, {q75}]" if figures["n"] else number(None)


def _transitions(scores: Metrics, start_s: float) -> Iterator[Html]:
    if found := scores["detection"]:
        counts = [found[key] for key in ("true_positives", "false_positives", "false_negatives")]
        rates = [number(found[key], 1, 100) for key in ("ppv", "sensitivity", "f1")]
        names = ["", "Hits", "False alarms", "Missed", "PPV (%)", "Sensitivity (%)", "F1 (%)"]
        yield table(names, [["Detection", *counts, *rates]])
    else:
        yield note("Detection is not scored: give the true transitions with --transitions.")
    factors = {"rmse": 1000, "relative_rmse": 100, "ccc": 100}
    rows = [
        [
            f"{one['start'] - start_s:.1f} to {one['end'] - start_s:.1f}",
            {None: number(None), True: "yes", False: "no"}[one["labelled"]],
            *(number(one[key], 0, 1000) for key in ("displacement", "reference_displacement")),
            *(number(one[key], 1, factor) for key, factor in factors.items()),
        ]
        for one in scores["each"]
    ]
    rows.append(
        ["Median [quartiles]", "", "", "", *(quartiles(scores[k], f) for k, f in factors.items())]
    )
    names = ["Time (s)", "Labelled", "Displacement (mm)", "Reference (mm)"]
    yield table([*names, "RMSE (mm)", "RMSE (% of range)", "CCC (%)"], rows)
    yield note(
        f"Error of the cumulative displacement: {number(scores['cumulative_error'], 1, 100)} %."
    )
