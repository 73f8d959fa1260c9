"""The paper's Example III: recovering a sparse signal that changes less and less.

f_i = (‖z_i − C_i x‖² + γ‖x‖² + σ‖x‖₁) / n, with a new C_i and z_i = C_i ϖ + noise each round.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask, apply, dot
from phimesh.engine.core.draws import BLOCK_ROUNDS, Series, generator
from phimesh.engine.core.oracle import Reading
from phimesh.engine.core.pieces import Normals, piece_rounds
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.simplex import Simplex
from phimesh.engine.problem.base import Problem, Truth
from phimesh.optimise.problems.minimise import Quadratic


class SparseSignal:
    """ϖ_t. With probability 1/t one entry moves to a new index; all get noise of size 1/t."""

    def __init__(self, seed: int, dimension: int, support: int) -> None:
        self._seed = seed
        self._dimension = dimension
        self._size = support
        self._rewind()

    def _rewind(self) -> None:
        order = generator(self._seed, "support").permutation(self._dimension)
        self._order: list[int] = order.tolist()  # the support comes first
        self._values = [1.0] * self._size
        self._next = 0

    def block(self, index: int) -> Array:
        if index < self._next:
            self._rewind()
        while self._next < index:
            self._advance()
        return self._advance()

    def _advance(self) -> Array:
        rng = generator(self._seed, "signal", self._next)
        size = self._size
        order = self._order
        chances = rng.random((BLOCK_ROUNDS, 3)).tolist()
        jolts = rng.standard_normal((BLOCK_ROUNDS, size)).tolist()
        supports = []
        values = []
        for row, ((move, leaves, enters), jolt) in enumerate(zip(chances, jolts, strict=True)):
            supports.append(order[:size])
            values.append(self._values)
            t = self._next * BLOCK_ROUNDS + row + 1
            if move < 1 / t and size < len(order):
                old = int(leaves * size)
                new = size + int(enters * (len(order) - size))
                order[old], order[new] = order[new], order[old]
            moved = [value + change / t for value, change in zip(self._values, jolt, strict=True)]
            length = sum(value * value for value in moved) ** 0.5
            self._values = [value / length for value in moved]
        self._next += 1
        block = np.zeros((BLOCK_ROUNDS, self._dimension))
        np.put_along_axis(block, np.array(supports), np.array(values), axis=1)
        return block


class SparseCost:
    def __init__(self, problem: "Sparse", observations: Sequence[Series], batched: bool) -> None:
        self._problem = problem
        self._observations = observations
        self._batched = batched
        self._c = np.empty(0)
        self._z = np.empty(0)

    def advance(self, t: int) -> Reading:
        parts = [series[t] for series in self._observations]
        both = np.stack(parts) if self._batched else parts[0][0]
        self._c = both[..., :-1]
        self._z = both[..., -1]
        return Reading.FRESH

    def _residual(self, x: Array, offset: Array | float) -> Array:
        shift: Array = np.asarray(offset)[..., None]
        return dot(self._c, x[..., None, :]) + shift - self._z

    def value(self, x: Array, offset: Array | float) -> Array:
        residual = self._residual(x, offset)
        p = self._problem
        penalty: Array = p.ridge * dot(x, x) + p.lasso * np.abs(x).sum(axis=-1)
        return (dot(residual, residual) + penalty) / len(p.nodes)

    def gradient(self, x: Array, offset: Array | float) -> Array:
        fit = apply(self._c.swapaxes(-1, -2), self._residual(x, offset))
        p = self._problem
        gradient: Array = (2 * fit + 2 * p.ridge * x + p.lasso * np.sign(x)) / len(p.nodes)
        return gradient


@dataclass(eq=False)
class Sparse(Problem):
    dimension: int
    measurements: int
    support: int
    noise: float
    ridge: float
    lasso: float
    nodes: Sequence[str]
    seed: int
    omega: Constraint

    def __post_init__(self) -> None:
        self.signal = Series(SparseSignal(self.seed, self.dimension, self.support).block)
        self.observations = self._observe(self.nodes)

    @property
    def world(self) -> object:
        return self.seed, self.support

    def _observe(self, nodes: Sequence[str]) -> Series:
        """These nodes' [C | z]."""
        rounds = piece_rounds(len(self.nodes), self.dimension)
        streams = [(self.seed, "observation", node) for node in nodes]
        normals = Normals(streams, (self.measurements, self.dimension + 1), rounds)

        def make(index: int) -> Array:
            both = normals.piece(index)
            block, first = divmod(index * rounds, BLOCK_ROUNDS)
            signal = self.signal.block(block)[first : first + rounds]
            both[..., -1] = dot(both[..., :-1], signal[:, None, None]) + self.noise * both[..., -1]
            return both

        return Series(make, rounds)

    def write_out(self, keys: dict[str, Any]) -> None:
        keys["problem"] |= {"ridge": self.ridge, "lasso": self.lasso}

    def cost(self, node: int) -> SparseCost:
        return SparseCost(self, [self._observe([self.nodes[node]])], batched=False)

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> SparseCost:
        return SparseCost(trials[0], [trial.observations for trial in trials], batched=True)

    def objective(self, nodes: int) -> Callable[[Integers, Array], Array]:
        def total(rounds: Integers, x: Array) -> Array:
            both = self.observations.take(rounds.tolist()).reshape(len(x), -1, self.dimension + 1)
            residuals = apply(both[..., :-1], x) - both[..., -1]
            penalty: Array = self.ridge * dot(x, x) + self.lasso * np.abs(x).sum(axis=-1)
            return dot(residuals, residuals) / nodes + penalty

        return total

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        both = self.observations.take(rounds.tolist())
        if not live.all():
            both = both * live[:, :, None, None]
        both = both.reshape(len(rounds), -1, self.dimension + 1)
        gram = both.swapaxes(1, 2) @ both * (2 / len(self.nodes))
        part = live.mean(axis=1)
        ridge = 2 * self.ridge * part[:, None, None] * np.eye(self.dimension)
        total = Quadratic(gram[:, :-1, :-1] + ridge, gram[:, :-1, -1], self.lasso * part)
        # On a simplex ‖x‖₁ is the same everywhere, and thresholding would only distort the step.
        varying = Quadratic(total.a, total.b) if isinstance(self.omega, Simplex) else total
        optimum = varying.minimiser(total.descend(self.signal.take(rounds.tolist())), self.omega)
        return Truth(optimum, optimum, total.excess_over(optimum))
