"""The paper's Example II: sensors that each see one linear mix of some sinusoidal targets.

x holds each target's position and velocity, and f_i = ½ (C_i x − y_i)².
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask, apply, dot, outer
from phimesh.engine.core.draws import BLOCK_ROUNDS, Series, normals
from phimesh.engine.core.oracle import Reading
from phimesh.engine.core.sets import Constraint
from phimesh.engine.problem.base import Problem, Truth
from phimesh.optimise.problems.minimise import Quadratic

MAX_CONDITION = 5.0
MAX_DRAWS = 2000


def draw_sensors(nodes: int, dimension: int, rng: np.random.Generator) -> Array:
    """Standard normal rows, drawn again until C is well conditioned; else the best draw."""
    best = np.empty(0)
    best_condition = np.inf
    for _ in range(MAX_DRAWS):
        rows = rng.standard_normal((nodes, dimension))
        if (condition := np.linalg.cond(rows)) < best_condition:
            best = rows
            best_condition = condition
        if best_condition <= MAX_CONDITION:
            break
    return best


class TargetCost:
    def __init__(self, row: Array, readings: Series) -> None:
        self._row = row
        self._readings = readings
        self._y = np.zeros(())

    def advance(self, t: int) -> Reading:
        self._y = self._readings[t]
        return Reading.FRESH

    def value(self, x: Array, offset: Array | float) -> Array:
        residual = dot(self._row, x) + offset - self._y
        return residual * residual / 2

    def gradient(self, x: Array, offset: Array | float) -> Array:
        return (dot(self._row, x) + offset - self._y)[..., None] * self._row


@dataclass(eq=False)
class Targets(Problem):
    amplitude: Array
    frequency: Array
    phase: Array
    sensors: Array
    noise: float
    nodes: Sequence[str]
    rate_hz: float
    seed: int
    omega: Constraint

    def __post_init__(self) -> None:
        self.dimension = 2 * len(self.amplitude)
        self._all = self._all_readings()

    @property
    def position(self) -> Sequence[int]:
        return range(0, self.dimension, 2)

    @property
    def world(self) -> object:
        return np.stack([self.amplitude, self.frequency, self.phase]).round(9).tolist()

    def _state(self, rounds: Integers) -> Array:
        angle = self.frequency * (rounds[:, None] / self.rate_hz) + self.phase
        pair = self.amplitude * np.sin(angle), self.frequency * self.amplitude * np.cos(angle)
        return np.stack(pair, axis=-1).reshape(len(rounds), -1)

    def _readings(self, node: int) -> Series:
        noise = normals(self.seed, ("noise", self.nodes[node]))

        def make(index: int) -> Array:
            state = self._state(index * BLOCK_ROUNDS + np.arange(BLOCK_ROUNDS))
            exact = dot(state, self.sensors[node])
            return exact + self.noise * noise.block(index) if self.noise else exact

        return Series(make)

    def _all_readings(self) -> Series:
        return Series.stack([self._readings(node) for node in range(len(self.nodes))])

    def write_out(self, keys: dict[str, Any]) -> None:
        for key in ("amplitude", "frequency", "phase", "sensors"):
            keys["problem"][key] = getattr(self, key).tolist()
        keys["problem"]["speed"] = 1.0  # it is in the frequencies now

    def cost(self, node: int) -> TargetCost:
        return TargetCost(self.sensors[node], self._readings(node))

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> TargetCost:
        rows = np.stack([trial.sensors for trial in trials])
        return TargetCost(rows, Series.stack([trial._all for trial in trials]))

    def objective(self, nodes: int) -> Callable[[Integers, Array], Array]:
        def total(rounds: Integers, x: Array) -> Array:
            residuals = x @ self.sensors.T - self._all.take(rounds.tolist())
            return dot(residuals, residuals) / 2

        return total

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        state = self._state(rounds)
        a = np.tensordot(live, outer(self.sensors), axes=1)
        if self.noise:
            b = (live * self._all.take(rounds.tolist())) @ self.sensors
            # With too few live sensors there are many minimisers: take the one nearest the truth.
            nearest = state + apply(np.linalg.pinv(a, 1e-10, hermitian=True), b - apply(a, state))
        else:
            b = apply(a, state)
            nearest = state
        total = Quadratic(a, b)
        inside = np.array_equal(self.omega.project(nearest), nearest)
        optimum = nearest if inside else total.minimiser(nearest, self.omega)
        return Truth(state, optimum, total.excess_over(optimum))
