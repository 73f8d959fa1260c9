from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.plants.problem import plant_of


def check(scenario: BuiltScenario) -> None:
    if (scenario.config.setting.start != plant_of(scenario).travel.safe).any():
        raise InputError("method.start: a plant starts at problem.safe. Remove it.")
