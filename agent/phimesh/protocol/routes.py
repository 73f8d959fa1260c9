"""The topics that one agent speaks on and listens to."""

from collections.abc import Iterable

from phimesh.core.network import Network
from phimesh.field_types import MAX_NAME_LENGTH
from phimesh.scenario.model import BuiltScenario
from phimesh.wire import topics


class Routes:
    def __init__(
        self,
        scenario: BuiltScenario,
        name: str,
        takes_orders: bool,
        readings: Iterable[str],
        site: bool,
        home_assistant: bool = False,
    ) -> None:
        self._network, self._name = scenario.spec.name, name
        self.state, self.status = self._of(name, "state"), self._of(name, "status")
        self.control = topics.control(self._network) if takes_orders else None
        self.site, self.steady = topics.of_site(self._network, ""), self._of(name, "steady")
        """What the topics of these two kinds begin with."""
        self._trees = [f"{self.site}#"] * site + [f"{self.steady}/#"] * home_assistant
        self.senders: dict[str, str] = {}
        """The in-neighbour whose `state` each topic is."""
        self._readings = list(readings)
        self._open = scenario.wiring is not None
        known = scenario.nodes if self._open else [name, *scenario.network.neighbours(name)]
        self._peers = {self._of(peer, "status"): peer for peer in known}

    def _of(self, node: str | None, leaf: str) -> str:
        return topics.of_node(self._network, node, leaf)

    def subscriptions(self, network: Network) -> dict[str, int]:
        """Follow these graphs, and give each topic with its QoS."""
        self.senders = {self._of(peer, "state"): peer for peer in network.in_neighbours(self._name)}
        # Statuses come first, so that retained ones arrive before the state that they vouch for.
        reliable = [self._of(None, "status")] if self._open else list(self._peers)
        reliable += [self.control, *self._trees] if self.control else self._trees
        return dict.fromkeys(reliable, 1) | dict.fromkeys([*self.senders, *self._readings], 0)

    def peer_of(self, topic: str) -> str | None:
        """The node whose `status` this topic is."""
        peer = self._peers.get(topic)
        if peer is None and self._open and topics.matches(self._of(None, "status"), topic):
            name = topics.parse(topic)[1]
            fits = 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()
            return name if fits and self._of(name, "status") == topic else None
        return peer
