"""How far the shared limits were exceeded. Each figure is that of the worst limit."""

import math
from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.problem.limits import OwnLimits, limit_totals
from phimesh.lab.results.last_tenth import LastTenth
from phimesh.lab.results.rows import Block


class Violation:
    """A round with room to spare makes up for one without, as it does in the regret."""

    def __init__(self, limits: Sequence[OwnLimits]) -> None:
        self.columns = ("round_violation", "average_violation") if limits else ()
        self._limits = limits
        self._sums = np.zeros(limits[0].count if limits else 0)
        self._rounds = 0
        self._final = LastTenth()

    def add(self, block: Block) -> Array:
        """The values of `columns` in each round."""
        if not self._limits:
            return np.empty((len(block.rounds), 0))
        totals = limit_totals(self._limits, block.rounds, block.x)
        sums = self._sums + np.nancumsum(totals, axis=0)
        rounds = self._rounds + np.cumsum(~np.isnan(totals[:, 0]))
        self._sums = sums[-1]
        self._rounds = int(rounds[-1])
        present = np.maximum(totals.max(axis=1), 0)
        self._final.add(block.rounds, present)
        average = np.maximum(sums.max(axis=1), 0) / np.where(rounds, rounds, np.nan)
        return np.column_stack([present, average])

    def figures(self) -> dict[str, float]:
        whole = float(self._sums.max(initial=0)) if self._rounds else math.nan
        return {
            "violation": whole,
            "average_violation": whole / max(self._rounds, 1),
            "final_violation": self._final.mean,
        }
