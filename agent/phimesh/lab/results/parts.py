"""Who has a part in a run's record."""

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.majority import Majority
from phimesh.lab.results.seam import Part, ResultsSeam
from phimesh.optimise.trust_region.method import TrustRegion


def parts_for(scenario: BuiltScenario) -> list[Part]:
    seams: list[ResultsSeam] = scenario.at_seam("results")
    parts = [seam.part(scenario) for seam in seams]
    if issubclass(scenario.config.method, TrustRegion):  # optimise/ lies below the seam
        parts.append(Majority(scenario))
    return parts
