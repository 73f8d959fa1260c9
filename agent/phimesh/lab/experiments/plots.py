"""A sweep's figures and its page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phimesh.engine.wire.topics import escape
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.tables import (
    cost_failed,
    diagnosed,
    diverged,
    in_words,
    label,
    labels,
    trial_notes,
)
from phimesh.lab.results.page import Page
from phimesh.lab.results.report import verdict_rows
from phimesh.lab.results.style import (
    Plate,
    legend,
    line,
    log_scale,
    panels,
    shortened,
    stroke,
    styled,
)

MAX_CURVES = 12
NOTABLY_MORE_BYTES = 1.05
_FIGURES = {
    "worst_average_regret": "worst node's average regret",
    "worst_rmse": "worst node's RMSE",
    "final_error": "final error",
    "objective": "objective",
    "final_violation": "final violation",
    "recovery_seconds": "slowest time to recover (s)",
    "consensus_error": "last consensus error",
}
_CURVES = {
    "worst_average_regret": "worst node's average regret R(T)/T",
    "worst_error": "worst node's distance from the target",
    "average_violation": "average violation of the shared limits",
}
BANDS = "Means over the trials, with 95% confidence intervals."


def _value_names(cases: Sequence[Case], key: str) -> list[str]:
    return shortened([str(row[list(cases[0].values).index(key)]) for row in labels(cases)], 30)


def names_of(cases: Sequence[Case], keys: Sequence[str]) -> list[str]:
    """A label for each case, which is the same only where their values of these keys are."""
    by_key = [_value_names(cases, key) for key in keys]
    return [", ".join(names[k] for names in by_key) or "all trials" for k in range(len(cases))]


def band(axes: Axes, k: int, case: Case, series: str, name: str) -> None:
    """One series over the rounds, with its confidence band."""
    rounds, mean, low, high = case.curve(series)
    line(axes, k, rounds, mean, name)
    axes.fill_between(
        rounds,
        np.where(mean > 0, np.maximum(low, mean / 10), low),
        high,
        color=stroke(k)["color"],
        alpha=0.15,
        linewidth=0,
    )
    axes.set_xlabel("horizon T (rounds)")


def bars(axes: Axes, cases: Sequence[Case], along: str, figure: str, joined: bool = False) -> None:
    """One figure against one varied key, with a line for each mix of the other keys."""
    values = [label(case.values[along]) for case in cases]
    ticks = _value_names(cases, along)
    numeric = all(isinstance(v, int | float) for v in values)
    places = list(dict.fromkeys(ticks))
    positive = all((mean := case.figure(figure)["mean"]) is None or mean > 0 for case in cases)
    others = names_of(cases, [key for key in cases[0].values if key != along])
    for k, name in enumerate(dict.fromkeys(others)):
        members = [i for i, other in enumerate(others) if other == name]
        group = [cases[i] for i in members]
        shift = k * min(0.06, 0.4 / len(set(others)))
        x = np.array(
            [values[i] if numeric else places.index(ticks[i]) + shift for i in members], float
        )
        table = np.array([list(case.figure(figure).values()) for case in group], float)
        order = x.argsort()
        mean, low, high = table[order].T
        spread = np.abs([mean - (np.maximum(low, mean / 10) if positive else low), high - mean])
        style = (
            stroke(k) if numeric or joined else stroke(k) | {"linestyle": "none", "markersize": 7}
        )
        axes.errorbar(x[order], mean, spread, capsize=3, label=f" {name}", **style)
    if not numeric:
        slant: Any = {"rotation": 25, "ha": "right"} if sum(map(len, places)) > 60 else {}
        axes.set_xticks(range(len(places)), places, **slant)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif min(values) > 0 and max(values) >= 10 * min(values):
        log_scale(axes, "x")
    axes.set_xlabel(along)
    if positive:
        log_scale(axes)


def _measured(cases: Sequence[Case]) -> dict[str, str]:
    """The figures that at least one case has, other than 0."""
    means = {name for case in cases for name, row in case.figures().items() if row["mean"]}
    return _metrics(cases) | {name: words for name, words in _FIGURES.items() if name in means}


def _metrics(cases: Sequence[Case]) -> dict[str, str]:
    return {name: name for case in cases for name in case.trials[0].metrics}


def _stem(name: str) -> str:
    """A file's name. A user's metric may be called anything."""
    return name.replace("_", "-") if name in _FIGURES | _CURVES else f"metric-{escape(name)[:100]}"


def error_by_bytes(cases: Sequence[Case]) -> Iterator[Plate]:
    """What accuracy costs on the wire, where the cases differ in that."""
    measured = _measured(cases)
    name = next((k for k in ("final_error", "objective", "consensus_error") if k in measured), None)
    sizes = [case.figure("bytes")["mean"] or np.nan for case in cases]
    if name is None or not np.fmax.reduce(sizes) > NOTABLY_MORE_BYTES * np.fmin.reduce(sizes):
        return
    figure, (axes,) = panels()
    names = names_of(cases, list(cases[0].values))
    for k, (case, size) in enumerate(zip(cases, sizes, strict=True)):
        mean, low, high = np.array(list(case.figure(name).values()), float)
        words = f" {names[k]}" if len(cases) <= MAX_CURVES else None
        style: Any = stroke(k) | {"linestyle": "none", "markersize": 7, "label": words}
        axes.errorbar([size / 1e6], [mean], [[mean - low], [high - mean]], capsize=3, **style)
    axes.set(xlabel="state messages sent (MB)", ylabel=measured[name])
    if len(cases) <= MAX_CURVES:
        legend(figure, [axes])
    yield Plate("error-by-bytes", "Accuracy against traffic", BANDS, figure)


def one_figure(cases: Sequence[Case], name: str | None) -> Figure:
    """Against a key that was varied, and else over the trials."""
    keys = list(cases[0].values)
    name = name or next(iter(_measured(cases)), "consensus_error")
    numeric = [k for k in keys if all(type(case.values[k]) in (int, float) for case in cases)]
    with styled():
        figure, (axes,) = panels()
        if keys:
            bars(axes, cases, (numeric or keys)[0], name)
        else:
            axes.plot(np.array([trial.figures.get(name) for trial in cases[0].trials], float), "o")
            axes.set_xlabel("trial")
        axes.set_ylabel(_FIGURES.get(name, name))
        if len(keys) > 1:
            legend(figure, [axes])
    return figure


def _plates(cases: Sequence[Case]) -> Iterator[Plate]:
    keys = list(cases[0].values)
    for name, words in _measured(cases).items() if keys else ():
        yield Plate(_stem(name), f"The {words}", BANDS, one_figure(cases, name))
    yield from error_by_bytes(cases)
    for name, words in (_metrics(cases) | _CURVES).items():
        named = zip(cases, names_of(cases, keys), strict=True)
        shown = [(case, text) for case, text in named if name in case.trials[0].curves][:MAX_CURVES]
        means = [case.curve(name)[1] for case, _ in shown]
        if any(np.isfinite(mean).any() for mean in means):
            figure, (axes,) = panels()
            for k, (case, text) in enumerate(shown):
                band(axes, k, case, name, text)
            axes.set_ylabel(words)
            if not any((mean[len(mean) // 10 :] <= 0).any() for mean in means):
                log_scale(axes)
            legend(figure, [axes])
            more = f" The first {MAX_CURVES} cases are shown." if len(cases) > MAX_CURVES else ""
            yield Plate(f"{_stem(name)}-by-round", f"The {words}", BANDS + more, figure)


def sweep_page(name: str, cases: Sequence[Case]) -> Page:
    rows = []
    verdicts = []
    measured = _measured(cases) | {"bytes": "bytes sent"}
    for case in cases:
        point = {key: label(value) for key, value in case.values.items()}
        troubles = {
            "diverged": diverged(case),
            "cost failed": cost_failed(case),
            "diagnosis": diagnosed(case) or None,
        }
        rows.append(point | troubles | {text: in_words(case, k) for k, text in measured.items()})
        verdicts += [point | row for row in verdict_rows(case.verdicts())]
    notes = trial_notes(cases)
    if count := sum(map(diverged, cases)):
        notes += [f"{count} trials diverged. They are in the means, and marked in trials.csv."]
    subtitle = f"{len(cases)} cases of {len(cases[0].trials)} trials"
    tables = {"Cases": rows}
    outcome = {"Expectations": verdicts}
    return Page(f"Sweep of {name}", subtitle, _plates(cases), {}, notes, tables, outcome)
