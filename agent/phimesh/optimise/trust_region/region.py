"""Ω in the search's own units, in which every coordinate is of about the same size."""

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.base import SetKeys
from phimesh.engine.core.sets.projection import Clip, ProjectionKeys
from phimesh.engine.core.sets.space import SpaceKeys

# For each coordinate, how far a start's sizes may differ by chance, from each other and from 1.
CHANCE_SPREAD = 1e3


def unlimited_coordinates(keys: SetKeys, dimension: int) -> Mask:
    """Those that lack a limit, in a set whose coordinates may each be scaled by itself."""
    if isinstance(keys, ProjectionKeys) and isinstance(keys.project, Clip):
        return np.isinf(keys.project.upper - keys.project.lower)
    return np.full(dimension, isinstance(keys, SpaceKeys))


def units_for(omega: Constraint, start: Array, unlimited: Mask) -> Array:
    """Ω's half-widths. A coordinate with no limit has the size of its start, if that is telling."""
    telling = unlimited & (start != 0)
    sizes = np.append(np.abs(start[telling]), 1)
    if sizes.max() <= CHANCE_SPREAD * len(start) * sizes.min():
        return omega.units
    return np.where(telling, np.abs(start), omega.units)


class Region:
    def __init__(self, omega: Constraint, units: Array) -> None:
        self._omega = omega
        self._units = units
        self._is_rescaled = not np.array_equal(units, omega.units)
        self.bounds = np.array(omega.bounds) / units

    def in_omega(self, x: Array) -> Array:
        """In the user's units."""
        return self._omega.project(x * self._units)

    def project(self, x: Array) -> Array:
        point = x * self._units
        return x + (self._omega.project(point) - point) / self._units  # exactly x, if it is inside

    def size(self, x: Array) -> float:
        return 1.0 if self._omega.bounded else max(float(np.abs(x).max()), 1.0)

    def sizes(self, x: Array) -> Array:
        """One for each coordinate. They differ only where the start gave the units."""
        if self._is_rescaled:
            return np.maximum(np.abs(x), 1)
        return np.full(len(x), self.size(x))

    def scattered(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Points all over Ω, and at every scale around x."""
        away = rng.uniform(-1, 1, (count, len(x)))
        if self._omega.bounded:
            points = self.bounds.mean(axis=0) + away
            nearer = 1 - 10 ** rng.uniform(-4, 0, away[::2, :1].shape)
            points[::2] -= (points[::2] - x) * nearer
            return self.project(points)
        moves = away * (self.sizes(x) * 10 ** rng.uniform(-3, 6, (count, 1)))
        if self._is_rescaled:  # a tiny start may only have been a way to write 0
            usual = np.where(self._units < 1, 1 / self._units, 0)
            moves[::2] = away[::2] * usual * 10 ** rng.uniform(-6, 0, away[::2, :1].shape)
        return self.project(x + moves)
