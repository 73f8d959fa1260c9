"""Confidence intervals on axes that may be logarithmic.

A log axis cannot show a bound at or below 0. Such an interval is drawn as open: it runs off the
bottom of the axes, and ends at no number that is not in the data.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from phimesh.engine.core.arrays import Array

OPEN_NOTE = "An interval that runs off the bottom of a log axis reaches to 0 or below."
_FAR_BELOW = 1e-300


def whiskers(axes: Axes, x: Array, low: Array, high: Array, colour: str, log: bool) -> None:
    """A bar with two caps for each interval, or with a cap and an arrow for one that is open."""
    is_open = (low <= 0) & (high > 0) if log else np.zeros(len(x), bool)
    closed = np.isfinite(low) & ~is_open
    axes.vlines(x[closed], low[closed], high[closed], color=colour, linewidth=1.2)
    cap: dict[str, Any] = {"marker": "_", "markersize": 7, "linestyle": "none", "color": colour}
    axes.plot(x[closed], low[closed], **cap)
    axes.plot(x[closed | is_open], high[closed | is_open], **cap)
    arrow = {"arrowstyle": "->", "color": colour, "linewidth": 1.2, "shrinkA": 0, "shrinkB": 0}
    for place, top in zip(x[is_open], high[is_open], strict=True):
        bottom_edge = axes.get_xaxis_transform()
        axes.annotate("", (place, 0), (place, top), bottom_edge, "data", arrow)


def shade(axes: Axes, x: Array, low: Array, high: Array, colour: str, log: bool) -> None:
    """A band from `low` to `high`."""
    style: dict[str, Any] = {"color": colour, "alpha": 0.15, "linewidth": 0}
    if not log:
        axes.fill_between(x, low, high, **style)
        return
    shown = np.isfinite(x) & np.isfinite(low) & (high > 0)
    if not shown.any():
        return
    upper = np.column_stack([x, high])[shown]
    lower = np.column_stack([x, np.maximum(low, _FAR_BELOW)])[shown]
    axes.add_collection(PolyCollection([np.vstack([upper, lower[::-1]])], **style), autolim=False)
    axes.update_datalim(upper)  # a lower bound that nears 0 would stretch the axis without end
