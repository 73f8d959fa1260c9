"""A sweep's tables: tidy CSV files, and its results for a paper."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from phimesh.lab.experiments.naming import label
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.trials import CURVES
from phimesh.lab.results.diagnosis import REASONS, diagnosis_in_words
from phimesh.lab.results.folder import write_csv, write_whole
from phimesh.lab.results.typeset import Cell, Interval, as_latex, as_markdown
from phimesh.lab.results.unmodelled import unmodelled_in_words
from phimesh.lab.results.verdicts import failed

_BOUNDS = "mean", "low", "high"
FIGURES = {
    "worst_average_regret": "worst node's average regret",
    "worst_rmse": "worst node's RMSE",
    "final_error": "final error",
    "objective": "objective",
    "final_violation": "final violation",
    "recovery_seconds": "slowest time to recover (s)",
    "consensus_error": "last consensus error",
}


def user_metrics(cases: Sequence[Case]) -> dict[str, str]:
    return {name: name for case in cases for name in case.trials[0].metrics}


def measured(cases: Sequence[Case]) -> dict[str, str]:
    """The user's metrics, and the figures that at least one case has, other than 0."""
    means = {name for case in cases for name, row in case.figures().items() if row["mean"]}
    return user_metrics(cases) | {name: words for name, words in FIGURES.items() if name in means}


def reported(cases: Sequence[Case]) -> dict[str, str]:
    """The headings of a table of results: what was measured, and what that cost."""
    headings = measured(cases)
    if any(case.figure("values")["mean"] for case in cases):
        headings.setdefault("values", "values a node")
    return headings | {"bytes": "bytes sent"}


def labels(cases: Sequence[Case]) -> list[list[Any]]:
    """Each case's cells. Two functions of one name, such as lambdas, are numbered."""
    namesakes: dict[str, list[object]] = {}
    for value in (value for case in cases for value in case.values.values() if callable(value)):
        if value not in (known := namesakes.setdefault(str(label(value)), [])):
            known.append(value)

    def cell(value: Any) -> Any:
        known = namesakes[str(label(value))] if callable(value) else []
        return f"{label(value)} ({known.index(value) + 1})" if len(known) > 1 else label(value)

    return [list(map(cell, case.values.values())) for case in cases]


def points(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """What stands for each case before a reader: its name, or else its values or their names."""
    return [
        {"case": case.name}
        if case.name
        else dict(zip(case.values, cells, strict=True)) | case.names
        for case, cells in zip(cases, labels(cases), strict=True)
    ]


def _name_cells(cases: Sequence[Case]) -> list[list[str]]:
    """The column `case`, which comes last, and only where names were given."""
    if not (cases[0].name or cases[0].names):
        return [[] for _ in cases]
    return [[", ".join(map(str, point.values()))] for point in points(cases)]


def diverged(case: Case) -> int:
    return sum(trial.status == "diverged" for trial in case.trials)


def cost_failed(case: Case) -> int:
    return sum(bool(trial.cost_failures) or trial.status == "cost failed" for trial in case.trials)


def trial_notes(cases: Sequence[Case]) -> list[str]:
    """What a reader must be told of the trials, besides their figures."""
    trials = [trial for case in cases for trial in case.trials]
    notes = unmodelled_in_words(sorted({kind for case in cases for kind in case.unmodelled}))
    if count := sum(map(cost_failed, cases)):
        first = next((f" The first: {t.cost_error}" for t in trials if t.cost_error), "")
        zeroed = any(t.cost_failures and not t.skips_failed_values for t in trials)
        none_skips = not any(t.skips_failed_values for t in trials)
        how = ", and was taken as 0," if zeroed or none_skips else ""
        notes.append(f"The cost failed{how} in {count} of {len(trials)} trials.{first}")
    for method, skips in ("", False), ("trust-region", True):
        own = (t for t in trials if t.skips_failed_values == skips)
        notes += diagnosis_in_words({reason for t in own for reason in t.diagnosis or ()}, method)
    if count := sum(trial.unmet_limits for trial in trials):
        notes.append(
            f"The shared limits seem impossible to meet in {count} of {len(trials)} trials."
        )
    return notes


def diagnosed(case: Case) -> str:
    """Such as `stalled in 3`."""
    return ", ".join(f"{reason} in {count}" for reason, count in case.diagnoses().items())


def in_words(case: Case, figure: str) -> str | None:
    """A figure's mean, and how far its 95% interval reaches."""
    mean, _, high = case.figure(figure).values()
    if mean is None:
        return None
    return f"{mean:.4g}" + ("" if high is None else f" ± {high - mean:.2g}")


def _table(
    cases: Sequence[Case], header: Sequence[str], rows_of: Callable[[Case], Iterable[list[Any]]]
) -> tuple[list[str], Iterator[list[Any]]]:
    """Each case's rows, between its values and its name."""
    names = _name_cells(cases)
    rows = (
        [*cells, *row, *name]
        for case, cells, name in zip(cases, labels(cases), names, strict=True)
        for row in rows_of(case)
    )
    whole_header = [*cases[0].values, *header]
    if names[0]:
        whole_header.append("case_name" if "case" in header else "case")
    return whole_header, rows


def trials_table(cases: Sequence[Case]) -> tuple[list[str], Iterator[list[Any]]]:
    # Trials that an earlier release ran have fewer figures.
    figures = dict.fromkeys(name for case in cases for one in case.trials for name in one.figures)
    # A script may count the columns, so `values` follows those of earlier releases.
    last = ["values"] if "values" in figures.keys() - user_metrics(cases).keys() else []
    figures = dict.fromkeys(name for name in figures if name not in last)
    judged = any(case.verdicts() for case in cases)

    def rows_of(case: Case) -> Iterator[list[Any]]:
        for trial in case.trials:
            row = [trial.index, trial.seed, trial.status, *map(trial.figures.get, figures)]
            if judged:
                row.append(" ".join(failed(trial.verdicts(case.expect))))
            yield [*row, " ".join(trial.diagnosis or ()), *map(trial.figures.get, last)]

    header = ["trial", "trial_seed", "status", *figures]
    if judged:
        header.append("failed")
    return _table(cases, [*header, "diagnosis", *last], rows_of)


def write_trials(folder: Path, cases: Sequence[Case]) -> None:
    write_csv(folder / "trials.csv", *trials_table(cases))


def write_tables(folder: Path, cases: Sequence[Case]) -> None:
    write_trials(folder, cases)
    # An application may have reasons of its own.
    reasons = dict.fromkeys([*REASONS, *(reason for case in cases for reason in case.diagnoses())])

    def figure_rows(case: Case) -> Iterator[list[Any]]:
        counts = [case.diagnoses().get(reason, 0) for reason in reasons]
        for name, figure in case.figures().items():
            yield [len(case.trials), diverged(case), name, *figure.values(), *counts]

    header = ["trials", "diverged", "figure", *_BOUNDS, *(f"diagnosis_{r}" for r in reasons)]
    write_csv(folder / "summary.csv", *_table(cases, header, figure_rows))
    header = ["series", "round", *_BOUNDS, "values", "bytes"]
    write_csv(folder / "curves.csv", *_table(cases, header, _curve_rows))
    _write_results(folder, cases)


def _curve_rows(case: Case) -> Iterator[list[Any]]:
    spent = case.spent("values"), case.spent("bytes")
    for name in (*CURVES[1:], *case.trials[0].metrics):
        if name in case.trials[0].curves:
            for t, *numbers in zip(*case.curve(name), *spent, strict=True):
                yield [name, int(t), *map(float, numbers)]


def _write_results(folder: Path, cases: Sequence[Case]) -> None:
    headings = reported(cases)
    troubles: dict[str, Callable[[Case], Cell]] = {
        "diverged": diverged,
        "cost failed": cost_failed,
        "diagnosis": diagnosed,
    }
    troubles = {name: of for name, of in troubles.items() if any(map(of, cases))}
    rows: list[list[Cell]] = [
        [
            *(cell if isinstance(cell, int | float) else str(cell) for cell in point.values()),
            *(_interval(case, name) for name in headings),
            *(of(case) for of in troubles.values()),
        ]
        for case, point in zip(cases, points(cases), strict=True)
    ]
    header = [*points(cases)[0], *headings.values(), *troubles]
    caption = f"Means of {len(cases[0].trials)} trials, with 95% confidence intervals."
    write_whole(folder / "results.tex", as_latex(header, rows, caption))
    write_whole(folder / "results.md", as_markdown(header, rows, caption))


def _interval(case: Case, figure: str) -> Interval | None:
    mean, _, high = case.figure(figure).values()
    if mean is None:
        return None
    return Interval(mean, None if high is None else high - mean)
