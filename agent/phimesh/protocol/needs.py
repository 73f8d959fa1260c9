"""What the busiest node asks of a broker, for those who must stay within a hosted one's limits."""

import math
from typing import NamedTuple

from phimesh.protocol.deadband import NEWS_SECONDS
from phimesh.protocol.election import CLAIM_SECONDS
from phimesh.protocol.estimates import ESTIMATE_SECONDS
from phimesh.protocol.liveness import Liveness
from phimesh.protocol.routes import Routes
from phimesh.protocol.site import PRESENCE_SECONDS
from phimesh.scenario.model import BuiltScenario
from phimesh.tracking.register import MAX_DISCOVERED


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
        readings = device.topics if device else []
        routes = Routes(scenario, node, scenario.spec.control, readings, scenario.has_site)
        subscriptions = max(subscriptions, len(routes.subscriptions(network)))
        statuses = len(scenario.nodes) if scenario.wiring else 1 + len(network.neighbours(node))
        received = max(received, rate_hz * len(routes.senders) + beats * statuses)
    tags = len(scenario.problem.tags) + MAX_DISCOVERED * bool(scenario.problem.discover)
    estimates = min(rate_hz, 1 / ESTIMATE_SECONDS) * (1 + tags)
    # The speaker's claim, and each tag's `where` and `presence`, which every node hears.
    site = scenario.has_site * (
        1 / CLAIM_SECONDS + max(tags, 1) * (1 / NEWS_SECONDS + 1 / PRESENCE_SECONDS)
    )
    return Needs(
        subscriptions, rate_hz + beats + estimates + site, received + site, scenario.clocked
    )
