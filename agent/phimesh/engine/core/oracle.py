"""A node's only access to its own cost, and to its own part of the shared limits."""

import math
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any, Protocol

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.draws import Series
from phimesh.engine.core.sample import Discovered, Sample
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.space import Space


class Reading(Enum):
    """What a round's cost rests on."""

    NONE = 0  # no valid reading: the cost is 0
    HELD = 1  # a reading that an earlier round has seen
    FRESH = 2


class Cost(Protocol):
    """f_{i,t}, at points with any leading axes. A sensor's cost adds `offset` to its residual."""

    def advance(self, t: int) -> Reading: ...

    def value(self, x: Array, offset: Array | float) -> Array: ...

    def gradient(self, x: Array, offset: Array | float) -> Array: ...


class Limits(Protocol):
    """g_{i,t}: `count` numbers at a point, each of whose sum over the nodes must be at most 0."""

    count: int

    def value(self, t: int, x: Array) -> Array: ...


class CostError(Exception):
    """The cost raised, or its answer is not a finite number."""


class Round:
    """The present round, as a method sees it."""

    def __init__(
        self,
        cost: Cost,
        directions: Series | Callable[[int], Series],
        *,
        omega: Constraint | None = None,
        noise: Callable[[int], Series] | None = None,
        limits: Limits | None = None,
        report: Callable[[str, str], None] = lambda kind, detail: None,
    ) -> None:
        """`directions(k)` and `noise(k)` give the draws for each round's k-th ζ and k-th value.

        `directions` may also be one series, which then serves for every k.
        """
        self.t = 0
        """The round's number."""
        self.step = 0.0
        """α_t"""
        self.phi: Array | float = 1.0
        """The node's φ: before mixing in `share`, and after it in `update`."""
        self.reading = Reading.NONE
        self.queries: Any = 0
        self.node = ""
        """The node's name."""
        self.place = 0
        """The node's place in the scenario's list of nodes."""
        self.owned: Integers | None = None
        """Where the nodes act on one shared thing, the coordinates of x that this node sets."""
        self.measured: float | None = None
        """There, in `update`: this round's cost, or None if there was no reading."""
        self.report = report
        """Logs and counts a kind of trouble that the method has noticed."""
        self._cost = cost
        self._omega = omega or Space(0)
        self._limits = limits
        self._directions = cache(directions if callable(directions) else lambda k: directions)
        self._noise = None if noise is None else cache(noise)
        self._values_drawn = 0
        self._unmeasured = False

    def _begin(self, t: int, step: float) -> None:
        self.t = t
        self.step = step
        self._unmeasured = self.owned is not None
        self.reading = Reading.NONE if self._unmeasured else self._cost.advance(t)
        self._values_drawn = 0
        self.measured = None

    def _measure(self, x: Array) -> None:
        """Take the cost that followed from acting on x."""
        self._unmeasured = False
        self.reading = self._cost.advance(self.t)
        if self.reading is Reading.NONE:
            return
        try:
            self.measured = float(self.cost(x))
        except CostError as error:
            self.reading = Reading.NONE
            self.report("cost", str(error))

    def direction(self, k: int = 0) -> Array:
        """ζ: this round's k-th seeded draw from the unit sphere, within Ω's plane."""
        return self._omega.along(self._directions(k)[self.t])

    def cost(self, x: Array, offset: Array | float = 0.0) -> Array:
        """The node's own cost at x, or at each of a stack of points."""
        if self.reading is Reading.NONE:
            if self._unmeasured:
                raise ValueError("the cost is measured after share(). Read it in update()")
            return np.zeros(x.shape[:-1])
        self.queries += x.size // x.shape[-1]
        values = _finite(self._cost.value(self._omega.confine(x), offset), "cost")
        return values if self._noise is None else self._noisy(values)

    def limits(self, x: Array) -> Array:
        """The node's own part of each shared limit, at one point x."""
        if self._limits is None:
            return np.zeros(0)
        if self.reading is Reading.NONE:
            return np.zeros(self._limits.count)
        return self._noisy(self._limits.value(self.t, self._omega.confine(x)))

    def sample(self) -> Sample | None:
        """The readings of the node's own sensor, where its cost rests on a real one."""
        sample: Sample | None = getattr(self._cost, "sample", None)
        return sample

    def _discovered(self) -> Discovered:
        return getattr(self._cost, "discovered", ())

    def gradient(self, x: Array) -> Array:
        """A subgradient of the node's own cost at x."""
        if self.reading is Reading.NONE:
            return np.zeros_like(x)
        return _finite(self._cost.gradient(x, 0.0), "gradient")

    def _noisy(self, values: Array) -> Array:
        if self._noise is None:
            return values
        first = self._values_drawn
        self._values_drawn += values.size // np.size(self.phi)  # a batch has a φ for each node
        draws = [self._noise(k)[self.t] for k in range(first, self._values_drawn)]
        return values + np.reshape(draws, values.shape)


def _finite(answer: Array, what: str) -> Array:
    total = answer.sum() if answer.ndim else answer
    if not math.isfinite(total):
        raise CostError(f"the {what} is {float(total)}")
    return answer
