"""`box`: a lower and an upper limit on each coordinate."""

from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, vector
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Numbers


class Box(Constraint):
    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower = lower
        self.upper = upper
        self.center = (lower + upper) / 2

    @property
    def half_widths(self) -> Array:
        return (self.upper - self.lower) / 2

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def shrink(self, xi: float) -> "Box":
        margin = xi * self.half_widths
        return Box(self.lower + margin, self.upper - margin)


class BoxKeys(SetKeys):
    kind: Literal["box"]
    lower: Numbers
    upper: Numbers

    def build(self, dimension: int, load: Loader) -> Box:
        lower = vector(self.lower, dimension, "constraint.lower")
        upper = vector(self.upper, dimension, "constraint.upper")
        if (lower >= upper).any():
            k = int((lower >= upper).argmax())
            raise InputError(
                f"constraint.lower: Ω is empty or flat: x{k + 1} runs from {lower[k]:g} to "
                f"{upper[k]:g}. Make lower less than upper."
            )
        return Box(lower, upper)
