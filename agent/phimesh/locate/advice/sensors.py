"""What is unlikely to be meant in a scenario of real sensors."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from phimesh.engine.errors import listed
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import Device
from phimesh.locate.advice.rooms import room_advice
from phimesh.locate.advice.survey import Site
from phimesh.locate.scenario import has_position, sensors_of
from phimesh.locate.sensors.kinds import PlacedSpec, SensorsSpec
from phimesh.locate.sensors.kinds.ranges import RangesSpec
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.tables.alignment import times_by_node
from phimesh.locate.tables.clocks import clock_flaw
from phimesh.locate.tables.sensor_file import unread_columns
from phimesh.locate.tables.units import degrees, short_ranges, small_units

# Mirror images are worth a warning where this share of Ω has one.
MIRRORED_SHARE = 0.1


def grave_flaws(scenario: BuiltScenario) -> Iterator[str]:
    """What `check` refuses. A run only warns of it, so that a stored folder still opens."""
    problem = scenario.problem
    if not isinstance(problem, Sensors):
        return
    placed = isinstance(scenario.spec.problem, PlacedSpec) and problem.has_position
    if placed and (flaw := degrees(sensors_of(scenario))):
        yield flaw
    if problem.recordings and (
        flaw := clock_flaw(times_by_node(scenario.nodes, problem.recordings))
    ):
        yield flaw


def sensor_advice(scenario: BuiltScenario) -> Iterator[str]:
    """What every command says."""
    keys = scenario.spec.problem
    problem = scenario.problem
    yield from grave_flaws(scenario)
    if (
        isinstance(keys, PlacedSpec)
        and has_position(scenario)
        and (flaw := small_units(sensors_of(scenario), keys.height))
    ):
        yield flaw
    if isinstance(problem, Sensors):
        yield from problem.warnings
    yield from room_advice(scenario)


def survey_advice(scenario: BuiltScenario, site: Site | None) -> Iterator[str]:
    """What only `check` says. There is no `site` to survey where sensors have no coordinates."""
    problem = scenario.problem
    assert isinstance(problem, Sensors)
    yield from problem.remarks
    keys = scenario.spec.problem
    if site and isinstance(keys, SensorsSpec) and (read := site.columns_read()) is not None:
        yield from unread_columns(scenario.raw.folder / keys.sensors, read)
    flat = all(len(row.coordinates) == 2 for row in sensors_of(scenario).values())
    if isinstance(keys, PlacedSpec) and keys.height and flat:
        yield (
            "problem.height has no effect, since the sensors file has no column z. Give each "
            "sensor's height there, or remove problem.height."
        )
    if twins := _twins(scenario.problem.devices):
        yield (
            f"problem.live: these sensors would read the same numbers: {listed(twins)}. "
            "Put {node} in topic, field or match."
        )
    if relays := [node for node in scenario.nodes if node not in sensors_of(scenario)]:
        yield f"these nodes are not in problem.sensors, and only relay: {listed(relays)}."
    yield from _recorded(scenario, problem)
    if site and problem.tracks and not site.meets([places for _, places in problem.tracks]):
        yield "problem.truth: none of its positions is in or near Ω. Check its units and origin."
    yield from _skipped(problem)
    if site:
        yield from _geometry(site)


def _recorded(scenario: BuiltScenario, problem: Sensors) -> Iterator[str]:
    if problem.recordings is None:
        return
    counts = np.reshape([len(times) for times, _ in problem.recordings], (-1, problem.count))
    heard = zip(scenario.nodes, counts.sum(axis=1), strict=False)
    if mute := [node for node, count in heard if not count and node in sensors_of(scenario)]:
        yield (
            f"these sensors have no valid readings: {listed(mute)}. If a row of the sensors "
            "file is not a sensor, remove it."
        )
    seen = zip(problem.tags, counts.sum(axis=0), strict=False)
    if unseen := [tag for tag, count in seen if not count]:
        yield f"these tags have no valid readings: {listed(unseen)}."
    is_ranges = isinstance(scenario.spec.problem, RangesSpec)
    if is_ranges and (flaw := short_ranges(sensors_of(scenario), problem.recordings)):
        yield flaw


def _skipped(problem: Sensors) -> Iterator[str]:
    for reason, count in problem.skipped.items():
        many = "1 reading is" if count == 1 else f"{count:,} readings are"
        example = problem.skipped_examples.get(reason)
        where = f" ({example})" if example else ""
        yield f"{many} skipped: {reason.replace('_', ' ')}{where}."


def _twins(devices: Mapping[str, Device]) -> list[str]:
    sources = {n: (d.topic, d.path, d.each, str(d.match)) for n, d in devices.items() if d.topic}
    readers = Counter(sources.values())
    return [node for node, source in sources.items() if readers[source] > 1]


def _geometry(site: Site) -> Iterator[str]:
    m = site.dimension
    count = len(site.models)
    if site.rank() < m:
        yield (
            f"too few sensors: {count} can fix only {site.rank()} of the {m} coordinates. "
            f"Use at least {m + 1}."
        )
    elif count == m:
        yield (
            f"too few sensors to check each other: with {count} for {m} coordinates, a faulty one "
            "goes unnoticed, and nothing can be calibrated. Add one more."
        )
    if (share := site.mirrored()) > MIRRORED_SHARE:
        shape = "line"
        fix = "Move a sensor off that line"
        if m == 3:
            shape = "plane"
            fix = "Set problem.height, or move a sensor off that plane"
        yield (
            f"the sensors stand nearly in one {shape}, so {share:.0%} of Ω has a mirror image that "
            f"reads the same. {fix}, or make Ω cover only one side of it."
        )
