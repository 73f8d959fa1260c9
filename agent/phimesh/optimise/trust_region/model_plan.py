"""The plan of the search for few coordinates. It has a full metric, and travels as one part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.optimise.trust_region.plan import HEAD, SearchPlan, Stage, UnsoundPlan


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPlan(SearchPlan):
    # The metric: diag(radii) times a stretch along each of some orthonormal directions.
    radii: Array
    directions: Array
    stretches: Array
    slope: Array
    """The gradient at the last probes' centre, over `curvature`."""
    curvature: float = 0.0
    """The cost's second difference along an axis of the metric, or 0 if that is not known."""

    @cached_property
    def axes(self) -> Array:
        """The columns span the region in which the model is trusted."""
        shape = (self.directions * (self.stretches - 1)) @ self.directions.T
        return self.radii[:, None] * (np.eye(len(self.x)) + shape)

    @property
    def width(self) -> float:
        return float(self.radii.max())

    def radii_in(self, step: Array) -> float:
        """A step's length in the metric."""
        return math.hypot(*np.linalg.solve(self.axes, step))

    def scaled(self, factor: float) -> Self:
        """The same model, with a radius that many times as long."""
        curvature = self.curvature * factor**2
        slope = self.slope / factor**2
        return replace(self, radii=self.radii * factor, curvature=curvature, slope=slope)

    def with_axes(self, axes: Array) -> Self:
        """With the same ellipsoid as these axes span."""
        radii = norm(axes)
        directions, stretches, _ = np.linalg.svd(axes / radii[:, None])
        stretches = np.maximum(stretches, 1e-7)
        usual = np.median(stretches)
        order = np.argsort(-np.abs(np.log(stretches / usual)))
        return replace(
            self,
            radii=radii * usual,
            directions=directions[:, order],
            stretches=stretches[order] / usual,
        )

    def to_parts(self) -> tuple[bytes, ...]:
        return (self._record(_layout(len(self.x))),)

    @classmethod
    def from_parts(cls, parts: Sequence[bytes], dimension: int) -> Self:
        (part,) = parts
        plan = cls(**cls._fields_in(part, _layout(dimension)))
        plan._require_sound(plan.radii.min(), plan.stretches.min())
        if plan.curvature < 0 or (plan.stage == Stage.STEP and not plan.curvature):
            raise UnsoundPlan("it has a step and no model")
        return plan


@cache
def _layout(m: int) -> np.dtype[np.void]:
    fields: list[Any] = [*HEAD, ("curvature", "<f8"), ("directions", "<f8", (m, m))]
    for name in ("units", "x", "step", "best_probe", "radii", "stretches", "slope"):
        fields.append((name, "<f8", (m,)))
    return np.dtype(fields)
