"""`ball`: the points within a Euclidean distance of a centre."""

from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, norm, vector
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys
from phimesh.engine.field_types import Numbers, Positive


class Ball(Constraint):
    def __init__(self, center: Array, radius: float) -> None:
        self.center = center
        self.radius = radius

    @property
    def half_widths(self) -> Array:
        return np.full_like(self.center, self.radius)

    def project(self, x: Array) -> Array:
        away = x - self.center
        length = norm(away)[..., None]
        on_surface = self.center + away * (self.radius / np.maximum(length, self.radius))
        return np.where(length > self.radius, on_surface, x)

    def shrink(self, xi: float) -> "Ball":
        return Ball(self.center, (1 - xi) * self.radius)


class BallKeys(SetKeys):
    kind: Literal["ball"]
    center: Numbers = 0.0
    radius: Positive

    def build(self, dimension: int, load: Loader) -> Ball:
        return Ball(vector(self.center, dimension, "constraint.center"), self.radius)
