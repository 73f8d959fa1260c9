"""A sweep's figures and its page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phimesh.engine.core.arrays import Array
from phimesh.engine.wire.topics import escape
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.tables import (
    FIGURES,
    cost_failed,
    diagnosed,
    diverged,
    in_words,
    measured,
    points,
    reported,
    trial_notes,
    user_metrics,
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
from phimesh.lab.results.whiskers import OPEN_NOTE, shade, whiskers

MAX_CURVES = 12
NOTABLY_MORE_BYTES = 1.05
_CURVES = {
    "worst_average_regret": "worst node's average regret R(T)/T",
    "worst_error": "worst node's distance from the target",
    "average_violation": "average violation of the shared limits",
}
_AXES = {
    "round": "horizon T (rounds)",
    "values": "values of its cost that a node has asked for",
    "bytes": "state messages sent (MB)",
}
BANDS = "Means over the trials, with 95% confidence intervals."


def _value_names(cases: Sequence[Case], key: str) -> list[str]:
    """A name that the user chose is shown whole."""
    texts = [str(point[key]) for point in points(cases)]
    return texts if cases[0].name or key in cases[0].names else shortened(texts, 30)


def _keys(cases: Sequence[Case]) -> list[str]:
    return list(points(cases)[0])


def names_of(cases: Sequence[Case], keys: Sequence[str]) -> list[str]:
    """A label for each case, which is the same only where their values of these keys are."""
    by_key = [_value_names(cases, key) for key in keys]
    return [", ".join(names[k] for names in by_key) or "all trials" for k in range(len(cases))]


def band(
    axes: Axes, k: int, case: Case, series: str, name: str, log: bool = True, along: str = "round"
) -> None:
    """One series with its confidence band, against one of `_AXES`. `log` is for the y axis."""
    x, mean, low, high = case.curve(series)
    if along != "round":
        x = case.spent(along) / (1e6 if along == "bytes" else 1)
    line(axes, k, x, mean, name)
    shade(axes, x, low, high, stroke(k)["color"], log)
    axes.set_xlabel(_AXES[along])


def _bounds(cases: Sequence[Case], figure: str) -> Array:
    """A row of the mean, the low and the high for each case."""
    return np.array([list(case.figure(figure).values()) for case in cases], float)


def bars(axes: Axes, cases: Sequence[Case], along: str, figure: str, joined: bool = False) -> None:
    """One figure against one varied key, with a line for each mix of the other keys."""
    values = [point[along] for point in points(cases)]
    numeric = all(isinstance(value, int | float) for value in values)
    ticks = _value_names(cases, along)
    places = list(dict.fromkeys(ticks))
    xs = np.array(values if numeric else [places.index(tick) for tick in ticks], float)
    table = _bounds(cases, figure)
    log = not (table[:, 0] <= 0).any()
    others = names_of(cases, [key for key in _keys(cases) if key != along])
    for k, name in enumerate(dict.fromkeys(others)):
        members = sorted((i for i, other in enumerate(others) if other == name), key=xs.item)
        x = xs[members] if numeric else xs[members] + k * min(0.06, 0.4 / len(set(others)))
        mean, low, high = table[members].T
        style = stroke(k) if numeric or joined else _dots(k)
        whiskers(axes, x, low, high, style["color"], log)
        axes.plot(x, mean, label=f" {name}", **style)
    if not numeric:
        slant: Any = {"rotation": 25, "ha": "right"} if sum(map(len, places)) > 60 else {}
        axes.set_xticks(range(len(places)), places, **slant)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif xs.min() > 0 and xs.max() >= 10 * xs.min():
        log_scale(axes, "x")
    axes.set_xlabel(along)
    if log:
        log_scale(axes)


def _dots(k: int) -> dict[str, Any]:
    return stroke(k) | {"linestyle": "none", "markersize": 7}


def _stem(name: str) -> str:
    """A file's name. A user's metric may be called anything."""
    return name.replace("_", "-") if name in FIGURES | _CURVES else f"metric-{escape(name)[:100]}"


def error_by_bytes(cases: Sequence[Case]) -> Iterator[Plate]:
    """What accuracy costs on the wire, where the cases differ in that."""
    known = measured(cases)
    name = next((k for k in ("final_error", "objective", "consensus_error") if k in known), None)
    sizes = _bounds(cases, "bytes")[:, :1] / 1e6
    if name is None or not np.fmax.reduce(sizes) > NOTABLY_MORE_BYTES * np.fmin.reduce(sizes):
        return
    figure, (axes,) = panels()
    table = _bounds(cases, name)
    for k, text in enumerate(names_of(cases, _keys(cases))):
        mean, low, high = table[k, :, None]
        whiskers(axes, sizes[k], low, high, stroke(k)["color"], log=False)
        axes.plot(sizes[k], mean, label=f" {text}", **_dots(k))
    axes.set(xlabel=_AXES["bytes"], ylabel=known[name])
    if len(cases) <= MAX_CURVES:
        legend(figure, [axes])
    yield Plate("error-by-bytes", "Accuracy against traffic", BANDS, figure)


def one_figure(cases: Sequence[Case], name: str | None) -> Figure:
    """Against a key that was varied, and else over the trials."""
    keys = _keys(cases)
    name = name or next(iter(measured(cases)), "consensus_error")
    shown = points(cases)
    numeric = [key for key in keys if all(type(point[key]) in (int, float) for point in shown)]
    with styled():
        figure, (axes,) = panels()
        if keys:
            bars(axes, cases, (numeric or keys)[0], name)
        else:
            axes.plot(np.array([trial.figures.get(name) for trial in cases[0].trials], float), "o")
            axes.set_xlabel("trial")
        axes.set_ylabel(FIGURES.get(name, name))
        if len(keys) > 1:
            legend(figure, [axes])
    return figure


def _has_curve(case: Case, series: str) -> bool:
    return series in case.trials[0].curves and bool(np.isfinite(case.curve(series)[1]).any())


def _curves(cases: Sequence[Case], series: str, words: str, along: str) -> Iterator[Plate]:
    named = zip(cases, names_of(cases, _keys(cases)), strict=True)
    known = [(case, text) for case, text in named if _has_curve(case, series)][:MAX_CURVES]
    # A method that asks only for gradients has no values. Each case keeps its stroke.
    shown = {
        k: one for k, one in enumerate(known) if along == "round" or one[0].spent(along)[-1] > 0
    }
    if not shown:
        return
    means = (case.curve(series)[1] for case, _ in shown.values())
    log = not any((mean[len(mean) // 10 :] <= 0).any() for mean in means)
    figure, (axes,) = panels()
    for k, (case, text) in shown.items():
        band(axes, k, case, series, text, log, along)
    axes.set_ylabel(words)
    if log:
        log_scale(axes)
    legend(figure, [axes])
    caption = BANDS
    if log and any((case.curve(series)[2][1:] <= 0).any() for case, _ in shown.values()):
        caption += f" {OPEN_NOTE}"
    if len(cases) > MAX_CURVES:
        caption += f" The first {MAX_CURVES} cases are shown."
    if len(shown) < len(known):
        caption += f" Cases with no count of {along} are left out."
    title = f"The {words}" if along == "round" else f"The {words}, against {along}"
    yield Plate(f"{_stem(series)}-by-{along}", title, caption, figure)


def _plates(cases: Sequence[Case]) -> Iterator[Plate]:
    for name, words in measured(cases).items() if cases[0].values else ():
        mean, low, _ = _bounds(cases, name).T
        is_open = (low <= 0).any() and not (mean <= 0).any()
        caption = f"{BANDS} {OPEN_NOTE}" if is_open else BANDS
        yield Plate(_stem(name), f"The {words}", caption, one_figure(cases, name))
    yield from error_by_bytes(cases)
    # Regret is a mean over rounds, so it stands against other axes only for lack of an error.
    has_error = any(_has_curve(case, "worst_error") for case in cases)
    of_progress = [*user_metrics(cases), "worst_error" if has_error else "worst_average_regret"]
    for series, words in (user_metrics(cases) | _CURVES).items():
        for along in _AXES if series in of_progress else ["round"]:
            yield from _curves(cases, series, words, along)


def sweep_page(name: str, cases: Sequence[Case]) -> Page:
    rows = []
    verdicts = []
    headings = reported(cases)
    for case, point in zip(cases, points(cases), strict=True):
        troubles = {
            "diverged": diverged(case),
            "cost failed": cost_failed(case),
            "diagnosis": diagnosed(case) or None,
        }
        rows.append(point | troubles | {text: in_words(case, k) for k, text in headings.items()})
        verdicts += [point | row for row in verdict_rows(case.verdicts())]
    notes = trial_notes(cases)
    if count := sum(map(diverged, cases)):
        notes += [f"{count} trials diverged. They are in the means, and marked in trials.csv."]
    subtitle = f"{len(cases)} cases of {len(cases[0].trials)} trials"
    tables = {"Cases": rows}
    outcome = {"Expectations": verdicts}
    return Page(f"Sweep of {name}", subtitle, _plates(cases), {}, notes, tables, outcome)
