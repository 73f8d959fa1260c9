"""A sweep's tidy CSV files."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.trials import CURVES
from phimesh.lab.results.diagnosis import REASONS, diagnosis_in_words
from phimesh.lab.results.folder import write_csv
from phimesh.lab.results.unmodelled import unmodelled_in_words
from phimesh.lab.results.verdicts import failed


def label(value: Any) -> Any:
    """A varied value as one cell."""
    if isinstance(value, list | dict | bool):
        return json.dumps(value, default=str)
    return getattr(value, "__name__", value)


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
        how = ", and was taken as 0," * (zeroed or not any(t.skips_failed_values for t in trials))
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


def trials_table(cases: Sequence[Case]) -> tuple[list[str], Iterator[list[Any]]]:
    # Trials that an earlier release ran have fewer figures.
    names = dict.fromkeys(name for case in cases for one in case.trials for name in one.figures)
    header = [*cases[0].values, "trial", "trial_seed", "status", *names]
    judged = any(case.verdicts() for case in cases)
    rows = (
        [
            *cells,
            trial.index,
            trial.seed,
            trial.status,
            *map(trial.figures.get, names),
            *([" ".join(failed(trial.verdicts(case.expect)))] if judged else []),
            " ".join(trial.diagnosis or ()),
        ]
        for case, cells in zip(cases, labels(cases), strict=True)
        for trial in case.trials
    )
    return [*header, *["failed"] * judged, "diagnosis"], rows


def write_trials(folder: Path, cases: Sequence[Case]) -> None:
    write_csv(folder / "trials.csv", *trials_table(cases))


def write_tables(folder: Path, cases: Sequence[Case]) -> None:
    write_trials(folder, cases)
    keys = list(cases[0].values)
    bounds = ["mean", "low", "high"]
    figures = (
        [
            *cells,
            len(case.trials),
            diverged(case),
            name,
            *figure.values(),
            *(case.diagnoses().get(reason, 0) for reason in REASONS),
        ]
        for case, cells in zip(cases, labels(cases), strict=True)
        for name, figure in case.figures().items()
    )
    header = [*keys, "trials", "diverged", "figure", *bounds, *(f"diagnosis_{r}" for r in REASONS)]
    write_csv(folder / "summary.csv", header, figures)
    curves = (
        [*cells, name, int(t), *map(float, rest)]
        for case, cells in zip(cases, labels(cases), strict=True)
        for name in (*CURVES[1:], *case.trials[0].metrics)
        if name in case.trials[0].curves
        for t, *rest in zip(*case.curve(name), strict=True)
    )
    write_csv(folder / "curves.csv", [*keys, "series", "round", *bounds], curves)
