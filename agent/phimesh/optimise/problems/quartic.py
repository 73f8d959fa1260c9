"""The paper's Example I.

f_i = i/84 x₁⁴ + (i−1)/15 (x₁² + x₂²) + (2i+1)/4 x₁ − 2(i−3)/3 arctan(t/10) x₂, with i from 1.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.oracle import Reading
from phimesh.engine.core.sets import Constraint
from phimesh.engine.problem.base import Problem, Truth
from phimesh.optimise.problems.minimise import minimise


def _coefficients(i: Any) -> tuple[Any, ...]:
    return i / 84, (i - 1) / 15, (2 * i + 1) / 4, 2 * (i - 3) / 3


class QuarticCost:
    """a x₁⁴ + b (x₁² + x₂²) + c x₁ − d ħ x₂. A sum of such costs has the same form."""

    def __init__(self, coefficients: Sequence[Any], h: Array | float = 0.0) -> None:
        self._a, self._b, self._c, self._d = coefficients
        self._h = h

    def advance(self, t: int) -> Reading:
        self._h = math.atan(t / 10)
        return Reading.FRESH

    def value(self, x: Array, offset: Array | float = 0.0) -> Array:
        u = x[..., 0][()]  # [()] makes a scalar of a single point's coordinate
        v = x[..., 1][()]
        value: Array = (
            (self._a * u * u + self._b) * u * u
            + self._c * u
            + (self._b * v - self._d * self._h) * v
        )
        return value

    def gradient(self, x: Array, offset: Array | float = 0.0) -> Array:
        u = x[..., 0]
        v = x[..., 1]
        along_u = (4 * self._a * u * u + 2 * self._b) * u + self._c
        return np.stack([along_u, 2 * self._b * v - self._d * self._h], axis=-1)


class Quartic(Problem):
    has_sensor = False
    seeded = False
    dimension = 2

    def __init__(self, nodes: int, omega: Constraint) -> None:
        self._all = _coefficients(np.arange(1.0, nodes + 1))
        self._omega = omega

    def cost(self, node: int) -> QuarticCost:
        return QuarticCost(_coefficients(node + 1))

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> QuarticCost:
        return QuarticCost(trials[0]._all)

    def objective(self, nodes: int) -> Callable[[Integers, Array], Array]:
        summed = [part.sum() for part in self._all]
        return lambda rounds, x: QuarticCost(summed, np.arctan(rounds / 10)).value(x)

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        summed = [live @ part for part in self._all]
        h = np.arctan(rounds / 10)
        start = np.stack([np.full_like(h, -2), h], axis=-1)  # x* of the paper's six nodes
        omega = self._omega
        # A set of no known size is taken to keep x₁ near its free optimum, or near Ω's centre.
        free = np.cbrt(summed[2] / (4 * summed[0]))
        reach = omega.half_widths[0] if omega.bounded else 2 * (free + np.abs(omega.center).max())
        curvature = 12 * summed[0] * (abs(omega.center[0]) + reach) ** 2 + 2 * summed[1]
        optimum = minimise(QuarticCost(summed, h).gradient, curvature, start, omega)
        total = QuarticCost([part[:, None] for part in summed], h[:, None])
        return Truth(optimum, optimum, lambda x: total.value(x) - total.value(optimum[:, None]))
