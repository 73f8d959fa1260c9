"""`l1`: the points whose coordinates' distances from a centre add up to at most a radius."""

import math
from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, vector
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys
from phimesh.engine.core.sets.simplex import onto_simplex
from phimesh.engine.field_types import Numbers, Positive


class L1Ball(Constraint):
    def __init__(self, center: Array, radius: float) -> None:
        self.center = center
        self.radius = radius

    @property
    def half_widths(self) -> Array:
        return np.full_like(self.center, self.radius)

    @property
    def inner_radius(self) -> float:
        return self.radius / math.sqrt(len(self.center))

    def project(self, x: Array) -> Array:
        away = x - self.center
        sizes = np.abs(away)
        on_surface = self.center + np.sign(away) * onto_simplex(sizes, self.radius)
        return np.where(sizes.sum(axis=-1, keepdims=True) > self.radius, on_surface, x)

    def shrink(self, xi: float) -> "L1Ball":
        return L1Ball(self.center, (1 - xi) * self.radius)


class L1Keys(SetKeys):
    kind: Literal["l1"]
    center: Numbers = 0.0
    radius: Positive

    def build(self, dimension: int, load: Loader) -> L1Ball:
        return L1Ball(vector(self.center, dimension, "constraint.center"), self.radius)
