"""One node's values at a plan's points, and what they show of its cost."""

import math

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.oracle import CostError, Round
from phimesh.optimise.trust_region.poll import Poll

VALUES_PER_ROUND = 3
# A cost is broken when this many values in a row have failed, in at least this many batches.
BROKEN_VALUES = 100
BROKEN_BATCHES = 2
# As a part of x's size: a point with no value that is this near puts x on the edge of the domain.
AT_EDGE = 1e-3
# The same value in two batches, this many times that at x, is a penalty that stands for no value.
PENALTY = 1e3


class OwnCost:
    def __init__(self) -> None:
        self._allowance = 0
        self._failed_values = 0
        self._failed_batches = 0
        self._last_valued: Array | None = None
        self._fails_by_chance = False
        self._highest = math.nan
        self._barred: Array | None = None

    def earn(self) -> None:
        """A round has passed."""
        self._allowance += VALUES_PER_ROUND

    def ask(self, now: Round, poll: Poll) -> Array | None:
        """A whole batch in one round, so that a cost that changes with time skews no difference.

        None until the node can afford it.
        """
        if self._allowance < poll.count:
            return None
        self._allowance -= poll.count
        values = np.array([_value(now, point) for point in poll.points], "<f8")
        self._note_failures(poll, values)
        self._note_edge(poll, values)
        return values

    @property
    def is_broken(self) -> bool:
        return self._failed_values >= BROKEN_VALUES and self._failed_batches >= BROKEN_BATCHES

    def is_at_edge(self, poll: Poll, size: float) -> bool:
        if self._barred is None or self._fails_by_chance:
            return False
        return bool(_distances(poll, self._barred) < AT_EDGE * size)

    def _note_failures(self, poll: Poll, values: Array) -> None:
        if np.isnan(values).all():
            self._failed_values += len(values)
            self._failed_batches += 1
        else:
            self._failed_values = 0
            self._failed_batches = 0
        if not np.isnan(values[0]):
            self._last_valued = poll.x
        elif self._last_valued is not None and np.array_equal(poll.x, self._last_valued):
            self._fails_by_chance = True

    def _note_edge(self, poll: Poll, values: Array) -> None:
        """Keep the point nearest to x of all that had no value."""
        is_vast = values > PENALTY * abs(float(values[0]))
        if np.isnan(values[0]) or not (is_vast | np.isnan(values)).any():
            return
        is_penalty = is_vast & (values == self._highest)
        if is_vast.any() and values[0]:
            self._highest = values[is_vast].max()
        barred = poll.points[np.isnan(values) | is_penalty]
        if len(barred):
            known = barred if self._barred is None else np.vstack([barred, self._barred])
            self._barred = known[_distances(poll, known).argmin()].copy()


def _distances(poll: Poll, points: Array) -> Array:
    return np.asarray(np.abs((points - poll.x) / poll.plan.units).max(axis=-1))


def _value(now: Round, x: Array) -> float:
    try:
        return float(now.cost(x))
    except CostError as error:
        now.report("cost", str(error))
        return math.nan
