"""A sweep's tidy CSV files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from phimesh.experiments.sweep import Case
from phimesh.experiments.trials import CURVES
from phimesh.results.folder import write_csv
from phimesh.results.verdicts import failed


def label(value: Any) -> Any:
    """A varied value as one cell."""
    if isinstance(value, list | dict | bool):
        return json.dumps(value, default=str)
    return getattr(value, "__name__", value)


def diverged(case: Case) -> int:
    return sum(trial.status == "diverged" for trial in case.trials)


def cost_failed(case: Case) -> int:
    return sum(bool(trial.cost_failures) or trial.status == "cost failed" for trial in case.trials)


def trial_notes(cases: Sequence[Case]) -> list[str]:
    """What a reader must be told, if the cost failed or the limits were unmet in any trial."""
    trials, notes = [trial for case in cases for trial in case.trials], []
    if count := sum(map(cost_failed, cases)):
        first = next((f" The first: {t.cost_error}" for t in trials if t.cost_error), "")
        notes.append(
            f"The cost failed, and was taken as 0, in {count} of {len(trials)} trials.{first}"
        )
    if count := sum(trial.unmet_limits for trial in trials):
        notes.append(
            f"The shared limits seem impossible to meet in {count} of {len(trials)} trials."
        )
    return notes


def in_words(case: Case, figure: str) -> str | None:
    """A figure's mean, and how far its 95% interval reaches."""
    mean, _, high = case.figure(figure).values()
    if mean is None:
        return None
    return f"{mean:.4g}" + ("" if high is None else f" ± {high - mean:.2g}")


def write_trials(folder: Path, cases: Sequence[Case]) -> None:
    # Trials that an earlier release ran have fewer figures.
    names = dict.fromkeys(name for case in cases for one in case.trials for name in one.figures)
    header = [*cases[0].values, "trial", "trial_seed", "status", *names]
    judged = any(case.verdicts() for case in cases)
    rows = (
        [
            *map(label, case.values.values()),
            trial.index,
            trial.seed,
            trial.status,
            *map(trial.figures.get, names),
            *([" ".join(failed(trial.verdicts(case.expect)))] if judged else []),
        ]
        for case in cases
        for trial in case.trials
    )
    write_csv(folder / "trials.csv", header + ["failed"] * judged, rows)


def write_tables(folder: Path, cases: Sequence[Case]) -> None:
    write_trials(folder, cases)
    keys, bounds = list(cases[0].values), ["mean", "low", "high"]
    figures = (
        [
            *map(label, case.values.values()),
            len(case.trials),
            diverged(case),
            name,
            *figure.values(),
        ]
        for case in cases
        for name, figure in case.figures().items()
    )
    write_csv(folder / "summary.csv", [*keys, "trials", "diverged", "figure", *bounds], figures)
    curves = (
        [*map(label, case.values.values()), name, int(t), *map(float, rest)]
        for case in cases
        for name in CURVES[1:]
        if name in case.trials[0].curves
        for t, *rest in zip(*case.curve(name), strict=True)
    )
    write_csv(folder / "curves.csv", [*keys, "series", "round", *bounds], curves)
