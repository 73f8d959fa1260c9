"""The numbers behind the figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.paper.experiments import TRACKERS, Outcomes

WORST = "worst_average_regret"
MEAN = "mean_average_regret"


def mean_of(case: Case, figure: str) -> float:
    mean = case.figures()[figure]["mean"]
    return np.nan if mean is None else mean


def tracker_of(case: Case) -> str:
    return next(name for name, keys in TRACKERS.items() if keys == case.values["method"])


def power_law(horizons: Array, regrets: Array) -> tuple[float, float]:
    """p and c of the least-squares fit R = c·T^p."""
    exponent, log_factor = np.polyfit(np.log(horizons), np.log(regrets), 1)
    return float(exponent), float(np.exp(log_factor))


def growth(cases: Sequence[Case]) -> tuple[Array, Array]:
    """The horizons, and the worst node's regret at each."""
    horizons = np.array([case.values["rounds"] for case in cases], dtype=np.float64)
    return horizons, horizons * [mean_of(case, WORST) for case in cases]


def _late_exponent(rounds: Array, average_regret: Array) -> float:
    """How regret grows over the second half of a run. Below 1 it is sublinear."""
    late = rounds >= rounds[-1] / 2
    return power_law(rounds[late], rounds[late] * average_regret[late])[0]


def findings(outcomes: Outcomes) -> dict[str, dict[str, Any]]:
    def by(key: str, cases: Sequence[Case], figure: str) -> dict[str, float]:
        return {str(case.values[key]): mean_of(case, figure) for case in cases}

    series = outcomes.targets.series
    return {
        "Example I: worst average regret": by("method.name", outcomes.algorithms, WORST),
        "Example II": {
            "worst average regret": outcomes.targets.summary[WORST],
            "worst RMSE": outcomes.targets.summary["worst_rmse"],
        },
        "Example III: mean average regret": by("method.name", outcomes.methods, MEAN),
        "Example III: mean average regret by dimension": by(
            "problem.dimension", outcomes.dimensions, MEAN
        ),
        "Exponent of regret's growth": {
            "Example I, Algorithm 1": _late_exponent(*outcomes.algorithms[0].curve(WORST)[:2]),
            "Example I, Algorithm 2": _late_exponent(*outcomes.algorithms[1].curve(WORST)[:2]),
            "Example II": _late_exponent(series["round"], series[WORST]),
            "Example III": _late_exponent(*outcomes.methods[0].curve(WORST)[:2]),
            "Theorem 2's settings": power_law(*growth(outcomes.horizons))[0],
        },
        **{
            f"Worst average regret by loss, {kind} mixing": by(
                "faults.0.probability",
                [case for case in outcomes.losses if case.values["mixing.kind"] == kind],
                WORST,
            )
            for kind in ("plain", "robust")
        },
        **{
            f"Worst RMSE by speed: {name}": by(
                "problem.speed", [c for c in outcomes.speeds if tracker_of(c) == name], "worst_rmse"
            )
            for name in TRACKERS
        },
    }
