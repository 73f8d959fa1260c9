"""The plan of the search for many coordinates. Each vector travels as a part of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.optimise.trust_region.plan import HEAD, SearchPlan, UnsoundPlan

MOST_SECANTS = 10
_LAYOUT = np.dtype([*HEAD, ("radius", "<f8"), ("failures", "u1"), ("careful", "?")])
_EXACT = "units", "x"
_ROUNDED = "step", "best_probe", "slope", "curvatures"
MOST_PARTS = 1 + len(_EXACT) + len(_ROUNDED) + MOST_SECANTS


class Secant(NamedTuple):
    step: Array
    change: Array
    """What the step did to the slope."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GradientPlan(SearchPlan):
    radius: float
    """How far to probe along a coordinate of the usual curvature."""
    slope: Array
    """The gradient at the last probes' centre, as far as Ω lets x follow it."""
    curvatures: Array
    """The cost's second derivative along each coordinate, or all 0 if that is not known."""
    secants: tuple[Secant, ...] = ()
    """The oldest first."""
    failures: int = 0
    """How many steps in a row have gained nothing."""
    careful: bool = False
    """Whether probes in one direction have proved too rough for this cost."""

    @cached_property
    def shape(self) -> Array:
        """Each coordinate's share of the radius."""
        if not self.curvatures.all():
            return np.ones_like(self.x)
        return np.sqrt(np.median(self.curvatures) / self.curvatures)

    @property
    def width(self) -> float:
        return self.radius

    def to_parts(self) -> tuple[bytes, ...]:
        parts = [self._record(_LAYOUT)]
        parts += [getattr(self, name).astype("<f8").tobytes() for name in _EXACT]
        parts += [_rounded(getattr(self, name)) for name in _ROUNDED]
        parts += [_rounded(step) + _rounded(change) for step, change in self.secants]
        return tuple(parts)

    @classmethod
    def from_parts(cls, parts: Sequence[bytes], dimension: int) -> Self:
        if not MOST_PARTS - MOST_SECANTS <= len(parts) <= MOST_PARTS:
            raise UnsoundPlan(f"it has {len(parts)} parts")
        rest = iter(parts)
        fields = cls._fields_in(next(rest), _LAYOUT)
        for name in _EXACT:
            fields[name] = _finite(np.frombuffer(next(rest), "<f8").reshape(dimension))
        for name in _ROUNDED:
            (fields[name],) = _unrounded(next(rest), 1, dimension)
        secants = tuple(Secant(*_unrounded(part, 2, dimension)) for part in rest)
        plan = cls(**fields, secants=secants)
        plan._require_sound(plan.radius)
        if plan.curvatures.min() < 0:
            raise UnsoundPlan("a curvature is negative")
        return plan


def _rounded(vector: Array) -> bytes:
    """In single precision, after a power of two that keeps any unit within its range."""
    _, exponent = np.frexp(np.abs(vector).max())
    return np.append(exponent, np.ldexp(vector, -exponent)).astype("<f4").tobytes()


def _unrounded(part: bytes, vectors: int, dimension: int) -> Array:
    rows = _finite(np.frombuffer(part, "<f4").reshape(vectors, 1 + dimension)).astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        return _finite(rows[:, 1:] * np.exp2(rows[:, :1]))


def _finite(numbers: Array) -> Array:
    if not np.isfinite(numbers).all():
        raise UnsoundPlan("a number is not finite")
    return numbers
