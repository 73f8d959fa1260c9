"""`python`: a set that is known only through the user's projection onto it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys
from phimesh.engine.core.user_code import BadAnswer, ask, place_of
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Code

# Wide enough for a projection that is itself found by iterating.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Clip:
    """The projection onto a box in which a coordinate may be fixed, or have no limit."""

    lower: Array
    upper: Array

    def __call__(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)


class Projection(Constraint):
    """With no known size it cannot be shrunk, so each query is projected instead."""

    def __init__(self, function: Callable[..., Any], dimension: int) -> None:
        self._function = function
        self.center = self.project(np.zeros(dimension))

    @property
    def units(self) -> Array:
        if not isinstance(clip := self._function, Clip):
            return super().units
        half = (clip.upper - clip.lower) / 2
        return np.where((half > 0) & (half < np.inf), half, np.maximum(np.abs(self.center), 1))

    def project(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.array([self.project(point) for point in x])
        if not np.isfinite(x).all():
            return x  # the method has diverged, which is no fault of the projection
        try:
            return ask(self._function, x.shape, x.copy())
        except BadAnswer as error:
            where = np.array2string(x, precision=4, threshold=8, separator=", ")
            raise InputError(
                f"constraint.project: at x = {where}, {error}. It must take x, and return the "
                "nearest point of Ω."
            ) from error

    def confine(self, query: Array) -> Array:
        return self.project(query)


class ProjectionKeys(SetKeys):
    kind: Literal["python"]
    project: Code

    def build(self, dimension: int, load: Loader) -> Projection:
        function = load(self.project, "constraint.project")
        omega = Projection(function, dimension)
        for point in omega.center, *omega.project(np.outer([1, -1], np.ones(dimension))):
            if norm(omega.project(point) - point) > TOLERANCE * (1 + norm(point)):
                raise InputError(
                    f"constraint.project: {place_of(function)} moves a point that it has itself "
                    "returned. A projection must leave the points of Ω where they are."
                )
        return omega
