"""What is unlikely to be meant in a scenario's rooms. Every command says it."""

import difflib
from collections import defaultdict
from collections.abc import Iterator

from phimesh.engine.errors import listed
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.rooms.keys import SLIVER, share_outside
from phimesh.locate.rooms.layout import Layout, room_at
from phimesh.locate.rooms.plan import Plan, Zone
from phimesh.locate.scenario import has_position, layout_of, sensors_of
from phimesh.locate.sensors.kinds import PlacedSpec


def room_advice(scenario: BuiltScenario) -> Iterator[str]:
    if (layout := layout_of(scenario)) is None:
        return
    if not has_position(scenario):
        yield from _without_coordinates(scenario, layout)
    if layout.plan:
        yield from _outside(layout.plan)
        yield from _bare_floors(scenario, layout.plan)
        yield from _misplaced(scenario, layout, layout.plan)
    yield from _misspelt(layout)


def _without_coordinates(scenario: BuiltScenario, layout: Layout) -> Iterator[str]:
    keys = scenario.spec.problem
    assert isinstance(keys, PlacedSpec)
    idle = {"[constraint]": scenario.spec.constraint.kind != "none", "problem.height": keys.height}
    for key in (key for key, given in idle.items() if given):
        yield f"{key} has no effect, since the sensors file has no coordinates. Remove it."
    if bare := [name for name in sensors_of(scenario) if name not in layout.receivers]:
        yield (
            f"problem.sensors: these have no zone, and so serve only lessons: {listed(bare)}. "
            "Write each one's room."
        )


def _outside(plan: Plan) -> Iterator[str]:
    for k, zone in enumerate(plan.zones):
        if (share := share_outside(zone, plan.omega)) > SLIVER:
            yield (
                f"zones.{k}: {share:.0%} of {zone.name!r} lies outside Ω, where no tag is ever "
                "placed. Make [constraint] larger."
            )


def _bare_floors(scenario: BuiltScenario, plan: Plan) -> Iterator[str]:
    """People measure a receiver's height from the floor on which they stand."""
    rows = sensors_of(scenario).values()
    heights = [float(row.coordinates[2]) for row in rows if len(row.coordinates) == 3]
    if len(plan.omega.center) != 3 or len(plan.storeys) < 2 or not heights:
        return
    floors = defaultdict[str, list[Zone]](list)
    for zone in plan.zones:
        unnamed = f"at {max(zone.heights[0], plan.storeys[0]):g} m"
        floors[repr(zone.floor) if zone.floor else unnamed].append(zone)
    for name, zones in floors.items():
        low = min(zone.heights[0] for zone in zones)
        high = max(zone.heights[1] for zone in zones)
        # One at the very height of a floor may hang from the ceiling below.
        if not any(low < z <= high or z == low == plan.storeys[0] for z in heights):
            yield (
                f"zones: the floor {name}, with {listed(zone.name for zone in zones)}, has no "
                f"sensor, as no z in problem.sensors is between {low:g} and {high:g}. Measure "
                "every z from the same ground as the zones' heights, not from the sensor's own "
                "floor."
            )


def _misplaced(scenario: BuiltScenario, layout: Layout, plan: Plan) -> Iterator[str]:
    drawn = {zone.name for zone in plan.zones}
    for name, row in sensors_of(scenario).items():
        if not row.zone or (room := layout.receivers.get(name)) is None:
            continue
        found = room_at(plan, row.coordinates[: len(plan.omega.center)])
        if room not in drawn:
            yield (
                f"problem.sensors: {name} is in {room!r}, which is not among the zones. Draw it, "
                f"or write one of {listed(zone.name for zone in plan.zones)}."
            )
        elif found not in (room, None):
            yield (
                f"problem.sensors: {name} is said to be in {room!r}, but its coordinates are in "
                f"{found!r}. Check both."
            )


def _misspelt(layout: Layout) -> Iterator[str]:
    drawn = [zone.name for zone in layout.plan.zones] if layout.plan else []
    known = [*drawn, *layout.receivers.values()]
    untaught = [name for name in known if name not in layout.lessons]
    for name in layout.lessons:
        if name not in known and (alike := difflib.get_close_matches(name, untaught, 1, 0.8)):
            yield f"problem.lessons: {name!r} is taken for a new room. Did you mean {alike[0]!r}?"
