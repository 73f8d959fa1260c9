"""The figures of a run with sensors: the map, the tracker's doubt, and the residuals."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from math import hypot
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.errors import InputError
from phimesh.lab.results.stored_run import StoredRun
from phimesh.lab.results.style import COLOURS, Plate, legend, line, log_scale, panels
from phimesh.locate.estimate import DOUBTS
from phimesh.locate.sensors.kinds import KINDS, PlacedSpec, SensorsSpec

MAX_SENSORS = 40
MAX_TAGS_NAMED = 12
MAX_TAGS_DOUBTED = 4
TRUTH: Any = {"color": "black", "linewidth": 1, "zorder": 5}
FLAGS = (*DOUBTS, "lost")


def _kind(run: StoredRun) -> type[SensorsSpec]:
    return KINDS.get(run.layout.get("kind", "ranges"), SensorsSpec)  # 0.1.0 did not say


def in_metres(run: StoredRun) -> bool:
    return bool(run.layout["sensors"]) and issubclass(_kind(run), PlacedSpec)


def position_map(run: StoredRun) -> Plate:
    figure, (axes,) = panels(height=6)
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
    axes.set(xlabel="x" + " (m)" * in_metres(run), ylabel="y" + " (m)" * in_metres(run))
    axes.set_aspect("equal", adjustable="datalim")
    legend(figure, [axes])
    return Plate("map", "Map", caption, figure)


def _estimates(run: StoredRun, node: str) -> dict[str, Array]:
    """For the first few tags, a sample of one node's rows: the time, ‖sd‖, and each flag."""
    path = run.folder / "estimates.csv"
    waiting = defaultdict[str, list[list[float]]](list)
    samples = defaultdict[str, Thinned](lambda: Thinned(3 + len(FLAGS)))
    counts = defaultdict[str, int](int)
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(line for line in file if line.endswith("\n"))  # a kill may tear one
            width = next(reader).index("doubt") + 1
            m = (width - 5) // 2
            own = (row[:width] for row in reader if row and row[1].lstrip("'") == node.lstrip("'"))
            while rows := list(islice(own, 10_000)):
                for time, _, tag, *cells, lost, doubt in rows:
                    if tag in counts or len(counts) < MAX_TAGS_DOUBTED:
                        flags = [*(reason in doubt for reason in DOUBTS), lost == "1"]
                        sd = hypot(*map(float, cells[m:]))
                        waiting[tag].append([counts[tag], float(time), sd, *flags])
                        counts[tag] += 1
                for tag in list(waiting):
                    samples[tag].add(np.array(waiting.pop(tag), dtype=np.float64))
    except (ValueError, IndexError, StopIteration, csv.Error) as error:
        raise InputError(
            f"{path}: is not as phimesh wrote it. Restore it, or remove it."
        ) from error
    return {tag: sample.rows[:, 1:] for tag, sample in samples.items()}


def doubt(run: StoredRun) -> Iterator[Plate]:
    nodes = run.summary["nodes"]
    node = max(nodes, key=lambda name: nodes[name]["rounds"])
    if not (run.folder / "estimates.csv").exists() or not (tables := _estimates(run, node)):
        return
    figure, (sizes, flags) = panels(2, height=4.6)
    for k, (tag, table) in enumerate(tables.items()):
        line(sizes, k, table[:, 0], table[:, 1], f"‖sd‖ {tag}", linewidth=0.9)
        for row, raised in enumerate(table[:, 2:].T):
            low, high = (row - 0.4 + 0.8 * (k + edge) / len(tables) for edge in (0, 1))
            colour = COLOURS[k % len(COLOURS)]
            flags.fill_between(table[:, 0], low, high, where=raised > 0, color=colour, linewidth=1)
    if np.isfinite(error := run.series["worst_error"]).any():
        sizes.plot(run.series["time"], error, label=" largest error", **TRUTH | {"linewidth": 0.5})
    sizes.set_ylabel("distance" + " (m)" * in_metres(run))
    log_scale(sizes)
    flags.set_yticks(range(len(FLAGS)), FLAGS)
    flags.set(ylim=(len(FLAGS) - 0.5, -0.5), xlabel="time (s)")
    flags.sharex(sizes)
    sizes.set_xmargin(0)
    legend(figure, [sizes])
    caption = f"The error that node {node} expects, and when it said not to trust its estimate."
    yield Plate("doubt", "Doubt", caption, figure)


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
    axes.set_yticks(range(len(nodes)), [n + " (suspect)" * (n in suspects) for n, _ in nodes])
    unit = f" ({_kind(run).unit})" * in_metres(run)
    axes.set(xlabel=f"reading less the estimate's prediction{unit}", ylabel="sensor")
    axes.set_ylim(len(nodes) - 0.5, -0.5)
    legend(figure, [axes])
    caption = "A wide or distant bar marks a sensor that is misplaced, blocked or badly scaled."
    return Plate("residuals", "Sensor residuals", caption, figure)
