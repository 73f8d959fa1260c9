from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import zones_of
from phimesh.locate.sensors.problem import discover_of


def check(scenario: BuiltScenario) -> None:
    given = {"zones": zones_of(scenario), "problem.discover": discover_of(scenario.problem)}
    for key, value in given.items():
        if value and scenario.spec.method.name != "information":
            raise InputError(f'{key}: only the tracker uses it. Set method.name = "information".')
