"""What the busiest node asks of a broker, for those who must stay within a hosted one's limits."""

import math
from typing import NamedTuple

from phimesh.protocol.estimates import ESTIMATE_SECONDS
from phimesh.protocol.liveness import Liveness
from phimesh.protocol.routes import Routes
from phimesh.scenario.model import BuiltScenario


class Needs(NamedTuple):
    subscriptions: int
    sent: float
    received: float
    """Messages a second, at `rate_hz`. A sensor's own readings come on top."""
    paced: bool

    def in_words(self) -> str:
        unpaced = "" if self.paced else ', with timing = "clocked"; lockstep goes as fast as it can'
        return (
            f"a node needs up to {self.subscriptions} subscriptions, and sends "
            f"{math.ceil(self.sent):,} and receives {math.ceil(self.received):,} messages a "
            f"second{unpaced}"
        )


def broker_needs(scenario: BuiltScenario) -> Needs:
    network, rate_hz, beats = (
        scenario.network,
        scenario.spec.rate_hz,
        1 / Liveness.of(scenario).beat,
    )
    subscriptions, received = 0, 0.0
    for node in scenario.nodes:
        device = scenario.devices.get(node)
        readings = [device.topic] if device and device.topic else []
        routes = Routes(scenario, node, scenario.spec.control, readings)
        subscriptions = max(subscriptions, len(routes.subscriptions(network)))
        statuses = len(scenario.nodes) if scenario.wiring else 1 + len(network.neighbours(node))
        received = max(received, rate_hz * len(routes.senders) + beats * statuses)
    estimates = min(rate_hz, 1 / ESTIMATE_SECONDS) * (1 + len(scenario.problem.tags))
    return Needs(subscriptions, rate_hz + beats + estimates, received, scenario.clocked)
