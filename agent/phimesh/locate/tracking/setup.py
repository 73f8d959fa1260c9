"""What the tracker is told by the scenario, and by the sensors. The rest it learns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.sets import Constraint
from phimesh.locate.tracking.imm import ACCELERATIONS, WALKING_ACCELERATIONS


class Measurement(NamedTuple):
    """One reading. Its time is in seconds of the network's count of rounds."""

    time: float
    sensor: str
    tag: str
    value: float
    tangent: tuple[float, ...] = ()
    """For receivers that lack the sensor's model: it reads about tangent · (x, 1)."""


@dataclass(frozen=True, kw_only=True)
class SensorPriors:
    """What is typical of one kind of sensor, in the unit of its readings."""

    first_noise: float
    """The noise to assume until some readings have come."""
    least_noise: float
    """Errors that change slowly do not show between readings, so noise is never taken as less."""
    correlation_seconds: float = 0.0
    """Readings closer together than this share their error, and count as one."""
    independent_places: int = 25
    """Errors belong to places, so however long a walk is, it counts as this many keyframes."""
    nimblest: float = math.inf
    """The largest density of acceleration that the readings can follow, in m²/s³."""
    common_offset: float = 0.0
    common_scale: float = 0.0
    own_offset: float = 0.0
    """These three are how large a calibration may be: one standard deviation, or 0 for none."""
    pivot: float = 0.0
    """The reading that the common scale leaves as it is."""
    locates_sensors: bool = False
    """Whether the readings are sharp enough to show that a sensor stands somewhere else."""
    signal_strength: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    omega: Constraint
    """Ω for one tag."""
    priors: SensorPriors
    sensors: tuple[str, ...]
    """The scenario's nodes. The arrays here have a row for each."""
    relays: frozenset[str] = frozenset()
    """Those of them that have no sensor."""
    tags: tuple[str, ...] = ("",)
    """Those that the scenario lists. x holds their positions."""
    discover: str | tuple[str, ...] | None = None
    forget: float = math.inf
    away: float = math.inf
    """These three are the scenario's keys."""
    positioned: bool = True
    """Whether the readings tell a position. If not, only who hears which tag is kept."""
    model: Callable[[Integers, Array, Array], tuple[Array, Array]] | None = None
    """From rows, points and readings: each prediction less its reading, and its slope."""
    positions: Array | None = None
    position_sd: Array | None = None
    """These two are given where a reading depends on the distance from its sensor."""
    convex: bool = False
    """Whether the readings can never fit two separate places."""
    length: float = 1.0
    """The length that stands for a metre in the tracker's constants."""
    noise: float | None = None
    acceleration: float | None = None
    huber: float | None = None
    stale: float | None = None
    period: int = 1
    """The rounds after which a node has sent to all its out-neighbours."""
    joiners: int = 0
    """How many sensors may join that the scenario does not name."""

    @cached_property
    def dimension(self) -> int:
        return len(self.omega.center)

    @cached_property
    def accelerations(self) -> list[float]:
        """One for each member of the filter."""
        if self.acceleration:
            return [self.acceleration]
        ladder = WALKING_ACCELERATIONS if self.priors.signal_strength else ACCELERATIONS
        return [q * self.length**2 for q in ladder if q <= self.priors.nimblest]

    @cached_property
    def precision_of_omega(self) -> Array:
        """What is known of a position from Ω's size alone."""
        return np.diag(self.omega.half_widths**-2.0)

    @cached_property
    def may_wrap(self) -> bool:
        """Whether the readings are of the user's own kind, and so may be angles."""
        return self.model is not None and not self.convex and self.positions is None

    @cached_property
    def calibrates(self) -> bool:
        priors = self.priors
        movable = self.position_sd is not None and self.position_sd.any()
        return bool(movable or priors.common_offset or priors.common_scale or priors.own_offset)
