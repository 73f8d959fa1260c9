"""All that the search knows between two batches of values. It travels whole, as bytes."""

import math
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cache, cached_property

import numpy as np

from phimesh.engine.core.arrays import Array, norm

# The metric is a full matrix while it has no more numbers than this, and else of low rank.
METRIC_NUMBERS = 1500
# Past this many coordinates, all but x travel in single precision.
PRECISE_COORDINATES = 250


class UnsoundPlan(ValueError):
    """No search could have come to it."""


class Stage(IntEnum):
    AXES = 0  # probe along the metric's own axes
    PROBE = 1  # probe along random directions
    STEP = 2  # try the model's steps
    SCATTER = 3  # nothing nearby tells a way, so ask all over Ω


@dataclass(frozen=True, eq=False)
class Plan:
    """Lengths are in units of Ω's half-widths, where it has them."""

    number: int
    seed: int
    stage: int
    curvature: float
    """The cost's second difference along an axis of the metric, or 0 if that is not known."""
    noise: float
    """The standard deviation of a value."""
    averaged: int
    """How many steps in a row have been too small to show above the noise."""
    x: Array
    # The metric: diag(radii) times a stretch along each of a few orthonormal directions.
    radii: Array
    directions: Array
    stretches: Array
    slope: Array
    """The gradient at the last probes' centre, over `curvature`."""
    step: Array
    """The model's step while it is on trial, and then the step that was taken."""
    best_probe: Array

    @classmethod
    def afresh(cls, number: int, seed: int, x: Array, radius: float, noise: float = 0.0) -> "Plan":
        m = len(x)
        zero = np.zeros(len(x))
        round_metric = np.full(m, radius), np.eye(m, rank(m)), np.ones(rank(m))
        return cls(number, seed, Stage.AXES, 0.0, noise, 0, x, *round_metric, zero, zero, zero)

    @cached_property
    def axes(self) -> Array:
        """The columns span the region in which the model is trusted."""
        shape = (self.directions * (self.stretches - 1)) @ self.directions.T
        return self.radii[:, None] * (np.eye(len(self.x)) + shape)

    def radii_in(self, step: Array) -> float:
        """A step's length in the metric."""
        return math.hypot(*np.linalg.solve(self.axes, step))

    def scaled(self, factor: float) -> "Plan":
        """The same model, with a radius that many times as long."""
        curvature = self.curvature * factor**2
        slope = self.slope / factor**2
        return replace(self, radii=self.radii * factor, curvature=curvature, slope=slope)

    def to_bytes(self) -> bytes:
        values = tuple(getattr(self, field.name) for field in fields(self))
        return np.array(values, layout(len(self.x))).tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, dimension: int) -> "Plan":
        """Or raise `ValueError`."""
        (record,) = np.frombuffer(data, layout(dimension)).tolist()
        if not all(np.isfinite(part).all() for part in record):
            raise UnsoundPlan("a number is not finite")
        plan = cls(*(part.astype(float) if np.ndim(part) else part for part in record))
        Stage(plan.stage)
        if min(plan.radii.min(), plan.stretches.min()) <= 0 or min(plan.curvature, plan.noise) < 0:
            raise UnsoundPlan("a size is not positive")
        if plan.stage == Stage.STEP and not plan.curvature:
            raise UnsoundPlan("it has a step and no model")
        return plan


def number_in(packed: bytes) -> int:
    """A plan's number, without the work of reading the rest."""
    return int.from_bytes(packed[:8], "little")


def rank(dimension: int) -> int:
    return min(dimension, math.ceil(METRIC_NUMBERS / dimension - 0.5))


@cache
def layout(m: int) -> np.dtype[np.void]:
    real = "<f8" if m <= PRECISE_COORDINATES else "<f4"
    r = rank(m)
    vectors = [(real, shape) for shape in [(m,), (m, r), (r,), (m,), (m,), (m,)]]
    types = ["<u8", "<u8", "u1", "<f8", "<f8", "<u4", ("<f8", (m,)), *vectors]
    return np.dtype([(field.name, kind) for field, kind in zip(fields(Plan), types, strict=True)])


def metric(axes: Array) -> tuple[Array, Array, Array]:
    """The radii, directions and stretches of the same ellipsoid, or of one that is near it."""
    radii = norm(axes)
    directions, stretches, _ = np.linalg.svd(axes / radii[:, None])
    stretches = np.maximum(stretches, 1e-7)
    usual = np.median(stretches)
    kept = np.argsort(-np.abs(np.log(stretches / usual)))[: rank(len(axes))]
    return radii * usual, directions[:, kept], stretches[kept] / usual
