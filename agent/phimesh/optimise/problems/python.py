"""A cost that the user wrote."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache, partial
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.draws import generator
from phimesh.engine.core.oracle import CostError, Reading
from phimesh.engine.errors import InputError, describe
from phimesh.engine.problem.base import Problem, Truth

UserFunction = Callable[..., Any]


class Draws(Enum):
    """What the calls of a cost in one round get from their `rng`."""

    NONE = auto()  # the cost takes none
    FRESH = auto()
    SAME = auto()


class NotANumber(CostError):
    """The function gave an answer, but of the wrong type or shape."""


def call(function: UserFunction, node: str, t: int, x: Array, shape: tuple[int, ...]) -> Array:
    """Call with a copy of x, so that a function which writes into it does no harm."""
    try:
        answer = function(node, t, x.copy())
        if hasattr(answer, "__await__"):
            from phimesh.engine.problem.awaiting import wait_for

            answer = wait_for(answer)
    except Exception as error:
        raise CostError(describe(error)) from error
    try:
        return np.array(answer, dtype=np.float64).reshape(shape)
    except Exception as error:
        found = f"an array of shape {answer.shape}" if hasattr(answer, "shape") else repr(answer)
        wanted = f"an array of shape {shape}" if shape else "one number"
        raise NotANumber(f"it returned {found:.60}, and not {wanted}") from error


def wants_rng(function: UserFunction, positional: int = 3) -> bool:
    """Whether it has a parameter `rng` that nothing else fills."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # compiled code may have no signature
        return False
    rng = parameters.get("rng")
    return bool(rng and rng.default is rng.empty and "rng" not in list(parameters)[:positional])


def with_rng(function: UserFunction, seed: int, stream: str, remembered: int) -> UserFunction:
    """Each node has a generator for each round, so a restart or another engine draws the same.

    With none `remembered`, each call starts it anew, and so all points get the same draws.
    """
    if not wants_rng(function):
        return function
    rng = lru_cache(remembered)(partial(generator, seed, stream))
    return lambda node, t, x: function(node, t, x, rng=rng(node, t))


class PythonCost:
    def __init__(self, node: str, cost: UserFunction, gradient: UserFunction | None) -> None:
        self._node = node
        self._cost = cost
        self._gradient = gradient
        self._t = 0
        self._has_answered = False

    def advance(self, t: int) -> Reading:
        self._t = t
        return Reading.FRESH

    def value(self, x: Array, offset: Array | float) -> Array:
        if x.ndim > 1:
            return np.array([self.value(point, offset) for point in x])
        try:
            value = call(self._cost, self._node, self._t, x, ())
        except NotANumber as error:
            if self._has_answered:
                raise
            raise InputError(
                f"problem.cost: for node {self._node}, {error}. Return one number, such as a sum "
                "of squares, or None where there is no value."
            ) from None
        self._has_answered = True
        return value

    def gradient(self, x: Array, offset: Array | float) -> Array:
        if self._gradient is None:
            raise InputError("this method needs a gradient: set problem.gradient.")
        if x.ndim > 1:
            return np.array([self.gradient(point, offset) for point in x])
        return call(self._gradient, self._node, self._t, x, x.shape)


@dataclass(eq=False)
class Python(Problem):
    has_sensor = False
    seeded = False
    moves = False
    scores_objective = False
    may_be_slow = True

    dimension: int
    nodes: Sequence[str]
    function: UserFunction
    gradient: UserFunction | None
    optimum: UserFunction | None
    seed: int
    same_draws: bool = False

    def __post_init__(self) -> None:
        self.has_gradient = self.gradient is not None
        self._scored = with_rng(self.function, self.seed, "score", 0)
        self._knows_live = (
            self.optimum is not None and "live" in inspect.signature(self.optimum).parameters
        )

    @property
    def draws(self) -> Draws:
        if not wants_rng(self.function):
            return Draws.NONE
        return Draws.SAME if self.same_draws else Draws.FRESH

    def cost(self, node: int) -> PythonCost:
        return PythonCost(self.nodes[node], *self._functions())

    def _functions(self) -> tuple[UserFunction, UserFunction | None]:
        remembered = 0 if self.same_draws else 1
        cost = with_rng(self.function, self.seed, "cost", remembered)
        if self.gradient is None:
            return cost, None
        return cost, with_rng(self.gradient, self.seed, "gradient", remembered)

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        if self.optimum is None:
            return Truth()
        times: list[int] = rounds.tolist()
        # An optimum of the whole network must be compared with the whole network's cost.
        teams = [
            [node for node, up in zip(self.nodes, row, strict=True) if up or not self._knows_live]
            for row in live.tolist()
        ]
        optimum = np.array(
            [self._solve(self.optimum, *at) for at in zip(times, teams, strict=True)]
        )

        def excess(x: Array) -> Array:
            points = np.concatenate([optimum[:, None], x], axis=1)
            totals: Array = np.array(list(map(self._totals, teams, times, points)))
            return totals[:, 1:] - totals[:, :1]

        return Truth(optimum, optimum, excess)

    def _solve(self, optimum: UserFunction, t: int, team: list[str]) -> Array:
        try:
            answer = optimum(t, live=team) if self._knows_live else optimum(t)
            return np.array(answer, dtype=np.float64).reshape(self.dimension)
        except Exception as error:
            raise InputError(
                f"problem.optimum failed in round {t}: {type(error).__name__}: {error}. "
                f"It must return {self.dimension} numbers."
            ) from error

    def _totals(self, team: list[str], t: int, points: Array) -> Array:
        return np.array([self._total(team, t, point) for point in points])

    def _total(self, team: list[str], t: int, x: Array) -> float:
        """F_t(x), or NaN where a cost fails: that round then adds no regret."""
        if np.isnan(x[0]):
            return np.nan
        try:
            return sum(float(call(self._scored, node, t, x, ())) for node in team)
        except CostError:
            return np.nan
