from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import has_position, zones_of
from phimesh.locate.sensors.problem import Sensors, discover_of

_USE_THE_TRACKER = 'Set method.name = "information".'


def check(scenario: BuiltScenario) -> None:
    problem = scenario.problem
    network = scenario.spec.network
    if not has_position(scenario) and network.topology == "radio" and network.positions is None:
        raise InputError(
            "network.topology: radio needs places, and problem.sensors has no coordinates. "
            "Remove it, or set network.positions."
        )
    if scenario.spec.method.name == "information":
        return
    if not has_position(scenario):
        raise InputError(
            f"problem.sensors: only the tracker can do without coordinates. {_USE_THE_TRACKER}"
        )
    given = {
        "zones": zones_of(scenario),
        "problem.discover": discover_of(problem),
        "problem.lessons": isinstance(problem, Sensors) and problem.lessons,
    }
    for key, value in given.items():
        if value:
            raise InputError(f"{key}: only the tracker uses it. {_USE_THE_TRACKER}")
