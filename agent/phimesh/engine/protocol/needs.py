"""What the busiest node asks of a broker, for those who must stay within a hosted one's limits."""

import math
from typing import NamedTuple

from phimesh.engine.protocol.attachment import AgentSeam
from phimesh.engine.protocol.estimates import ESTIMATE_SECONDS
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.protocol.routes import Routes
from phimesh.engine.scenario.model import BuiltScenario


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
    each = [_needs_of(scenario, node) for node in scenario.nodes]
    return Needs(
        max(needs.subscriptions for needs in each),
        max(needs.sent for needs in each),
        max(needs.received for needs in each),
        scenario.clocked,
    )


def _needs_of(scenario: BuiltScenario, node: str) -> Needs:
    network = scenario.network
    rate_hz = scenario.spec.rate_hz
    beats = 1 / Liveness.of(scenario).beat
    routes = Routes(scenario, node, scenario.spec.control, {})
    subscriptions = len(routes.subscriptions(network))
    statuses = len(scenario.nodes) if scenario.wiring else 1 + len(network.neighbours(node))
    sent = rate_hz + beats + min(rate_hz, 1 / ESTIMATE_SECONDS)
    received = rate_hz * len(routes.senders) + beats * statuses
    seams: list[AgentSeam] = scenario.at_seam("agent")
    for seam in seams:
        traffic = seam.traffic(scenario, node)
        subscriptions += traffic.subscriptions
        sent += traffic.sent
        received += traffic.received
    return Needs(subscriptions, sent, received, scenario.clocked)
