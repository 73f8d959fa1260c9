"""What each kind of sensor reads with its target at x. Points may have any leading axes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.sets import Constraint


class Model(ABC):
    @abstractmethod
    def residual(self, x: Array, reading: Array) -> Array:
        """What a perfect sensor would read, less the reading."""


@dataclass(frozen=True, eq=False)
class Formula(Model):
    """A built-in model. It has a slope, and one instance can stand for a whole network."""

    @abstractmethod
    def predict(self, x: Array) -> Array: ...

    @abstractmethod
    def slope(self, x: Array) -> Array: ...

    def residual(self, x: Array, reading: Array) -> Array:
        return self.predict(x) - reading

    @classmethod
    def stack(cls, models: Sequence[Self]) -> Self:
        """One model for points of the shape (…, node, tag, m)."""
        columns = ([[getattr(model, key.name)] for model in models] for key in fields(cls))
        return cls(*map(np.array, columns))


@dataclass(frozen=True, eq=False)
class Placed(Formula):
    """A sensor whose reading depends on its distance from the target."""

    position: Array
    rise: float
    """From the target's known height to the sensor's."""


def linearised(
    models: Sequence[Model], omega: Constraint
) -> Callable[[Integers, Array, Array], tuple[Array, Array]]:
    """A function from indices of models, points and readings to residuals and their slopes."""
    kind = type(models[0])
    m = len(omega.center)
    if issubclass(kind, Formula):
        columns = [np.array([getattr(one, key.name) for one in models]) for key in fields(kind)]

        def exactly(rows: Integers, x: Array, readings: Array) -> tuple[Array, Array]:
            chosen = kind(*[column[rows] for column in columns])
            residual = chosen.residual(x, readings)
            slope = chosen.slope(x)
            return residual, slope if slope.ndim > residual.ndim else np.broadcast_to(
                slope, (*residual.shape, m)
            )

        return exactly
    step = 1e-6 * omega.inner_radius
    inside = omega.shrink(2e-6)
    steps = step * np.vstack([np.zeros(m), np.eye(m)])

    def by_differences(rows: Integers, x: Array, readings: Array) -> tuple[Array, Array]:
        """A user's misfit is asked only for values, and only in Ω."""
        rows, readings, _ = np.broadcast_arrays(rows, readings, x[..., 0])
        points = np.broadcast_to(inside.project(x), (*rows.shape, m))[..., None, :] + steps
        values = np.empty(points.shape[:-1])
        for row in set(rows.ravel().tolist()):
            own = rows == row
            values[own] = models[row].residual(points[own], readings[own][:, None])
        return values[..., 0], (values[..., 1:] - values[..., :1]) / step

    return by_differences
