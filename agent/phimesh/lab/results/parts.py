"""Who has a part in a run's record."""

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.seam import Part, ResultsSeam


def parts_for(scenario: BuiltScenario) -> list[Part]:
    seams: list[ResultsSeam] = scenario.at_seam("results")
    return [seam.part(scenario) for seam in seams]
