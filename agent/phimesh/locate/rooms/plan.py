"""The zones, and a grid of cells over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.sets import Constraint

# In metres: the side of a cell, and how high above its floor a phone is carried.
CELL = 0.5
CARRIED = 1.0
# Cells grow to keep within this number, which bounds the work.
MAX_CELLS = 1200
# The grid covers the zones, and this many metres of Ω around them.
MARGIN = 5.0
# A place in no zone is this much less likely than one in a zone, which the user cared to draw.
UNZONED = 0.3


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    polygon: Array
    heights: tuple[float, float] = (-math.inf, math.inf)
    floor: str | None = None

    @property
    def edges(self) -> Array:
        """Each edge's two ends."""
        return np.stack([self.polygon, np.roll(self.polygon, -1, axis=0)], axis=1)

    @property
    def area(self) -> float:
        (x, y), (next_x, next_y) = (self.edges - self.polygon[0]).transpose(1, 2, 0)
        return abs(float(x @ next_y - y @ next_x)) / 2


def crossings(edges: Array, points: Array) -> Mask:
    """Which edges a ray from each point crosses. It is inside a polygon if their number is odd."""
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)
    x = points[..., 0, None]
    y = points[..., 1, None]
    return np.asarray(
        ((y0 > y) != (y1 > y)) & (((x - x0) * (y1 - y0) < (y - y0) * (x1 - x0)) == (y1 > y0))
    )


class Plan:
    """Zones go by their place in the list. One past its end stands for "in no zone"."""

    def __init__(self, zones: Sequence[Zone], omega: Constraint, length: float = 1.0) -> None:
        self.zones = zones
        self.omega = omega
        self._length = length
        self._edges = np.concatenate([zone.edges for zone in zones])
        self._firsts = np.cumsum([0, *(len(zone.polygon) for zone in zones[:-1])])
        self._lows, self._highs = np.array([zone.heights for zone in zones]).T
        self.smallest_side = math.sqrt(min(zone.area for zone in zones))

    def locate(self, points: Array) -> Integers:
        inside = np.logical_xor.reduceat(crossings(self._edges, points), self._firsts, axis=-1)
        if points.shape[-1] == 3:
            inside &= (self._lows <= points[..., 2:]) & (points[..., 2:] < self._highs)
        return np.where(inside.any(axis=-1), inside.argmax(axis=-1), len(self.zones))

    @cached_property
    def storeys(self) -> Array:
        """The height of each floor that a zone stands on."""
        return np.unique(np.maximum(self._lows, self.omega.bounds[0][-1]))

    @cached_property
    def cells(self) -> Array:
        """Their centres. With three coordinates there is one layer for each storey."""
        (low, high), corners = self.omega.bounds, self._edges[:, 0]
        layers = []
        if len(low) == 3:
            headroom = np.diff(self.storeys, append=high[2])
            layers = [self.storeys + np.minimum(CARRIED * self._length, headroom / 2)]
        low = np.maximum(low[:2], corners.min(axis=0) - MARGIN * self._length)
        high = np.minimum(high[:2], corners.max(axis=0) + MARGIN * self._length)
        area = (high - low).prod() * math.prod(map(len, layers))
        counts = np.ceil((high - low) / max(CELL * self._length, math.sqrt(area / MAX_CELLS)))
        axes = [
            a + (np.arange(n) + 0.5) * (b - a) / n
            for a, b, n in zip(low, high, counts, strict=True)
        ]
        grid = np.stack(np.meshgrid(*axes, *layers), axis=-1).reshape(-1, 2 + len(layers))
        return np.unique(self.omega.project(grid), axis=0)

    @cached_property
    def zone_of_cell(self) -> Integers:
        return self.locate(self.cells)

    @cached_property
    def prior(self) -> Array:
        weights = np.where(self.zone_of_cell < len(self.zones), 1.0, UNZONED)
        return weights / float(weights.sum())

    def by_zone(self, of_cells: Array) -> Array:
        return np.bincount(self.zone_of_cell, of_cells, len(self.zones) + 1).astype(np.float64)
