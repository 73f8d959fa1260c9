"""A user's cost that takes many points in one call, so that its trials can be batched."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import generator
from phimesh.engine.core.oracle import CostError, Reading
from phimesh.engine.core.sets import Constraint
from phimesh.engine.errors import InputError
from phimesh.optimise.problems.python import Python, PythonCost, UserFunction, call, wants_rng


def _on_rows(function: UserFunction, node: str, t: int, x: Array, each: tuple[int, ...]) -> Array:
    """The function always gets a (k, m) array, even for one point."""
    return call(function, node, t, x.reshape(-1, x.shape[-1]), (*x.shape[:-1], *each))


class ArrayCost(PythonCost):
    def value(self, x: Array, offset: Array | float) -> Array:
        return _on_rows(self._cost, self._node, self._t, x, ())

    def gradient(self, x: Array, offset: Array | float) -> Array:
        if self._gradient is None:
            return super().gradient(x, offset)
        return _on_rows(self._gradient, self._node, self._t, x, x.shape[-1:])


class AllCosts:
    """One call for each node, with its points in all trials."""

    def __init__(self, costs: Sequence[ArrayCost]) -> None:
        self._costs = costs

    def advance(self, t: int) -> Reading:
        for cost in self._costs:
            cost.advance(t)
        return Reading.FRESH

    def value(self, x: Array, offset: Array | float) -> Array:
        values = np.empty(x.shape[:-1])
        for i, cost in enumerate(self._costs):
            values[..., i] = cost.value(x[..., i, :], offset)
        return values

    def gradient(self, x: Array, offset: Array | float) -> Array:
        gradients = np.empty(x.shape)
        for i, cost in enumerate(self._costs):
            gradients[..., i, :] = cost.gradient(x[..., i, :], offset)
        return gradients


class PythonOnArrays(Python):
    def cost(self, node: int) -> ArrayCost:
        return ArrayCost(self.nodes[node], *self._functions())

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> AllCosts | None:
        if any(f and wants_rng(f) for f in (trials[0].function, trials[0].gradient)):
            return None  # each trial has draws of its own
        return AllCosts([trials[0].cost(node) for node in range(len(trials[0].nodes))])

    def _totals(self, team: list[str], t: int, points: Array) -> Array:
        totals = np.full(len(points), np.nan)
        known = ~np.isnan(points[:, 0])
        try:
            totals[known] = sum(_on_rows(self._scored, i, t, points[known], ()) for i in team)
        except CostError:
            if len(points) > 1:  # one bad point must not cost the others their regret
                return np.concatenate([self._totals(team, t, point[None]) for point in points])
        return totals

    def check(self, omega: Constraint) -> None:
        """Code that is written for one point often runs on many, and gives wrong numbers."""
        shape = 4 if self.dimension == 3 else 3, self.dimension  # so that swapped axes show
        spread = np.minimum(omega.half_widths, 1.0) / 2
        points = omega.project(omega.center + spread * generator(0).uniform(-1, 1, shape))
        cost, gradient = self._functions()
        answers = [("cost", cost, ()), ("gradient", gradient, (self.dimension,))]
        for key, function, each in answers:
            if function and (flaw := _flaw(function, self.nodes[0], points, each)):
                raise InputError(
                    f"problem.batched: given {len(points)} points as the rows of x, problem.{key} "
                    f"{flaw}. It must return a result for each row: index with x[:, 0] and sum "
                    "along axis=1. Or remove problem.batched."
                )


def _flaw(function: UserFunction, node: str, points: Array, each: tuple[int, ...]) -> str | None:
    def one_by_one() -> Array:
        return np.array([_on_rows(function, node, 0, point, each) for point in points])

    try:
        together = _on_rows(function, node, 0, points, each)
    except CostError as error:
        try:
            one_by_one()
        except CostError:
            try:
                call(function, node, 0, points[0], each)
            except CostError:
                return None  # it fails here however it is called, which a run reports and survives
        return f"fails with {error}"
    try:
        alone = one_by_one()
        again = one_by_one()
    except CostError as error:
        return f"works, but given one row it fails with {error}"
    repeatable = np.array_equal(alone, again, equal_nan=True)  # it may draw its own noise
    if repeatable and not np.allclose(together, alone, rtol=1e-5, atol=1e-9, equal_nan=True):
        return "gives other numbers than for each point alone"
    return None
