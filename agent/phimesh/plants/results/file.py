"""applied.csv: a row for each round, with its settings, its total and each node's cost."""

import csv
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.folder import cell, write_csv

APPLIED_FILE = "applied.csv"
SIGN = rb"round,time,x1,"


class AppliedFile:
    def __init__(self, folder: Path, scenario: BuiltScenario) -> None:
        self._path = folder / APPLIED_FILE
        self._spec = scenario.spec
        settings = [f"x{k + 1}" for k in range(scenario.problem.dimension)]
        costs = [f"cost_{node}" for node in scenario.nodes]
        write_csv(self._path, ["round", "time", *settings, "total", *costs], [])

    def add(self, rounds: Integers, x: Array, costs: Array) -> None:
        """The total is left empty unless every node has measured, as a part would mislead."""
        table = np.column_stack([rounds / self._spec.rate_hz, x, costs.sum(axis=1), costs])
        kept = rounds % self._spec.record_every == 0
        rows = zip(rounds[kept].tolist(), table[kept].tolist(), strict=True)
        with self._path.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([t, *map(cell, row)] for t, row in rows)


class Stretches(NamedTuple):
    """The rounds in equal stretches, few enough to draw. Each array has a row for each."""

    time: Array
    lowest: Array
    mean: Array
    highest: Array
    """These three are of the settings."""
    total: Array
    """The sum of each node's mean cost, or NaN if one of them has none."""


def read_stretches(path: Path, most: int) -> Stretches:
    with path.open(encoding="utf-8-sig", newline="") as file:
        count = sum(1 for _ in csv.reader(file)) - 1
        file.seek(0)
        reader = csv.reader(file)
        try:
            end = next(reader, []).index("total")
            rows = [_summed_up(table, end) for table in _tables(reader, math.ceil(count / most))]
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{path}: near line {reader.line_num}, it is not as phimesh wrote it. Restore it, "
                "or remove it to have a report without it."
            ) from error
    if not rows:
        return Stretches(
            np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty(0)
        )
    return Stretches(*map(np.array, zip(*rows, strict=True)))


def _tables(reader: Iterator[list[str]], rows: int) -> Iterator[Array]:
    """A last line that a kill has cut short is passed over."""
    width = 0
    while lines := list(islice(reader, rows)):
        width = width or len(lines[0])
        if whole := [line for line in lines if len(line) == width]:
            yield np.array([[float(text or "nan") for text in line] for line in whole])


def _summed_up(table: Array, end: int) -> tuple[float, Array, Array, Array, float]:
    x = table[:, 2:end]
    costs = table[:, end + 1 :]
    counts = np.isfinite(costs).sum(axis=0)
    total = (np.nansum(costs, axis=0) / counts).sum() if counts.all() else math.nan
    return table[:, 1].mean(), x.min(axis=0), x.mean(axis=0), x.max(axis=0), total
