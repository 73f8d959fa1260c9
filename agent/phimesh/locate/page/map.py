"""The field `map` of the live page's state: the room, its zones and its sensors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phimesh.deploy.page.settings import FloorPlan
from phimesh.deploy.page.snapshots import numbers
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.rooms.plan import Zone
from phimesh.locate.scenario import plan_of


def ground(scenario: BuiltScenario, image: FloorPlan | None) -> dict[str, Any]:
    """The part that never changes."""
    edges = np.concatenate([corner[:2] for corner in scenario.omega.bounds])
    bounds = edges.tolist() if np.isfinite(edges).all() else None
    plan = plan_of(scenario)
    return {
        "bounds": bounds,
        "plan": image and (image.extent or bounds),
        "zones": [_zone(zone) for zone in plan.zones] if plan else [],
    }


def marks(places: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    return {
        "sensors": {name: place[:2] for name, place in places.items() if len(place) > 1},
        "heights": {name: place[2] for name, place in places.items() if len(place) > 2},
    }


def _zone(zone: Zone) -> dict[str, Any]:
    return {
        "name": zone.name,
        "polygon": zone.polygon.tolist(),
        "floor": zone.floor,
        "heights": numbers(zone.heights),
    }
