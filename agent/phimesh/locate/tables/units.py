"""Positions that are unlikely to be in metres."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from phimesh.locate.sensors.readings import Series
from phimesh.locate.tables.sensor_file import SensorRow

METRES_PER_DEGREE = 111_200
# Sensors that all lie within this many units, away from the origin, are on a map of the Earth.
DEGREES_APART = 0.05
# Few installations are this wide in metres, or have a sensor this much higher than another.
WIDE = 1000.0
TALL = 50.0
ROOM_IN_CENTIMETRES = 200.0
# Two ranges must add up to the distance between their sensors, so this share is far too little.
TOO_SHORT = 0.25


def extent(rows: Mapping[str, SensorRow]) -> float:
    """The diagonal of the smallest box around the sensors."""
    places = np.array([row.coordinates for row in rows.values()])
    return math.hypot(*np.ptp(places, axis=0))


def degrees(rows: Mapping[str, SensorRow]) -> str | None:
    places = np.array([row.coordinates[:2] for row in rows.values()])
    apart = float(np.ptp(places, axis=0).max())
    x, y = places[0]
    if not (0 < apart < DEGREES_APART and 1 < max(abs(x), abs(y)) <= 180):
        return None
    return (
        f"problem.sensors: x and y look like degrees of longitude and latitude, as the sensors lie "
        f"within {apart:.2g} of ({x:g}, {y:g}). Convert them, Ω and any truth to metres from one "
        f"sensor: x = (longitude − its longitude) × {METRES_PER_DEGREE} × cos(latitude), and "
        f"y = (latitude − its latitude) × {METRES_PER_DEGREE}."
    )


def small_units(rows: Mapping[str, SensorRow], height: float | None) -> str | None:
    across = extent(rows)
    heights = [float(z) for row in rows.values() for z in row.coordinates[2:]]
    if height is not None:
        heights.append(height)
    tall = bool(heights) and max(heights) - min(heights) > TALL
    if across < (ROOM_IN_CENTIMETRES if tall else WIDE):
        return None
    return (
        f"problem.sensors: the sensors are up to {across:,.0f} m apart. If these numbers are "
        "millimetres or centimetres, convert the positions, problem.height and Ω to metres, and "
        "give the readings a scale."
    )


def short_ranges(rows: Mapping[str, SensorRow], recordings: Sequence[Series]) -> str | None:
    """Readings that are too long are out of range, but nothing else stops those too short."""
    heard = [values for _, values in recordings if len(values)]
    places = np.unique([row.coordinates for row in rows.values()], axis=0)
    if not heard or len(places) < 2:
        return None
    longest = max(float(values.max()) for values in heard)
    nearest = min(math.dist(*pair) for pair in combinations(places.tolist(), 2))
    if longest > TOO_SHORT * nearest:
        return None
    return (
        f"problem.readings: the longest range is {longest:.2g} m, and no two sensors are nearer "
        f"than {nearest:,.4g} m. Check the units of both files, and any scale column."
    )
