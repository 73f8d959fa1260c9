"""The rounds in which a fault is active."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Integers, Mask


class When(NamedTuple):
    """From `start` to just before `stop`, and again each `every` rounds."""

    start: int
    stop: int | None = None
    every: int | None = None

    def active(self, t: int) -> bool:
        if t < self.start:
            return False
        return self.stop is None or t - self.shift(t) < self.stop

    def active_in(self, rounds: Integers) -> Mask:
        return np.array([self.active(t) for t in rounds.tolist()], dtype=bool)

    def shift(self, t: int) -> int:
        """How much later than the first span the latest one began, as of round t."""
        if self.every is None or self.stop is None or t < self.start:
            return 0
        return (t - self.start) // self.every * self.every

    def next_start(self, t: int) -> float:
        """The first round after t in which a span begins."""
        if t < self.start:
            return self.start
        if self.every is None or self.stop is None:
            return math.inf
        return self.start + self.shift(t) + self.every

    def next_change(self, t: int) -> float:
        """The first round after t in which a span begins or ends."""
        if self.stop is not None and self.active(t):
            return self.stop + self.shift(t)
        return self.next_start(t)

    def spans(self, end: float) -> Iterator[tuple[int, int | None]]:
        """The start and the stop of each span that begins before round `end`."""
        start = self.start
        stop = self.stop
        while start < end:
            yield start, stop
            if self.every is None or stop is None:
                return
            start += self.every
            stop += self.every
