"""What a run has spent so far: values of the costs, and bytes of state messages."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.thinning import MAX_SAMPLES

# Twice the samples of a series, so that each of its rounds is on the edge of a bin.
MAX_BINS = 2 * MAX_SAMPLES
MAX_WAITING = 10_000


class Spending:
    """Totals over all nodes, in bins of rounds that widen as the run goes on.

    A node may be heard from late, so what it spent is filed under the rounds in which it did.
    """

    def __init__(self, stride: int, end: int | None) -> None:
        self._width = stride
        self._end = end or math.inf
        self._bins = np.zeros((2, MAX_BINS))
        self._known = False
        self._waiting: list[tuple[int, float, float]] = []
        self._followed: dict[str, tuple[int, int, int]] = {}

    def add_one(self, t: int, values: float, size: float) -> None:
        """What one node spent in round t."""
        self._waiting.append((t, values, size))
        if len(self._waiting) >= MAX_WAITING:
            self._file_waiting()

    def add(self, rounds: Integers, spent: Array) -> None:
        """`spent` has the values and the bytes of each of these rounds."""
        if rounds.max(initial=0) >= self._end:
            spent = spent[rounds < self._end]
            rounds = rounds[rounds < self._end]
        if not len(rounds):
            return
        self._known = True
        last = int(rounds.max())
        while last >= self._width * MAX_BINS:
            halved = self._bins.reshape(2, -1, 2).sum(axis=2)
            self._bins = np.hstack([halved, np.zeros_like(halved)])
            self._width *= 2
        places = rounds // self._width
        first = int(places.min())
        for row, amounts in zip(self._bins, spent.T, strict=True):
            sums = np.bincount(places - first, amounts)
            row[first : first + len(sums)] += sums

    def follow(self, node: str, tally: Mapping[str, Any]) -> None:
        """Take a node's counters. What is new is spread evenly over the rounds since its last."""
        t = tally["round"]
        values = tally["queries"]
        size = tally["sent_bytes"]
        last_t, last_values, last_size = self._followed.get(node, (0, 0, 0))
        self._followed[node] = t, values, size
        first = max(min(last_t, t - 1), 0)
        count = max(min(t - first, MAX_BINS), 1)
        rounds = np.linspace(first, max(t, first), count, endpoint=False).astype(np.int64)
        each = np.array([values - last_values, size - last_size]) / count
        self.add(rounds, np.tile(each, (count, 1)))

    def _file_waiting(self) -> None:
        if self._waiting:
            table = np.array(self._waiting, np.float64)
            self._waiting.clear()
            self.add(table[:, 0].astype(np.int64), table[:, 1:])

    def before(self, rounds: Array) -> tuple[Array, Array]:
        """The values and the bytes spent before each of these rounds. NaN if no node has told."""
        self._file_waiting()
        if not self._known:
            return np.full(len(rounds), np.nan), np.full(len(rounds), np.nan)
        edges = np.arange(MAX_BINS + 1.0) * self._width
        values, size = (np.interp(rounds, edges, np.append(0, row.cumsum())) for row in self._bins)
        return values, size
