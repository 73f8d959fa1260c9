"""The [[zones]] tables, checked and built."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import Field

from phimesh.engine.core.arrays import Array, Mask, norm
from phimesh.engine.core.sets import Constraint
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Name, Number, Section
from phimesh.locate.rooms.plan import Zone, crossings

MAX_ZONES = 200
MAX_CORNERS = 200
# Walls are measured by hand, so this share of a zone may lie in another, or outside Ω.
SLIVER = 0.02
# Areas are found on a grid with this many points a side.
SAMPLES = 64

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class ZoneSpec(Section):
    name: Name
    polygon: Annotated[list[Pair], Field(min_length=3, max_length=MAX_CORNERS)]
    heights: Pair | None = None
    floor: Name | None = None


class ZonesTable(Section):
    zones: Annotated[list[ZoneSpec], Field(max_length=MAX_ZONES)] | None = None


def zones_in(spec: Section) -> Sequence[ZoneSpec]:
    return (spec.zones if isinstance(spec, ZonesTable) else None) or ()


def build_zones(specs: Sequence[ZoneSpec], omega: Constraint) -> list[Zone]:
    """`omega` is for one tag."""
    if len(omega.center) not in (2, 3):
        raise InputError(
            f"zones: they need 2 or 3 coordinates, and x has {len(omega.center)}. Remove them."
        )
    zones = [_zone(spec) for spec in specs]
    flaws = [
        f"zones.{k}: {zone.name!r} {flaw}"
        for k, zone in enumerate(zones)
        for flaw in _flaws(zone, omega)
    ]
    for (_, first), (k, second) in combinations(enumerate(zones), 2):
        if first.name == second.name:
            flaws.append(f"zones.{k}: {second.name!r} is the name of two zones. Rename one.")
        elif (area := _overlap(first, second)) > SLIVER * min(first.area, second.area):
            fix = ", or give both their heights" if len(omega.center) == 3 else ""
            flaws.append(
                f"zones.{k}: {second.name!r} overlaps {first.name!r}, by about {area:.2g} m². "
                f"Move their corners apart{fix}."
            )
    if flaws:
        raise InputError("\n".join(flaws[:8]))
    return zones


def share_outside(zone: Zone, omega: Constraint) -> float:
    points = _grid(zone.polygon.min(axis=0), zone.polygon.max(axis=0))
    points = points[_inside(zone, points)]
    if len(omega.center) == 3:
        points = np.column_stack(
            [points, np.full(len(points), np.clip(omega.center[2], *zone.heights))]
        )
    outside = norm(omega.project(points) - points) > 1e-9 * omega.inner_radius
    return float(outside.sum() / max(len(points), 1))


def _zone(spec: ZoneSpec) -> Zone:
    corners = np.array(spec.polygon, dtype=np.float64)
    # Many programs end a polygon with its first corner again.
    distinct = (corners != np.roll(corners, 1, axis=0)).any(axis=1)
    low, high = spec.heights or (-math.inf, math.inf)
    return Zone(
        spec.name, corners[distinct] if distinct.any() else corners, (low, high), spec.floor
    )


def _flaws(zone: Zone, omega: Constraint) -> Iterator[str]:
    if zone.heights[0] >= zone.heights[1]:
        yield "has its heights in the wrong order. Write [low, high]."
    elif math.isfinite(zone.heights[0]) and len(omega.center) == 2:
        yield (
            "has heights, but x has two coordinates. Remove them. Or give the sensors a column z "
            "and Ω a third coordinate, and remove problem.height."
        )
    elif _crosses_itself(zone.edges):
        yield "crosses itself. List its corners in the order of a walk along its walls."
    elif not zone.area:
        yield "has no area, as its corners are in one line. Correct them."
    elif share_outside(zone, omega) == 1:
        yield "lies outside Ω. Make [constraint] larger, or check the zone's corners and heights."


def _crosses_itself(edges: Array) -> bool:
    along = edges[:, 1] - edges[:, 0]
    to_ends = edges[None] - edges[:, None, :1]
    sides = along[:, None, :1] * to_ends[..., 1] - along[:, None, 1:] * to_ends[..., 0]
    straddles = sides.prod(axis=-1) < 0  # whether one edge's ends are on two sides of another
    return bool((straddles & straddles.T).any())


def _overlap(first: Zone, second: Zone) -> float:
    boxes = np.array([_box(first), _box(second)])
    low = boxes[:, 0].max(axis=0)
    high = boxes[:, 1].min(axis=0)
    if (low >= high).any():
        return 0.0
    points = _grid(low[:2], high[:2])
    return float(
        (_inside(first, points) & _inside(second, points)).mean() * (high - low)[:2].prod()
    )


def _box(zone: Zone) -> Array:
    return np.column_stack([[zone.polygon.min(axis=0), zone.polygon.max(axis=0)], zone.heights])


def _grid(low: Array, high: Array) -> Array:
    """It is a little askew, so that no diagonal wall runs through its points."""
    steps = np.indices((SAMPLES, SAMPLES)).reshape(2, -1).T + np.array([0.47, 0.56])
    return np.asarray(low + (high - low) * steps / SAMPLES)


def _inside(zone: Zone, points: Array) -> Mask:
    return np.asarray(np.logical_xor.reduce(crossings(zone.edges, points), axis=-1))
