"""The limits that the nodes share, as the user wrote them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.oracle import CostError
from phimesh.engine.core.user_code import BadAnswer, ask, place_of
from phimesh.engine.errors import InputError

MAX_LIMITS = 300


@dataclass(eq=False)
class OwnLimits:
    """One node's part of each limit."""

    function: Callable[..., Any]
    node: str
    count: int

    def value(self, t: int, x: Array) -> Array:
        try:
            return ask(self.function, (self.count,), self.node, t, x.copy())
        except BadAnswer as error:
            raise CostError(f"problem.inequality: {error}") from error


def count_limits(function: Callable[..., Any], nodes: Sequence[str], x: Array) -> int:
    """Ask each node once. That also finds a broken function before the run starts."""
    shape = None
    for node in nodes:
        try:
            shape = (len(ask(function, shape, node, 0, x.copy())),)
        except BadAnswer as error:
            raise InputError(
                f"problem.inequality: for node {node} at the first decision, {error}. It must take "
                "(node, t, x), and return as many finite numbers for every node."
            ) from error
    assert shape is not None
    if not 1 <= shape[0] <= MAX_LIMITS:
        raise InputError(
            f"problem.inequality: {place_of(function)} returned {shape[0]} numbers. "
            f"Give 1 to {MAX_LIMITS} limits."
        )
    return shape[0]


def limit_totals(limits: Sequence[OwnLimits], rounds: Integers, x: Array) -> Array:
    """For scoring: Σ_i g_i,t(x_i) over the live nodes, or NaN in a round where one fails."""
    totals = np.zeros((len(rounds), limits[0].count))
    for total, t, points in zip(totals, rounds.tolist(), x, strict=True):
        try:
            for own, point in zip(limits, points, strict=True):
                if not np.isnan(point[0]):
                    total += own.value(t, point)
        except CostError:
            total[:] = np.nan
    return totals
