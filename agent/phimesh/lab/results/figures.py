"""The figures of one run."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phimesh.lab.results.seam import chapters_of
from phimesh.lab.results.spans import when_of
from phimesh.lab.results.stored_run import StoredRun
from phimesh.lab.results.style import COLOURS, Plate, legend, line, log_scale, panels, shortened

MAX_COORDINATES = 6
MAX_GRAPHS = 4
MAX_ARROWS = 200
MAX_LINES = 5000
MAX_SHADES = 20_000
SHADE: Any = {"color": "#C0392B", "alpha": 0.1, "linewidth": 0, "label": " fault active"}
TRUTH: Any = {"color": "black", "linewidth": 1.8, "zorder": 5}


def plates(run: StoredRun) -> Iterator[Plate]:
    if len(run.series["round"]):
        over_time: Iterable[Plate] = _usual(run)
        for chapter in chapters_of(run.summary):
            over_time = chapter.plates(run, over_time)
        yield from over_time
    yield graphs(run)


def _usual(run: StoredRun) -> Iterator[Plate]:
    has_position = bool(run.layout["position"])  # else x means nothing
    if has_position:
        yield decisions(run)
    if np.isfinite(run.series["worst_average_regret"]).any():
        yield regret(run)
    if "average_violation" in run.series:
        yield violation(run)
    if run.summary.get("metrics"):
        yield metrics(run)
    if has_position:
        yield consensus(run)
    yield phi(run)


def finish_over_time(run: StoredRun, figure: Figure, axes: Sequence[Axes]) -> None:
    """Shade each fault's span, label the time axis and add the legend."""
    rate_hz = run.summary["rate_hz"]
    end = run.summary["rounds"]
    shades = [
        (start / rate_hz, (min(stop or end, end) - start) / rate_hz)
        for fault in run.summary["faults"]
        for start, stop in islice(when_of(fault).spans(end), MAX_SHADES)
    ]
    for one in axes:
        if shades:
            whole_height = one.get_xaxis_transform()
            one.broken_barh(shades, (0, 1), transform=whole_height, **SHADE)
        one.set_xmargin(0)
    axes[-1].set_xlabel(f"time (s), at {rate_hz:g} rounds a second")
    legend(figure, axes)


def _unit(run: StoredRun) -> str:
    for chapter in chapters_of(run.summary):
        if unit := chapter.unit(run):
            return f" ({unit})"
    return ""


def _axis(run: StoredRun, k: int) -> str:
    tags = run.layout.get("tags") or [""]
    tag, axis = divmod(k, run.dimension // len(tags))
    return f"{tags[tag]} x{axis + 1}".strip()


def _shown(run: StoredRun) -> str:
    total = len(run.summary["nodes"])
    return (
        f" The first {len(run.paths)} of {total} nodes are shown." if total > len(run.paths) else ""
    )


def decisions(run: StoredRun, nodes: Sequence[str] | None = None) -> Plate:
    coordinates = run.layout["position"][:MAX_COORDINATES]
    figure, axes = panels(len(coordinates), height=max(3.6, 1.7 * len(coordinates) + 0.6))
    for one, k in zip(axes, coordinates, strict=True):
        for i, node in enumerate(nodes or run.paths):
            path = run.paths[node][:, 1 + k]
            line(one, i, run.series["time"], path, f"node {node}", linewidth=0.8)
        if np.isfinite(target := run.series[f"target{k + 1}"]).any():
            one.plot(run.series["time"], target, label=" target", **TRUTH)
        one.set_ylabel(f"{_axis(run, k)}{_unit(run)}")
    finish_over_time(run, figure, axes)
    caption = "Each node's decision, against the optimum or the truth where that is known."
    return Plate("decisions", "Decisions", caption + ("" if nodes else _shown(run)), figure)


def regret(run: StoredRun) -> Plate:
    figure, axes = panels()
    for k, which in enumerate(("worst", "mean", "best")):
        label = "mean of the nodes" if which == "mean" else f"{which} node"
        line(axes[0], k, run.series["time"], run.series[f"{which}_average_regret"], label)
    axes[0].set_ylabel("average dynamic regret R(t)/t")
    caption = "The whole network's cost at a node's decisions, less its cost at the optimum."
    if "average_violation" in run.series:
        caption += " Breaking a shared limit can make it negative, so read it with the violation."
    else:
        log_scale(axes[0])
    finish_over_time(run, figure, axes)
    return Plate("regret", "Regret", caption, figure)


def violation(run: StoredRun) -> Plate:
    figure, axes = panels()
    time = run.series["time"]
    line(axes[0], 1, time, run.series["round_violation"], "in each round", linewidth=0.6)
    line(axes[0], 0, time, run.series["average_violation"], "on average so far")
    axes[0].set_ylabel("violation of the worst limit")
    finish_over_time(run, figure, axes)
    caption = "How far the sum of the nodes' limits, each at its own decision, lies above 0."
    return Plate("violation", "Violation of the shared limits", caption, figure)


def metrics(run: StoredRun) -> Plate:
    names = list(run.summary["metrics"])
    figure, axes = panels(len(names), height=max(3.6, 1.7 * len(names) + 0.6))
    for one, name, label in zip(axes, names, shortened(names, 24), strict=True):
        one.plot(run.series["time"], run.series[name], color=COLOURS[0], linewidth=1)
        one.set_ylabel(label)
    finish_over_time(run, figure, axes)
    return Plate("metrics", "Your metrics", "Each at the nodes' mean decision.", figure)


def consensus(run: StoredRun) -> Plate:
    figure, axes = panels()
    series = run.series
    line(
        axes[0], 0, series["time"], series["consensus_error"], "from the nodes' mean", linewidth=0.8
    )
    if np.isfinite(series["worst_error"]).any():
        line(axes[0], 1, series["time"], series["worst_error"], "from the target", linewidth=0.8)
    axes[0].set_ylabel(f"farthest node's distance{_unit(run)}")
    log_scale(axes[0])
    finish_over_time(run, figure, axes)
    return Plate("consensus", "Consensus", "How far the farthest node is, in each round.", figure)


def phi(run: StoredRun) -> Plate:
    figure, (each, total) = panels(2, height=4.8)
    time = run.series["time"]
    for i, (node, path) in enumerate(run.paths.items()):
        line(each, i, time, path[:, 0], f"node {node}", linewidth=0.8)
    each.set_ylabel("φ")
    log_scale(each)
    total.plot(time, run.series["total_phi"], label=" Σφ", color="black", linewidth=1)
    total.plot(time, run.series["live_nodes"], label=" live nodes", color="grey", linestyle=":")
    total.set_ylabel("Σφ")
    total.set_ylim(0, 1.15 * max(run.series["total_phi"].max(), len(run.summary["nodes"])))
    finish_over_time(run, figure, [each, total])
    caption = "A node steps by α/φ. The total should stay near the number of live nodes."
    return Plate("phi", "The weights φ", caption + _shown(run), figure)


def graphs(run: StoredRun) -> Plate:
    nodes = list(run.summary["nodes"])
    cycle = run.layout["graphs"]
    turns = 2 * math.pi * np.arange(len(nodes)) / len(nodes)
    at = dict(zip(nodes, zip(np.sin(turns), np.cos(turns), strict=True), strict=True))
    figure, axes = panels(1, min(len(cycle), MAX_GRAPHS), height=3.6 if len(cycle) < 3 else 2.6)
    for k, (one, links) in enumerate(zip(axes, cycle, strict=False)):
        if len(links) <= MAX_ARROWS and len(nodes) <= 24:
            arrow = {"arrowstyle": "-|>", "shrinkA": 12, "shrinkB": 12, "color": COLOURS[0]}
            for source, target in links:
                one.annotate("", at[target], at[source], arrowprops=arrow)
            ring = {"boxstyle": "round,pad=0.4", "facecolor": "white"}
            for node, (x, y) in zip(shortened(nodes, 12), at.values(), strict=True):
                one.text(x, y, node, ha="center", va="center", bbox=ring)
        else:
            gap = (np.nan, np.nan)
            ends = [p for a, b in links[:MAX_LINES] for p in (at[a], at[b], gap)]
            one.plot(*np.reshape(ends, (-1, 2)).T, color=COLOURS[0], linewidth=0.3)
            one.plot(*np.array(list(at.values())).T, "k.", markersize=3)
        one.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal", title=f"graph {k + 1}")
        one.set_axis_off()
    caption = f"The graphs are used in turn. There are {len(cycle)}." if len(cycle) > 1 else ""
    if run.layout.get("moves"):
        caption = "The graphs never repeat. These are those of the first rounds."
    return Plate("graphs", "Graphs", caption or "One graph serves in every round.", figure)
