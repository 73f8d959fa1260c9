"""A run that was killed or filled the disk, scored again from the rows that it left."""

import contextlib
import csv
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.core.pieces import piece_rounds
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.code import no_code
from phimesh.engine.inputs.table import from_cell
from phimesh.engine.scenario.bundle import SCENARIO_FILE
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Block
from phimesh.lab.results.spans import Span
from phimesh.lab.results.stored import MAX_PLOTTED_NODES, damaged, load_layout
from phimesh.lab.results.stored_run import StoredRun


def is_cut_short(folder: Path) -> bool:
    """The summary is written last."""
    summary = folder / "summary.json"
    ended = summary.is_file() and summary.stat().st_size > 0
    return (folder / "trajectory.csv").is_file() and not ended


def cut_short_note(run: StoredRun) -> str:
    return (
        f"The run in {run.folder} was cut short, and wrote no summary. These are the "
        f"{run.summary['rounds']:,} rounds that reached the disk. The nodes' counters are lost, "
        "so there is no diagnosis, and no expectation is judged."
    )


def salvage(folder: Path) -> StoredRun:
    path = folder / "trajectory.csv"
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        dimension = file.readline().count(",") - 3
        if dimension < 1 or not (folder / SCENARIO_FILE).is_file():
            raise InputError(f"{folder}: the run was cut short before its first round. Repeat it.")
        raw = RawScenario.read(folder / SCENARIO_FILE)
        layout = None
        with contextlib.suppress(OSError, InputError):  # releases before 0.3.0 wrote it at the end
            layout = load_layout(folder)
        spec = raw.validate()
        record = Record(_without_code(raw, dimension, layout is None))
        record.spans = {str(k): Span.of(fault) for k, fault in enumerate(spec.faults)}
        nodes = record.nodes[:MAX_PLOTTED_NODES]
        paths = Thinned(1 + len(nodes) * (1 + dimension), spec.record_every)

        def keep(block: Block) -> None:
            states = np.dstack([block.phi, block.x])[:, : len(nodes)]
            paths.add(np.column_stack([block.rounds, states.reshape(len(states), -1)]))

        record.listeners.append(keep)
        try:
            _score(record, csv.reader(takewhile(lambda line: line.endswith("\n"), file)))
        except (ValueError, csv.Error) as error:
            raise damaged(path, error) from error
    summary = record.close("cut short", 0, {})
    summary |= {
        "problem": spec.problem.kind,
        "method": spec.method.name,
        "mixing": spec.mixing.kind,
        "complete": False,
    }
    del summary["diagnosis"]  # it needs the counters, and the real method and Ω
    series = dict(zip(record.scorer.columns, record.scorer.series.rows.T, strict=True))
    own = paths.rows[:, 1:].reshape(len(paths.rows), len(nodes), 1 + dimension).swapaxes(0, 1)
    by_node = dict(zip(nodes, own, strict=True))
    return StoredRun(folder, summary, layout or record.layout(), series, by_node)


def _without_code(raw: RawScenario, dimension: int, needs_graphs: bool) -> BuiltScenario:
    """A report never runs a folder's code. Where there is some, the truth is left unknown."""
    keys = {key: value for key, value in raw.keys.items() if key != "expect"}
    with no_code():
        with contextlib.suppress(InputError):
            return replace(raw, keys=keys).build()
        blind: dict[str, Any] = {k: keys[k] for k in keys.keys() & _TIMING}
        blind["problem"] = {"kind": "python", "dimension": dimension, "cost": _no_cost}
        network = keys.get("network", {})
        blind["network"] = network if needs_graphs else {"nodes": network.get("nodes")}
        return replace(raw, keys=blind).build()


_TIMING = {"name", "seed", "rounds", "rate_hz", "record_every"}


def _no_cost(node: str, t: int, x: object) -> float:
    return 0.0


def _score(record: Record, rows: Iterator[list[str]]) -> None:
    """The last round counts only if it has as many nodes as the one before."""
    index: dict[str, int | None] = {}
    waiting: list[list[float]] = []
    size = piece_rounds(len(record.nodes), record.scenario.problem.dimension) * len(record.nodes)
    end = 0
    before = 0
    for t, group in groupby(filter(None, rows), key=lambda row: int(row[0])):
        if len(waiting) >= size:
            _add(record, waiting, t)
        count = len(waiting)
        for _, _, name, *state in group:
            if name not in index:
                index[name] = record.admit(from_cell(name))
            if (node := index[name]) is not None:
                waiting.append([node, t, *map(float, state)])
        count = len(waiting) - count
        is_whole = count >= (before or len(record.nodes))
        end = t + 1 if is_whole else t
        before = count
    _add(record, waiting, end)


def _add(record: Record, rows: list[list[float]], upto: int) -> None:
    record.add(np.array(rows).reshape(len(rows), 3 + record.scenario.problem.dimension), upto)
    rows.clear()
