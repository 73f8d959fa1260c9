"""What a built scenario says of its sensors, tags and zones."""

from collections.abc import Mapping, Sequence

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.rooms.keys import ZoneSpec, zones_in
from phimesh.locate.rooms.layout import Layout
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.tables.sensor_file import SensorRow


def sensors_of(scenario: BuiltScenario) -> Mapping[str, SensorRow]:
    """The rows of the sensors file, if there is one."""
    return scenario.problem.rows if isinstance(scenario.problem, Sensors) else {}


def zones_of(scenario: BuiltScenario) -> Sequence[ZoneSpec]:
    return zones_in(scenario.spec)


def layout_of(scenario: BuiltScenario) -> Layout | None:
    is_tracker = scenario.spec.method.name == "information"
    return scenario.config.setting.options["layout"] if is_tracker else None


def plan_of(scenario: BuiltScenario) -> Plan | None:
    layout = layout_of(scenario)
    return layout.plan if layout else None


def has_position(scenario: BuiltScenario) -> bool:
    """False where only each receiver's room is known. x then has one idle coordinate a tag."""
    return not isinstance(scenario.problem, Sensors) or scenario.problem.has_position


def room_names(scenario: BuiltScenario) -> list[str]:
    """The zones that the scenario and its files name. More may be taught while it runs."""
    layout = layout_of(scenario)
    return layout.names if layout else []


def has_rooms(scenario: BuiltScenario) -> bool:
    """Whether its estimates have a zone."""
    return bool(room_names(scenario))


def can_be_taught(scenario: BuiltScenario) -> bool:
    return scenario.spec.problem.kind == "rssi" and has_rooms(scenario)


def has_site(scenario: BuiltScenario) -> bool:
    """Whether its nodes always publish under `@site`."""
    return has_rooms(scenario) or bool(discover_of(scenario.problem))
