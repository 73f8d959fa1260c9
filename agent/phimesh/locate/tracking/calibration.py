"""How the site differs from its description, and readings corrected for that."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, dot
from phimesh.locate.tracking.setup import Setup

# With readings from this many places, a fit can be relied on to tell one fault from another.
ENOUGH_FRAMES = 20


class ReadingArrays(NamedTuple):
    """Readings of one tag, as arrays."""

    rows: Integers
    values: Array
    tangents: Array | None = None
    """NaN for the sensors whose model is known, and None if all are."""


class Fit(NamedTuple):
    """Each corrected prediction less its reading, and how that changes."""

    residual: Array
    slope: Array
    """With the tag's position."""
    scaled: Array
    """With the common scale."""

    def finite(self) -> "Fit":
        """A reading for which the model failed says nothing."""
        if np.isfinite(self.residual.sum() + self.slope.sum()):
            return self
        valid = np.isfinite(self.residual + self.slope.sum(axis=-1))
        slope = np.where(valid[..., None], self.slope, 0.0)
        return Fit(np.where(valid, self.residual, 0.0), slope, np.where(valid, self.scaled, 0.0))


def linearise(
    setup: Setup, readings: ReadingArrays, x: Array, offset: Array, scale: Array | float
) -> Fit:
    """`x` is the tag's position less each sensor's shift. A model that fails gives NaN."""
    rows, values, tangents = readings
    unknown = None if tangents is None else np.isnan(tangents[..., 0])
    if setup.model is not None and (unknown is None or (unknown & ~np.isnan(values)).any()):
        residual, slope = setup.model(rows % len(setup.sensors), x, values)
    else:
        residual = np.full(np.broadcast(rows, x[..., 0]).shape, np.nan)
        slope = np.zeros(x.shape[-1])
    if tangents is not None and unknown is not None:
        residual = np.where(
            unknown, residual, dot(tangents[..., :-1], x) + tangents[..., -1] - values
        )
        slope = np.where(unknown[..., None], slope, tangents[..., :-1]) + 0 * residual[..., None]
    scaled = residual + (values - setup.priors.pivot)
    return Fit(residual + offset + scale * scaled, slope * np.asarray(1 + scale)[..., None], scaled)


class Corrected(NamedTuple):
    """Readings, each with its own sensor's calibration. They may be of different sites."""

    readings: ReadingArrays
    """Their rows are those that really describe the sensors."""
    offset: Array
    scale: Array
    shift: Array

    @classmethod
    def by(cls, table: Array, readings: ReadingArrays) -> Self:
        """`table` has a row of `Calibration.table` for each reading."""
        described = ReadingArrays(table[..., 0].astype(np.int64), *readings[1:])
        return cls(described, table[..., 1], table[..., 2], table[..., 3:])

    def fit(self, setup: Setup, x: Array) -> Fit:
        """`x` has a point for each reading, or one for all, after any leading axes."""
        return linearise(setup, self.readings, x - self.shift, self.offset, self.scale)


def sensitivity(fit: Fit, whose: Array, shifts: bool) -> Array:
    """The residuals' slopes in θ = (common offset, scale, own offsets, and perhaps shifts).

    `whose` has a row for each reading, with a 1 for its sensor if that is one of θ's.
    """
    shape = fit.residual.shape
    count = whose.shape[-1]
    each = 1 + fit.slope.shape[-1] if shifts else 1
    slopes = np.empty((*shape, 2 + count * each))
    slopes[..., 0] = 1.0
    slopes[..., 1] = fit.scaled
    slopes[..., 2 : 2 + count] = whose
    if shifts:
        slopes[..., 2 + count :] = (-whose[..., None] * fit.slope[..., None, :]).reshape(*shape, -1)
    return slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The arrays have a row for each sensor."""

    order: Integers
    """The row of the sensors file that really describes it."""
    shift: Array
    """From where that row puts it."""
    offset: Array
    common: float = 0.0
    """The part of `offset` that all share."""
    scale: float = 0.0
    displaced: Array
    """The probability that it alone, or it and one other, is far from where the file puts it."""
    frames: Integers
    """How many keyframes it has a reading in."""
    fitted: Integers
    covariance: Array
    """The sensors in θ, and θ's covariance."""
    misfit: float = 1.0
    """The variance of what the fit leaves unexplained, over that of the noise."""
    rivalled: bool = False
    """Whether another order of the sensors fits about as well."""

    @classmethod
    def stated(cls, setup: Setup) -> Self:
        """Before anything is learnt. Signal strength then says little, as its level is unknown."""
        n = len(setup.sensors) + setup.joiners
        level = setup.priors.common_offset if setup.priors.signal_strength else 0.0
        return cls(
            order=np.arange(n),
            shift=np.zeros((n, setup.dimension)),
            offset=np.zeros(n),
            displaced=np.zeros(n),
            frames=np.zeros(n, dtype=int),
            fitted=np.arange(0),
            covariance=np.diag([level**2, 0.0]),
        )

    @cached_property
    def table(self) -> Array:
        """Each sensor's `order`, `offset`, the `scale` and its `shift`, to be fetched at once."""
        scale = np.full(len(self.order), self.scale)
        return np.column_stack([self.order, self.offset, scale, self.shift])

    @cached_property
    def table_rows(self) -> list[list[float]]:
        rows: list[list[float]] = self.table.tolist()
        return rows

    def fit(self, setup: Setup, readings: ReadingArrays, x: Array) -> Fit:
        return Corrected.by(self.table[readings.rows], readings).fit(setup, x)

    def variances(self, fit: Fit, rows: Integers, gain: Array) -> Array:
        """What θ's error adds to a position that is `gain` times these residuals."""
        whose = (rows[..., None] == self.fitted).astype(np.float64)
        size = len(self.covariance)
        effect = gain @ sensitivity(fit, whose, size > 2 + len(self.fitted))[..., :size]
        return dot(effect @ self.covariance, effect)
