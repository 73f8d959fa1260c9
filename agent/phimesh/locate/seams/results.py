from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.seam import Part
from phimesh.locate.results.chapter import SensorChapter
from phimesh.locate.results.sensing import SensingRecord

CHAPTER = SensorChapter()


def part(scenario: BuiltScenario) -> Part:
    return SensingRecord(scenario)
