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
# The cells of large zones grow to keep to about this number in all, which bounds the work.
MAX_CELLS = 1200
# Those of a small or slanting zone shrink until it has some.
FEWEST_CELLS = 4
MOST_CELLS_A_SIDE = 64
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
        self.length = length
        self._edges = np.concatenate([zone.edges for zone in zones])
        self._firsts = np.cumsum([0, *(len(zone.polygon) for zone in zones[:-1])])
        self._lows, self._highs = np.array([zone.heights for zone in zones]).T
        self.smallest_side = math.sqrt(min(zone.area for zone in zones))

    def locate(self, points: Array) -> Integers:
        inside = np.logical_xor.reduceat(crossings(self._edges, points), self._firsts, axis=-1)
        if points.shape[-1] == 3:
            inside &= (self._lows <= points[..., 2:]) & (points[..., 2:] < self._highs)
        return np.where(inside.any(axis=-1), inside.argmax(axis=-1), len(self.zones))

    def name_at(self, point: Array) -> str | None:
        zone = int(self.locate(point))
        return self.zones[zone].name if zone < len(self.zones) else None

    @cached_property
    def storeys(self) -> Array:
        """The height of each floor that a zone stands on."""
        return np.unique(np.maximum(self._lows, self.omega.bounds[0][-1]))

    @cached_property
    def cells(self) -> Array:
        """Their centres. Each zone has a grid of its own, so a narrow one is never passed over."""
        lower, upper = (bound[:2] for bound in self.omega.bounds)
        corners = self._edges[:, 0]
        margin = MARGIN * self.length
        boxes = [(zone.polygon.min(axis=0), zone.polygon.max(axis=0)) for zone in self.zones]
        boxes.append((corners.min(axis=0) - margin, corners.max(axis=0) + margin))
        boxes = [(np.maximum(low, lower), np.minimum(high, upper)) for low, high in boxes]
        areas = [zone.area for zone in self.zones]
        whole = float((boxes[-1][1] - boxes[-1][0]).prod()) * max(len(self._layers), 1)
        areas.append(max(whole - sum(areas), whole / 10))
        finest = CELL * self.length
        most = _largest_share(np.array(areas) / finest**2, MAX_CELLS)
        return np.concatenate(
            [
                self._cells_of(k, low, high, max(finest, math.sqrt(area / most)))
                for k, ((low, high), area) in enumerate(zip(boxes, areas, strict=True))
            ]
        )

    @cached_property
    def _layers(self) -> list[float]:
        """With three coordinates, the height of a phone on each storey."""
        upper = self.omega.bounds[1]
        if len(upper) == 2:
            return []
        headroom = np.diff(self.storeys, append=upper[2])
        return list(self.storeys + np.minimum(CARRIED * self.length, headroom / 2))

    def _cells_of(self, zone: int, low: Array, high: Array, side: float) -> Array:
        while True:
            counts = np.ceil((high - low) / side).clip(1, MOST_CELLS_A_SIDE).astype(int)
            steps = (high - low) / counts
            axes = [low[k] + (np.arange(counts[k]) + 0.5) * steps[k] for k in range(2)]
            if self._layers:
                axes.append(np.array(self._layers))
            grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
            grid = np.unique(self.omega.project(grid), axis=0)
            cells: Array = grid[self.locate(grid) == zone]
            finest = counts.max() == MOST_CELLS_A_SIDE or (low >= high).any()
            if len(cells) >= FEWEST_CELLS or finest or zone == len(self.zones):
                return cells
            side /= 2

    @cached_property
    def zone_of_cell(self) -> Integers:
        return self.locate(self.cells)

    @cached_property
    def prior(self) -> Array:
        weights = np.where(self.zone_of_cell < len(self.zones), 1.0, UNZONED)
        return weights / float(weights.sum())

    def by_zone(self, of_cells: Array) -> Array:
        return np.bincount(self.zone_of_cell, of_cells, len(self.zones) + 1).astype(np.float64)


def _largest_share(wanted: Array, total: float) -> float:
    """How much any one may have, if those that want less get it all."""
    wanted = np.sort(wanted)
    shares = (total - (wanted.cumsum() - wanted)) / np.arange(len(wanted), 0, -1)
    return float(shares.max())
