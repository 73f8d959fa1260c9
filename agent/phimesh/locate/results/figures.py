"""The figures of a run with sensors: the map, the tracker's doubt, and the residuals."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phimesh.engine.core.arrays import Array
from phimesh.lab.results.stored_run import StoredRun
from phimesh.lab.results.style import COLOURS, Plate, legend, line, log_scale, panels, shortened
from phimesh.locate.results.estimates_file import FLAGS, History, read_histories
from phimesh.locate.results.sensing import ESTIMATES_FILE
from phimesh.locate.sensors.kinds import KINDS, PlacedSpec, SensorsSpec

MAX_SENSORS = 40
MAX_TAGS_NAMED = 12
TRUTH: Any = {"color": "black", "linewidth": 1, "zorder": 5}


def _kind(run: StoredRun) -> type[SensorsSpec]:
    return KINDS.get(run.layout.get("kind", "ranges"), SensorsSpec)  # 0.1.0 did not say


def in_metres(run: StoredRun) -> bool:
    return bool(run.layout["sensors"]) and issubclass(_kind(run), PlacedSpec)


def _metres(run: StoredRun) -> str:
    return " (m)" if in_metres(run) else ""


def position_map(run: StoredRun) -> Plate:
    figure, (axes,) = panels(height=6)
    caption = _draw_paths(run, axes)
    _draw_sensors(run, axes)
    axes.set(xlabel=f"x{_metres(run)}", ylabel=f"y{_metres(run)}")
    axes.set_aspect("equal", adjustable="datalim")
    legend(figure, [axes])
    return Plate("map", "Map", caption, figure)


def _draw_paths(run: StoredRun, axes: Axes) -> str:
    """Returns the caption."""
    tags = run.layout.get("tags") or []
    m = run.dimension // (len(tags) or 1)
    if len(tags) > 1:  # the nodes agree, so the one that was up longest speaks for all
        node, path = max(run.paths.items(), key=lambda item: np.isfinite(item[1][:, 0]).sum())
        for k, tag in enumerate(tags):
            line(axes, k, path[:, 1 + k * m], path[:, 2 + k * m], tag, linewidth=0.9)
        for later in axes.get_lines()[2 * MAX_TAGS_NAMED :]:
            later.set_label("_")
        caption = f"The sensors and each tag's path, from above, as node {node} has it."
    else:
        for i, (node, path) in enumerate(run.paths.items()):
            line(axes, i, path[:, 1], path[:, 2], f"node {node}", linewidth=0.7)
        caption = "The sensors and each node's path, from above."
        if (total := len(run.summary["nodes"])) > len(run.paths):
            caption += f" {len(run.paths)} of the {total} nodes are shown."
    for k in range(0, run.dimension, m):
        if np.isfinite(across := run.series[f"target{k + 1}"]).any():
            axes.plot(across, run.series[f"target{k + 2}"], label=" truth", **TRUTH)
    return caption


def _draw_sensors(run: StoredRun, axes: Axes) -> None:
    for name, (x, y, *_) in run.layout["sensors"].items():
        suspect = name in run.summary.get("suspects", ())
        mark, label = ("rX", " suspects") if suspect else ("k^", " sensors")
        axes.plot(x, y, mark, markersize=9, label=label, zorder=6)
        if (learnt := run.summary.get("sensors", {}).get(name, {})).get("displaced"):
            across, up = learnt["position"][:2]
            axes.plot(
                [x, across], [y, up], "r:^", markevery=[1], label=" learnt position", zorder=6
            )
        if len(run.layout["sensors"]) <= MAX_SENSORS:
            axes.annotate(name, (x, y), xytext=(5, 5), textcoords="offset points", zorder=6)


def estimates(run: StoredRun) -> Iterator[Plate]:
    """As the node that was up longest had them."""
    nodes = run.summary["nodes"]
    node = max(nodes, key=lambda name: nodes[name]["rounds"])
    if not (path := run.folder / ESTIMATES_FILE).exists():
        return
    histories, zones = read_histories(path, node)
    if zones:
        yield _zones(node, histories, zones)
    if histories:
        yield _doubt(run, node, histories)


def _strips(axes: Axes, names: Sequence[str], held: Mapping[str, tuple[Array, Array]]) -> None:
    """A row for each name. `held` has each tag's times, and a column of truths for each row."""
    for k, (tag, (time, columns)) in enumerate(held.items()):
        colour = COLOURS[k % len(COLOURS)]
        label = f" {tag}" if tag else None
        for row, column in enumerate(columns.T):
            low, high = (row - 0.4 + 0.8 * (k + edge) / len(held) for edge in (0, 1))
            axes.fill_between(time, low, high, where=column > 0, color=colour, label=label)
    axes.set_yticks(range(len(names)), shortened(names, 24))
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="time (s)")
    axes.set_xmargin(0)


def _zones(node: str, histories: Mapping[str, History], zones: Sequence[str]) -> Plate:
    figure, (axes,) = panels(height=max(2.6, 1.2 + 0.35 * len(zones)))
    rows = np.arange(len(zones))
    _strips(axes, zones, {tag: (h.time, h.zone[:, None] == rows) for tag, h in histories.items()})
    axes.set_ylabel("zone")
    legend(figure, [axes])
    return Plate("zones", "Zones", f"Where each tag was, as node {node} had it.", figure)


def _doubt(run: StoredRun, node: str, histories: Mapping[str, History]) -> Plate:
    has_position = bool(run.layout["position"])
    figure, axes = panels(2, height=4.6) if has_position else panels(height=2.6)
    _strips(axes[-1], FLAGS, {tag: (one.time, one.flags) for tag, one in histories.items()})
    caption = f"When node {node} said not to trust its estimate."
    if has_position:
        _expected_error(run, axes[0], histories)
        axes[1].sharex(axes[0])
        caption = f"The error that node {node} expects, and when it said not to trust its estimate."
    legend(figure, axes[:1])
    return Plate("doubt", "Doubt", caption, figure)


def _expected_error(run: StoredRun, axes: Axes, histories: Mapping[str, History]) -> None:
    for k, (tag, history) in enumerate(histories.items()):
        line(axes, k, history.time, history.sd, f"‖sd‖ {tag}", linewidth=0.9)
    if np.isfinite(error := run.series["worst_error"]).any():
        axes.plot(run.series["time"], error, label=" largest error", **TRUTH | {"linewidth": 0.5})
    axes.set_ylabel(f"distance{_metres(run)}")
    axes.set_xmargin(0)
    log_scale(axes)


def residuals(run: StoredRun) -> Plate:
    nodes = [(name, node) for name, node in run.summary["nodes"].items() if node["residuals"]]
    nodes = sorted(nodes, key=lambda item: -abs(item[1]["residuals"][2]))[:MAX_SENSORS]
    figure, (axes,) = panels(height=1.5 + 0.3 * len(nodes))
    for row, (_, node) in enumerate(nodes):
        low, first, median, third, high = node["residuals"]
        axes.plot([low, high], [row, row], color=COLOURS[0], linewidth=1, label=" 5% to 95%")
        axes.plot([first, third], [row, row], color=COLOURS[5], linewidth=7, label=" middle half")
        axes.plot(median, row, "k|", markersize=12, label=" median")
        if node["offset"]:
            axes.plot(node["offset"], row, "D", color=COLOURS[3], label=" learnt offset")
    axes.axvline(0, color="grey", linewidth=0.8)
    suspects = run.summary.get("suspects", ())
    axes.set_yticks(range(len(nodes)), [f"{n} (suspect)" if n in suspects else n for n, _ in nodes])
    unit = f" ({_kind(run).unit})" if in_metres(run) else ""
    axes.set(xlabel=f"reading less the estimate's prediction{unit}", ylabel="sensor")
    axes.set_ylim(len(nodes) - 0.5, -0.5)
    legend(figure, [axes])
    caption = "A wide or distant bar marks a sensor that is misplaced, blocked or badly scaled."
    return Plate("residuals", "Sensor residuals", caption, figure)
