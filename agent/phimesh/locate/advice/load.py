"""Whether one core is likely to keep up with a live site."""

import math

from phimesh.engine.protocol.estimates import ESTIMATE_SECONDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.problem import discover_of

# The seconds of a server's core that `serve` takes for each, from `python -m benchmarks.warehouse`.
MESSAGE_SECONDS = 90e-6
READING_SECONDS = 110e-6
ESTIMATE_COST_SECONDS = 60e-6
# A scenario does not say how often its sensors read a tag, nor how many hear it.
READINGS_A_SECOND = {"rssi": 1.0}
USUAL_READINGS_A_SECOND = 5.0
MOST_HEARING = 16
# The work comes in bursts, so a core is full at this share.
FULL = 0.7
# Where tags are discovered, it is taken that this many may come.
EXPECTED_TAGS = 10


def tags_on_one_core(scenario: BuiltScenario) -> int:
    """With all the nodes in one process."""
    network = scenario.network
    rate_hz = scenario.spec.rate_hz
    nodes = len(network.nodes)
    links = sum(map(len, network.graphs)) / len(network.graphs)
    rounds = rate_hz * (nodes + links) * MESSAGE_SECONDS
    readings = min(len(sensors_of(scenario)), MOST_HEARING) * _readings_a_second(scenario)
    estimates = nodes * min(rate_hz, 1 / ESTIMATE_SECONDS)
    each = readings * READING_SECONDS + estimates * ESTIMATE_COST_SECONDS
    return max(math.floor((FULL - rounds) / each), 0)


def load_advice(scenario: BuiltScenario) -> list[str]:
    problem = scenario.problem
    if not (problem.live and scenario.config.method.tracks):
        return []
    expected = max(len(problem.tags), EXPECTED_TAGS if discover_of(problem) else 1)
    carried = tags_on_one_core(scenario)
    if expected <= carried:
        return []
    cure = "Run the nodes on several cores with `phimesh run` or `phimesh node`"
    if scenario.spec.rate_hz > 5:
        cure = "Lower rate_hz: 5 is enough for tags that walk or drive"
    elif carried:
        cure = "Follow fewer tags, or split the site between two services"
    return [
        f"the load is likely too high for one core, as under `phimesh serve`. With "
        f"{len(scenario.nodes)} nodes at rate_hz = {scenario.spec.rate_hz:g}, a fast core keeps up "
        f"with about {carried} tags that are each read {_readings_a_second(scenario):g} times a "
        f"second. With more, the nodes fall behind. {cure}."
    ]


def _readings_a_second(scenario: BuiltScenario) -> float:
    return READINGS_A_SECOND.get(scenario.spec.problem.kind, USUAL_READINGS_A_SECOND)
