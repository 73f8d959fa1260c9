"""Whose costs are in the sum, and whether those are enough to act on.

Each node mixes a 1 in its own place beside its slopes, so its mark fades just as they do.
"""

from collections import deque

import numpy as np

from phimesh.engine.core.arrays import Array

# A node is in the sum while its mark is at least this share of a typical one.
PRESENT = 0.4
# With less than this share of the nodes that it had, a part of the network would serve itself at
# the cost of the rest. It keeps its centres for a time, and then takes the loss as lasting.
QUORUM = 0.75
PATIENCE_ROUNDS = 1000
REMEMBERED_SWEEPS = 8


def count_present(marks: Array) -> int:
    total = marks.sum()
    return int(np.sum(marks > PRESENT * marks.dot(marks) / total)) if total > 0 else 0


class Quorum:
    def __init__(self) -> None:
        self.is_met = True
        self._counts: deque[int] = deque(maxlen=REMEMBERED_SWEEPS)
        self._usual = 0
        self._rounds_short = 0

    def note(self, marks: Array, rounds: int) -> None:
        """At the end of a sweep of so many rounds."""
        count = count_present(marks)
        self._counts.append(count)
        self._rounds_short = self._rounds_short + rounds if count < self._usual else 0
        if count > self._usual or self._rounds_short > PATIENCE_ROUNDS:
            self._usual = count
        self.is_met = count >= QUORUM * self._usual

    @property
    def summed(self) -> int | None:
        """How many nodes have lately been in the sum. Loss may hide one for a sweep."""
        return max(self._counts) if len(self._counts) == REMEMBERED_SWEEPS else None
