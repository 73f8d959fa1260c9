"""`simplex`: shares that are at least 0 and add up to a total."""

import math
from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Positive


def onto_simplex(x: Array, total: float) -> Array:
    """Lower all coordinates by one amount, stopping each at 0, so that they add up to `total`."""
    x = x - x.max(axis=-1, keepdims=True)  # or a far point would swallow `total` in rounding
    largest_first = np.sort(x, axis=-1)[..., ::-1]
    # The amount, if just the k largest stay above 0. The right k gives the greatest.
    amounts = (largest_first.cumsum(axis=-1) - total) / np.arange(1, x.shape[-1] + 1)
    lowered: Array = np.maximum(x - amounts.max(axis=-1, keepdims=True), 0)
    return lowered


class Simplex(Constraint):
    """It has no interior, so directions are drawn within its plane."""

    def __init__(self, dimension: int, total: float, least: float = 0.0) -> None:
        self.center = np.full(dimension, total / dimension)
        self._total = total
        self._least = least
        self._spare = total - dimension * least

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower = np.full_like(self.center, self._least)
        return lower, lower + self._spare

    @property
    def half_widths(self) -> Array:
        return self.bounds[1] - self.center

    @property
    def freedom(self) -> int:
        return len(self.center) - 1

    @property
    def inner_radius(self) -> float:
        return self._spare / math.sqrt(len(self.center) * self.freedom)

    def project(self, x: Array) -> Array:
        return self._least + onto_simplex(x, self._spare)

    def shrink(self, xi: float) -> "Simplex":
        m = len(self.center)
        return Simplex(m, self._total, self._least + xi * self._spare / m)

    def along(self, direction: Array) -> Array:
        level: Array = direction - direction.mean(axis=-1, keepdims=True)
        return level / norm(level)[..., None]

    def confine(self, query: Array) -> Array:
        return np.maximum(query, 0)  # a cost may take a share's root, and −1e-17 has none


class SimplexKeys(SetKeys):
    kind: Literal["simplex"]
    total: Positive = 1.0

    def build(self, dimension: int, load: Loader) -> Simplex:
        if dimension < 2:
            raise InputError(
                "constraint.kind: a simplex in one coordinate is a single point. Use a box."
            )
        return Simplex(dimension, self.total)
