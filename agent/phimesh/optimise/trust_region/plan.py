"""All that a search knows between two batches of values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array

# The numbers with which every plan's record begins.
HEAD = (
    ("number", "<u4"),
    ("seed", "<u8"),
    ("stage", "u1"),
    ("best_rise", "<f8"),
    ("noise", "<f8"),
    ("unrest", "<f8"),
    ("averaged", "<u2"),
)


class UnsoundPlan(ValueError):
    """No search could have come to it."""


class Stage(IntEnum):
    AXES = 0  # probe both ways along the metric's own axes
    PROBE = 1  # probe as the search does once it is under way
    STEP = 2  # try the model's steps
    SCATTER = 3  # nothing nearby tells a way, so ask all over Ω


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchPlan(ABC):
    """What the plans of both searches have. Lengths are in `units`."""

    number: int
    seed: int
    units: Array
    x: Array
    step: Array
    """The model's step while it is on trial, and then the step that was taken."""
    best_probe: Array
    stage: int = Stage.AXES
    best_rise: float = 0.0
    """How much higher the cost was at `best_probe` than at x."""
    noise: float = 0.0
    """The standard deviation of a value."""
    unrest: float = 0.0
    """From 0 to 1: how much of the cost's slope has lately changed from one batch to the next."""
    averaged: int = 0
    """How many steps chance has drowned. The more, the less of a step is taken."""

    @abstractmethod
    def to_parts(self) -> tuple[bytes, ...]:
        """It travels as these. A part that is as in the plan before need not travel again."""

    @classmethod
    @abstractmethod
    def from_parts(cls, parts: Sequence[bytes], dimension: int) -> Self:
        """Or raise `ValueError`."""

    @property
    @abstractmethod
    def width(self) -> float:
        """How far from x the widest probe lies."""

    def _record(self, layout: np.dtype[np.void]) -> bytes:
        values = tuple(getattr(self, name) for name in layout.names or ())
        return np.array(values, layout).tobytes()

    @staticmethod
    def _fields_in(record: bytes, layout: np.dtype[np.void]) -> dict[str, Any]:
        (values,) = np.frombuffer(record, layout).tolist()
        if not all(np.isfinite(value).all() for value in values):
            raise UnsoundPlan("a number is not finite")
        aligned = [value.copy() if np.ndim(value) else value for value in values]
        return dict(zip(layout.names or (), aligned, strict=True))

    def _require_sound(self, *sizes: float) -> None:
        Stage(self.stage)
        if min(self.units.min(), *sizes) <= 0 or self.noise < 0:
            raise UnsoundPlan("a size is not positive")
        if not float(np.abs(self.x).max()) * float(self.units.max()) < math.inf:
            raise UnsoundPlan("x is not finite")
