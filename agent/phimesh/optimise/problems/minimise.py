"""Central solvers for x*_t. They serve scoring alone, and solve many rounds at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array, apply, dot
from phimesh.engine.core.sets import Constraint

TOLERANCE = 1e-12
MAX_ITERATIONS = 20_000
MAX_SWEEPS = 30


def _soft_threshold(z: Array, limit: Array) -> Array:
    return z - np.minimum(np.maximum(z, -limit), limit)


def minimise(
    gradient: Callable[[Array], Array],
    lipschitz: Array,
    start: Array,
    omega: Constraint,
    l1: Array | None = None,
) -> Array:
    """Minimise a smooth convex cost plus l1·‖x‖₁ over Ω, by FISTA with adaptive restarts.

    Thresholding and then projecting is the exact proximal step on a box, and on an l1 or l2 ball
    about 0.
    """
    step = 1 / np.maximum(lipschitz, 1e-12)[:, None]
    x = omega.project(start)
    y = x
    run = np.zeros(len(x))
    for _ in range(MAX_ITERATIONS):
        z = y - step * gradient(y)
        if l1 is not None:
            z = _soft_threshold(z, step * l1[:, None])
        z = omega.project(z)
        if np.abs(z - y).max() < TOLERANCE:
            return z
        run = np.where(dot(y - z, z - x) > 0, 0, run + 1)
        y = z + (run / (run + 3))[:, None] * (z - x)
        x = z
    return x


@dataclass(frozen=True)
class Quadratic:
    """F_t(x) = ½ xᵀAx − bᵀx + l1·‖x‖₁ + a constant, for T rounds."""

    a: Array
    b: Array
    l1: Array | None = None

    def gradient(self, x: Array) -> Array:
        return apply(self.a, x) - self.b

    def minimiser(self, start: Array, omega: Constraint) -> Array:
        largest = np.abs(self.a).sum(axis=-1).max(axis=-1)  # Gershgorin's bound
        return minimise(self.gradient, largest, start, omega, self.l1)

    def descend(self, start: Array) -> Array:
        """A head start for `minimiser`: coordinate descent, which ignores Ω.

        Where A is near its diagonal, it arrives in half the time.
        """
        diagonal = np.maximum(np.einsum("tii->it", self.a), 1e-12)
        # Rounds go last, so that each operation runs along contiguous memory.
        a = np.ascontiguousarray(self.a.transpose(1, 2, 0) / diagonal[:, None])
        b = self.b.T / diagonal
        x = start.T.copy()
        threshold = (0 if self.l1 is None else self.l1) / diagonal
        for _ in range(MAX_SWEEPS):
            before = x.copy()
            for i, limit in enumerate(threshold):
                free = x[i] + b[i] - np.einsum("jt,jt->t", a[i], x)
                x[i] = _soft_threshold(free, limit)
            if np.abs(x - before).max() < TOLERANCE:
                break
        return np.ascontiguousarray(x.T)

    def excess_over(self, optimum: Array) -> Callable[[Array], Array]:
        """Expanded about x*, so that a tiny regret is not lost between two large costs."""
        slope = self.gradient(optimum)[:, None]
        optimum = optimum[:, None]

        def excess(x: Array) -> Array:
            away = x - optimum
            smooth = dot(away @ self.a / 2 + slope, away)
            if self.l1 is None:
                return smooth
            rough: Array = (np.abs(x) - np.abs(optimum)).sum(axis=-1)
            return smooth + self.l1[:, None] * rough

        return excess
