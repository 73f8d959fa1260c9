"""What every constraint set Ω offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.field_types import Code, Section

Loader: TypeAlias = Callable[[Code, str], Callable[..., Any]]
"""Finds a user's function, given what the scenario says and the key that says it."""


class Constraint(ABC):
    """A closed convex set. Points may have any leading axes."""

    center: Array
    """The default first decision, and the point that `shrink` contracts towards."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest point of Ω."""

    def shrink(self, xi: float) -> "Constraint":
        """(1 − ξ)Ω, about the centre: the paper's origin need not lie inside Ω.

        A set of no known size stays as it is.
        """
        return self

    @property
    def half_widths(self) -> Array:
        """How far Ω reaches from its centre along each axis: infinite where that is not known."""
        return np.full_like(self.center, np.inf)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest corner of a box around Ω."""
        return self.center - self.half_widths, self.center + self.half_widths

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.half_widths).all())

    @property
    def units(self) -> Array:
        """A length for each coordinate, dividing by which changes no projection."""
        return self.half_widths if self.bounded else np.ones_like(self.center)

    @property
    def inner_radius(self) -> float:
        """r: the radius of the largest ball about the centre that fits, within Ω's own plane."""
        return float(self.half_widths.min())

    @property
    def freedom(self) -> int:
        """The number of independent directions in which a point of Ω can move."""
        return len(self.center)

    def along(self, direction: Array) -> Array:
        """Turns a uniform unit vector into one that is uniform among Ω's own directions."""
        return direction

    def confine(self, query: Array) -> Array:
        """Where to ask for a cost, in a set whose queries `shrink` alone cannot keep inside."""
        return query


class SetKeys(Section):
    """A [constraint] table. Each kind names itself in a first field, `kind`."""

    @abstractmethod
    def build(self, dimension: int, load: Loader) -> Constraint: ...
