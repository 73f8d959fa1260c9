"""What the scenario says of its rooms."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.inputs.names import Spellings
from phimesh.locate.rooms.plan import Plan

# In metres: a receiver that is this near a zone, as on its wall, belongs to it.
ON_THE_WALL = 0.6


@dataclass(frozen=True, eq=False)
class Layout:
    plan: Plan | None = None
    receivers: Mapping[str, str] = field(default_factory=dict)
    """The room of each receiver that has one."""
    lessons: Mapping[str, Array] = field(default_factory=dict)
    """By room, from `problem.lessons`: a row for each moment, and a column for each node."""
    averaged: float = 0.0
    """The scenario's key."""

    @property
    def names(self) -> list[str]:
        drawn = [zone.name for zone in self.plan.zones] if self.plan else []
        return list(dict.fromkeys([*drawn, *self.receivers.values(), *self.lessons]))


def build_layout(
    plan: Plan | None,
    stated: Mapping[str, str | None],
    places: Mapping[str, Array],
    lessons: Mapping[str, Array],
    averaged: float,
) -> Layout:
    """`stated` has each receiver's zone in the sensors file, which outranks its place."""
    names = [zone.name for zone in plan.zones] if plan else []

    def spelt(zone: str) -> str:
        """As it was first written, so that `living_room` is no second `Living Room`."""
        if (known := Spellings(names).find(zone)) is None:
            names.append(zone)
        return known or zone

    receivers = {}
    for receiver, zone in stated.items():
        if zone:
            receivers[receiver] = spelt(zone)
        elif plan and (room := room_at(plan, places[receiver])):
            receivers[receiver] = room
    parts: dict[str, list[Array]] = {}
    for zone, moments in lessons.items():
        parts.setdefault(spelt(zone), []).append(moments)
    joined = {zone: np.concatenate(own) for zone, own in parts.items()}
    return Layout(plan, receivers, joined, averaged)


def room_at(plan: Plan, position: Array) -> str | None:
    """The zone in which a receiver stands."""
    position = plan.omega.shrink(1e-6).project(position)
    zone = int(plan.locate(position))
    if zone == len(plan.zones):
        level = plan.cells.copy()
        level[:, 2:] = position[2:]
        zones = plan.locate(level)
        distances = np.where(zones < len(plan.zones), norm(level - position), np.inf)
        if distances.min() > ON_THE_WALL * plan.length:
            return None
        zone = int(zones[distances.argmin()])
    return plan.zones[zone].name
