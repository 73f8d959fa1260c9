from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario


def check(scenario: BuiltScenario) -> None:
    if scenario.spec.method.start is not None:
        raise InputError("method.start: a plant starts at problem.safe. Remove it.")
