"""A figure's mean over the last tenth of a run whose length is not known in advance."""

import math

import numpy as np

from phimesh.engine.core.arrays import Array, Integers

# The mean is exact for ten times this many rounds. Longer runs pool neighbouring rounds.
MAX_POOLS = 4096


def last_tenth_start(rounds: int) -> int:
    return rounds - math.ceil(rounds / 10)


class LastTenth:
    """Rounds in which the figure is NaN are left out."""

    def __init__(self) -> None:
        self._pools = np.empty((0, 3))  # the first round, the sum and the count of each
        self._width = 1

    def add(self, rounds: Integers, values: Array) -> None:
        """`rounds` rise, and follow those of the last call."""
        valid = np.isfinite(values)
        fresh = np.column_stack([rounds, np.where(valid, values, 0), valid])
        pools = np.concatenate([self._pools, fresh])
        self._pools = pools[pools[:, 0].searchsorted(last_tenth_start(int(rounds[-1]) + 1)) :]
        while len(self._pools) > MAX_POOLS:
            self._pool()

    def _pool(self) -> None:
        _, firsts = np.unique(self._pools[:, 0] // self._width, return_index=True)
        if len(firsts) > MAX_POOLS // 2:
            self._width *= 2
            return
        sums = np.add.reduceat(self._pools[:, 1:], firsts)
        self._pools = np.column_stack([self._pools[firsts, 0], sums])

    @property
    def mean(self) -> float:
        total, count = self._pools[:, 1:].sum(axis=0)
        return float(total / count) if count else math.nan
