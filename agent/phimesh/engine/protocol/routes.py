"""The topics that one agent speaks on and listens to."""

from collections.abc import Mapping

from phimesh.engine.core.network import Network
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics


class Routes:
    def __init__(
        self,
        scenario: BuiltScenario,
        name: str,
        takes_orders: bool,
        attached: Mapping[str, int],
    ) -> None:
        """`attached` are the subscriptions of its attachments."""
        self._network = scenario.spec.name
        self._name = name
        self.state = self._of(name, "state")
        self.status = self._of(name, "status")
        self.control = topics.control(self._network) if takes_orders else None
        self.senders: dict[str, str] = {}
        """The in-neighbour whose `state` each topic is."""
        self._attached = attached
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
        if self.control:
            reliable.append(self.control)
        return {**dict.fromkeys(reliable, 1), **dict.fromkeys(self.senders, 0), **self._attached}

    def peer_of(self, topic: str) -> str | None:
        """The node whose `status` this topic is."""
        peer = self._peers.get(topic)
        if peer is None and self._open and topics.matches(self._of(None, "status"), topic):
            name = topics.parse(topic)[1]
            fits = len(name) <= MAX_NAME_LENGTH and is_legible(name)
            return name if fits and self._of(name, "status") == topic else None
        return peer
