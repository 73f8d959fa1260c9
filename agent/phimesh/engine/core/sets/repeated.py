"""Ω for several tags: the set of one tag, once for each."""

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.sets.base import Constraint


class Repeated(Constraint):
    def __init__(self, one: Constraint, count: int) -> None:
        self.one = one
        self.count = count
        self.center = np.tile(one.center, count)

    def _by_tag(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-1], self.count, -1)

    def project(self, x: Array) -> Array:
        return self.one.project(self._by_tag(x)).reshape(x.shape)

    def shrink(self, xi: float) -> "Repeated":
        return Repeated(self.one.shrink(xi), self.count)

    @property
    def half_widths(self) -> Array:
        return np.tile(self.one.half_widths, self.count)

    @property
    def inner_radius(self) -> float:
        return self.one.inner_radius

    @property
    def freedom(self) -> int:
        return self.count * self.one.freedom

    def along(self, direction: Array) -> Array:
        if self.one.freedom == len(self.one.center):
            return direction
        turned = self.one.along(self._by_tag(direction)).reshape(direction.shape)
        return turned / norm(turned)[..., None]

    def confine(self, query: Array) -> Array:
        return self.one.confine(self._by_tag(query)).reshape(query.shape)


def repeated(one: Constraint, times: int) -> Constraint:
    return Repeated(one, times) if times > 1 else one
