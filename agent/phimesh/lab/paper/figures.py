"""The paper's eight figures, and our three."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phimesh.lab.experiments.plots import BANDS, band, bars
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.paper.experiments import Outcomes
from phimesh.lab.paper.findings import MEAN, WORST, growth, power_law, tracker_of
from phimesh.lab.results import figures
from phimesh.lab.results.style import Plate, legend, line, log_scale, panels, stroke
from phimesh.lab.results.whiskers import whiskers

BEST = "best_average_regret"


def _curves(name: str, title: str, label: str, lines: Sequence[tuple[Case, str, str]]) -> Plate:
    figure, (axes,) = panels()
    for k, (case, series, words) in enumerate(lines):
        band(axes, k, case, series, words)
    axes.set_ylabel(label)
    log_scale(axes)
    legend(figure, [axes])
    return Plate(name, title, f"{len(lines[0][0].trials)} trials. {BANDS}", figure)


def _extremes(case: Case, prefix: str = "") -> list[tuple[Case, str, str]]:
    return [(case, WORST, f"{prefix}largest"), (case, BEST, f"{prefix}smallest")]


def _horizon(cases: Sequence[Case]) -> Plate:
    figure, (axes,) = panels()
    horizons, regrets = growth(cases)
    exponent, factor = power_law(horizons, regrets)
    highs = horizons * np.array([case.figures()[WORST]["high"] for case in cases], dtype=float)
    measured: dict[str, Any] = stroke(0) | {"linestyle": "none", "markersize": 7}
    whiskers(axes, horizons, 2 * regrets - highs, highs, measured["color"], log=True)
    axes.plot(horizons, regrets, label=" measured", **measured)
    line(axes, 1, horizons, factor * horizons**exponent, f"fit: exponent {exponent:.2f}", marker="")
    root = regrets[0] * np.sqrt(horizons / horizons[0])
    line(axes, 3, horizons, root, "the bound's exponent, 0.5", marker="", color="black")
    axes.set(xlabel="horizon T (rounds)", ylabel="worst node's dynamic regret R(T)")
    log_scale(axes, "x")
    log_scale(axes)
    legend(figure, [axes])
    caption = f"Example I with Theorem 2's settings, chosen anew for each horizon. {BANDS}"
    return Plate("09-horizon", "The growth of regret with the horizon", caption, figure)


def _loss(cases: Sequence[Case]) -> Plate:
    figure, (axes,) = panels()
    key = "faults.0.probability"
    in_percent = [replace(c, values=c.values | {key: f"{100 * c.values[key]:g}"}) for c in cases]
    bars(axes, in_percent, key, WORST, joined=True)
    axes.set(xlabel="messages lost (%)", ylabel="worst node's average regret R(T)/T")
    legend(figure, [axes])
    return Plate("10-loss", "Regret against message loss", f"Example I. {BANDS}", figure)


def _speed(cases: Sequence[Case]) -> Plate:
    figure, (axes,) = panels()
    named = [replace(case, values=case.values | {"method": tracker_of(case)}) for case in cases]
    bars(axes, named, "problem.speed", "worst_rmse")
    axes.set_xlabel("target speed (multiples of Example II's 0.004 to 0.008 rad/s)")
    axes.set_ylabel("worst node's position RMSE")
    legend(figure, [axes])
    caption = f"Example II's targets, after the first 10 s. {BANDS}"
    return Plate("11-speed", "Tracking error against target speed", caption, figure)


def plates(outcomes: Outcomes) -> Iterator[Plate]:
    first, second = outcomes.algorithms
    regret = "average dynamic regret R(T)/T"
    mean = "mean over nodes of R(T)/T"
    yield replace(
        figures.graphs(outcomes.quartic), name="01-graphs", title="The time-varying digraphs"
    )
    yield replace(
        figures.decisions(outcomes.quartic),
        name="02-example-1-trajectories",
        title="Example I: trajectories",
    )
    yield _curves(
        "03-example-1-regret",
        "Example I: regret under both algorithms",
        regret,
        _extremes(first, "Algorithm 1, ") + _extremes(second, "Algorithm 2, "),
    )
    yield replace(
        figures.regret(outcomes.targets), name="04-example-2-regret", title="Example II: regret"
    )
    yield replace(
        figures.decisions(outcomes.targets, ["3", "4"]),
        name="05-example-2-trajectories",
        title="Example II: nodes 3 and 4 follow the three targets",
    )
    yield _curves(
        "06-example-3-regret",
        "Example III: largest and smallest regret",
        regret,
        _extremes(outcomes.methods[0]),
    )
    yield _curves(
        "07-example-3-baselines",
        "Example III: Algorithm 1 and the baselines",
        mean,
        [(case, MEAN, case.values["method.name"]) for case in outcomes.methods],
    )
    yield _curves(
        "08-example-3-dimension",
        "Example III: the effect of the dimension",
        mean,
        [(case, MEAN, f"m = {case.values['problem.dimension']}") for case in outcomes.dimensions],
    )
    yield _horizon(outcomes.horizons)
    yield _loss(outcomes.losses)
    yield _speed(outcomes.speeds)
