"""The nearest point of Ω in a learnt metric, from nothing but Euclidean projections."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from phimesh.engine.core.arrays import Array, norm

MAX_PROJECTIONS = 40
NEGLIGIBLE = 1e-6


class Walls:
    """Ω around x, in the coordinates z of the points x + axes·z.

    This is Kelley's cutting-plane method. Projecting a point from outside shows a plane that has
    all of Ω on one side, and the nearest point is found again within all the planes so far.
    """

    def __init__(
        self, project: Callable[[Array], Array], bounds: Array, x: Array, axes: Array
    ) -> None:
        self._project = project
        self._bounds = bounds
        self._x = x
        self._axes = axes
        self._inverse = np.linalg.inv(axes)
        self._normals = np.empty((0, len(x)))
        self._distances = np.empty(0)

    def nearest(self, z: Array, tolerance: float) -> Array:
        """A point of Ω that comes nearer to z than x is, by all but this part of what any can."""
        best = self._x
        gain = 0.0
        goal = z
        for k in range(MAX_PROJECTIONS):
            if k % 2:  # planes close in slowly on a curved wall, where a gradient step does well
                downhill = (z - self._inverse @ (best - self._x)) @ self._inverse
                point = best + self._safe_step * downhill
            else:
                point = self._x + self._axes @ goal
            inside = self._project(point)
            at = self._inverse @ (inside - self._x)
            # |z|² − |z − at|², without the cancellation
            if (found := float(at @ (2 * z - at))) > gain:
                best = inside
                gain = found
            if (1 - tolerance) * goal @ (2 * z - goal) - gain < NEGLIGIBLE:
                break
            if (inside != point).any():
                self._cut(point, inside)
                if (move := self._into_planes(z)) is None:
                    break
                goal = z + move
        return best

    @cached_property
    def _safe_step(self) -> float:
        return float(np.linalg.norm(self._inverse, 2) ** -2)

    def _cut(self, point: Array, inside: Array) -> None:
        lower, upper = self._bounds
        low = point < lower
        high = point > upper
        outward = point - inside
        normals = np.vstack([outward @ self._axes, -self._axes[low], self._axes[high]])
        gaps = [[outward @ (inside - self._x)], (self._x - lower)[low], (upper - self._x)[high]]
        self._normals = np.vstack([self._normals, normals / norm(normals)[:, None]])
        distances = np.maximum(np.concatenate(gaps), 0) / norm(normals)
        self._distances = np.append(self._distances, distances)

    def _into_planes(self, z: Array) -> Array | None:
        """Least distance programming: Lawson and Hanson, Solving Least Squares Problems, ch. 23."""
        from scipy.optimize import nnls  # only a search that meets a wall pays for loading it

        excess = (self._normals @ z - self._distances) / norm(z)
        matrix = np.vstack([-self._normals.T, excess])
        last = np.eye(1, len(z) + 1, len(z))[0]
        try:
            residual = matrix @ nnls(matrix, last)[0] - last
        except RuntimeError:  # the planes are too nearly parallel
            return None
        return residual[:-1] * (norm(z) / -residual[-1]) if residual[-1] < -0.1 else None
