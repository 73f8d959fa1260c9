"""What a built scenario says of its sensors, tags and zones."""

from collections.abc import Mapping, Sequence

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.rooms.keys import ZoneSpec, zones_in
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.tables.sensor_file import SensorRow


def sensors_of(scenario: BuiltScenario) -> Mapping[str, SensorRow]:
    """The rows of the sensors file, if there is one."""
    return scenario.problem.rows if isinstance(scenario.problem, Sensors) else {}


def zones_of(scenario: BuiltScenario) -> Sequence[ZoneSpec]:
    return zones_in(scenario.spec)


def plan_of(scenario: BuiltScenario) -> Plan | None:
    return scenario.config.setting.options["plan"] if zones_of(scenario) else None


def has_site(scenario: BuiltScenario) -> bool:
    """Whether its nodes always publish under `@site`."""
    return bool(zones_of(scenario) or discover_of(scenario.problem))
