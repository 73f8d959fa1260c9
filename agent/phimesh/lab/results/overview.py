"""One figure of a whole run, for a notebook."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phimesh.engine.core.arrays import Array, Integers
from phimesh.lab.results.style import COLOURS, log_scale, panels, shortened, styled

MAX_COORDINATES = 6
MAX_METRICS = 4
MAX_POINTS = 2000


def overview(
    rounds: Integers, x: Array, series: Mapping[str, Array], summary: Mapping[str, Any]
) -> Figure:
    """Each coordinate has a panel of its own, as their units may differ."""
    shown = slice(None, None, len(rounds) // MAX_POINTS + 1)
    rounds = rounds[shown]
    x = x[shown, :, :MAX_COORDINATES]
    names = list(summary.get("metrics", ()))[:MAX_METRICS]
    curves = dict(zip(shortened(names, 16), (series[name] for name in names), strict=True))
    count = x.shape[-1] + len(curves) + 1
    with styled():
        figure, axes = panels(count, height=1.2 * count + 1)
        for k, one in enumerate(axes[: x.shape[-1]]):
            lowest = np.fmin.reduce(x[..., k], axis=1)
            highest = np.fmax.reduce(x[..., k], axis=1)
            one.fill_between(rounds, lowest, highest, color=COLOURS[0], alpha=0.25, linewidth=0)
            one.plot(rounds, np.nanmean(x[..., k], axis=1), color=COLOURS[0], linewidth=1)
            one.set_ylabel(f"x{k + 1}")
        rest = [*curves.items(), ("disagreement", series["consensus_error"])]
        for one, (name, values) in zip(axes[x.shape[-1] :], rest, strict=True):
            one.plot(series["round"], values, color=COLOURS[2], linewidth=1)
            one.set_ylabel(name)
        for one in axes[:-1]:
            one.sharex(axes[-1])
            one.label_outer()
        log_scale(axes[-1])
        axes[-1].set_xlabel("round")
        title = "The nodes' mean and range"
        if reasons := summary.get("diagnosis"):
            title += f". Not solved: {', '.join(reasons)}"
        axes[0].set_title(title)
    return figure
