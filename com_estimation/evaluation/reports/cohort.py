"""The report on a folder of subjects."""

import math
import os
from collections.abc import Iterator
from urllib.parse import quote

from com_estimation.evaluation.comparison import ALPHA, MIN_SUBJECTS
from com_estimation.evaluation.metrics import Metrics
from com_estimation.evaluation.reports import figures
from com_estimation.evaluation.reports.markup import (
    Html,
    alerts,
    join,
    note,
    number,
    p_value,
    page,
    picture,
    table,
    tag,
)
from com_estimation.evaluation.reports.trial import (
    ERRORS,
    LIMITS,
    ORIGIN_NOTE,
    SCORES,
    label,
    limits,
    overview,
    quartiles,
    shown,
)

SUBJECTS = "subjects"  # the folder of the subjects' own reports


def cohort_page(cohort: Metrics, name: str) -> str:
    return page(f"Evaluation of {name}", *_content(cohort))


def _content(cohort: Metrics) -> Iterator[Html]:
    subjects, failed, columns = cohort["subjects"], cohort["failed"], cohort["columns"]
    how = "Smoothed, using later samples." if cohort["smooth"] else "Causal, as it would run live."
    yield note(f"{len(subjects)} of {len(subjects) + len(failed)} folders were evaluated. {how}")
    yield alerts(join([tag("b", name), f" failed: {why}"]) for name, why in failed.items())
    yield tag("h2", "Across subjects: mean \u00b1 SD")
    entries = [(n, m, one) for n, column in columns.items() for m, one in column["methods"].items()]
    rows = [
        [
            label(name),
            method,
            one["rmse"]["n"],
            *(" \u00b1 ".join(shown(name, one[k][s]) for s in ("mean", "sd")) for k in ERRORS),
            *(number(one[key]["mean"], 3) for key in SCORES),
        ]
        for name, method, one in entries
    ]
    yield table(["Column", "Method", "Subjects", *ERRORS.values(), *SCORES.values()], rows)
    yield note(ORIGIN_NOTE)
    errors = {
        name: {m: [_rmse(s, m, name) for s in subjects.values()] for m in column["methods"]}
        for name, column in columns.items()
    }
    yield picture(figures.by_subject(errors), "RMSE of each subject and method, with the medians")
    yield tag("h2", "Do the methods differ?")
    yield from _tests(columns)
    if cohort["transitions"]:
        yield tag("h2", "Transitions: median [quartiles]")
        rows = [
            [method, *(quartiles(one, 1000 if key == "rmse" else 100) for key, one in all_.items())]
            for method, all_ in cohort["transitions"].items()
        ]
        names = ["PPV (%)", "Sensitivity (%)", "F1 (%)", "RMSE (mm)", "RMSE (%)", "CCC (%)"]
        yield table(["Method", *names], rows)
    yield tag("h2", "Bland-Altman, pooled")
    rows = [[label(name), m, *limits(name, one["bland_altman"])] for name, m, one in entries]
    yield table(["Column", "Method", *LIMITS], rows)
    yield note("The slope is the proportional bias, with a random offset for each subject.")
    yield tag("h2", "Subjects: RMSE (and random error)")
    for name, subject in subjects.items():
        yield tag("details", tag("summary", name), *_subject(name, subject))


def _rmse(subject: Metrics, method: str, column: str) -> float:
    columns = subject["methods"].get(method, {}).get("columns", {})
    return float(columns[column]["rmse"]) if column in columns else math.nan


def _tests(columns: Metrics) -> Iterator[Html]:
    def row(name: str, key: str, methods: str, count: int, outcome: Metrics) -> list[object]:
        p = p_value(outcome["p"])
        marked = tag("b", p) if outcome["p"] < ALPHA else p
        statistic = number(outcome["statistic"], 2)
        return [name, ERRORS[key], methods, count, outcome["test"], statistic, marked]

    overall, pairs = [], []
    for name, column in columns.items():
        for key, result in column["comparisons"].items():
            if result:
                first, count = result["overall"] or result["pairs"][0], result["subjects"]
                overall.append(row(name, key, ", ".join(result["methods"]), count, first))
                for pair in result["pairs"] if result["overall"] else []:
                    pairs.append(row(name, key, " / ".join(pair["methods"]), count, pair))
    if not overall:
        yield note(
            f"A test needs {MIN_SUBJECTS} subjects on whom two methods give different results."
        )
        return
    header = ["Column", "Figure", "Methods", "Subjects", "Test", "Statistic", "p"]
    yield table(header, overall)
    yield note(
        "ANOVA and paired t-tests where the Shapiro-Wilk test accepts every method's figures as "
        "normal; otherwise Friedman and Wilcoxon. Each folder counts as an independent subject."
    )
    if pairs:
        yield tag("details", tag("summary", "Pairs, Bonferroni-corrected"), table(header, pairs))


def _subject(name: str, subject: Metrics) -> Iterator[Html]:
    runs = subject["methods"]
    said = [*subject["warnings"], *(text for run in runs.values() for text in run["warnings"])]
    yield alerts(dict.fromkeys(said))
    yield overview({method: run["columns"] for method, run in runs.items()})
    link = f"{SUBJECTS}/{quote(os.fsencode(name))}.html"
    yield tag("p", tag("a", "This subject's full report", href=link))
