"""A round's exchange where every message arrives, which needs no state for each link."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import State
from phimesh.engine.core.method import Method
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import Network
from phimesh.engine.core.sums import Cursor, Stream
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.exchange import Exchange

# Every node gets as many slots as the best-heard one. Past this many a link, that is a poor trade.
MAX_SLOTS_PER_LINK = 10


class ClearExchange(Exchange):
    def __init__(self, trials: Sequence[BuiltScenario], method: Method) -> None:
        super().__init__(trials, method)
        networks = [trial.network for trial in trials]
        rule = trials[0].config.mixing
        self._networks = networks
        self._each_sent = 0
        self._graphs = [
            _Graph(networks, t, rule, method.width + 1) for t in range(networks[0].period)
        ]

    @staticmethod
    def suits(scenario: BuiltScenario) -> bool:
        network = scenario.network
        n = len(scenario.nodes)
        return (
            not scenario.spec.faults
            and all(delivery == 1 for delivery in network.delivery.values())
            and all(
                n * _slots(network, t) <= MAX_SLOTS_PER_LINK * (n + len(links))
                for t, links in enumerate(network.graphs)
            )
        )

    def mix(self, t: int, phi: Array, value: Array) -> Array:
        graph = self._graphs[t % len(self._graphs)]
        mass = graph.mix(phi, value)
        self._each_sent += self._sizes.of_all(t, graph.sent.count, graph.sent.closed is not None)
        return mass

    def bytes_sent(self) -> float:
        return self._each_sent * len(self.up)

    def tallies(self, rounds: int) -> list[dict[str, Any]]:
        period = len(self._graphs)
        uses = [len(range(t, rounds, period)) for t in range(period)]
        return [
            {
                "accepted": sum(len(network.in_neighbours(i, t)) * k for t, k in enumerate(uses)),
                "lost": 0,
                "sent_bytes": self._each_sent,
                "refused": {},
            }
            for network in self._networks
            for i in network.nodes
        ]


def _slots(network: Network, t: int) -> int:
    """The most in-neighbours that a node has in round t."""
    return max(len(network.in_neighbours(node, t)) for node in network.nodes)


class _Graph:
    """Round t's graph in each trial, and the mixing on it."""

    def __init__(self, networks: Sequence[Network], t: int, rule: MixingRule, width: int) -> None:
        abreast = 1
        if all(network.graphs == networks[0].graphs for network in networks):
            # Trials on one graph lie side by side in a row: a few long rows are quicker to gather.
            abreast = len(networks)
            networks = networks[:1]
        shape = len(networks), len(networks[0].nodes)
        self.sent = State(0, 1.0, np.empty(0))
        """Under robust mixing, the last totals of all nodes."""
        self._rule = rule
        self._layout = *shape, abreast, width
        self._stream = Stream(width)
        self._cursor = Cursor(0, 0, np.zeros(width))
        self._receivers = np.empty((*shape, 1), np.int64)
        self._divisor = np.empty((*shape, 1), np.int64)
        # A row for each sender's share, and a last one of zeros for the slots that are not used.
        rows = shape[0] * shape[1]
        self._shares = np.zeros((rows + 1, abreast * width))
        self._senders = np.full((max(_slots(network, t) for network in networks), rows), -1)
        for k, network in enumerate(networks):
            for i, node in enumerate(network.nodes):
                heard = [k * shape[1] + network.index[j] for j in network.in_neighbours(node, t)]
                self._senders[: len(heard), k * shape[1] + i] = heard
                self._receivers[k, i] = len(network.out_neighbours(node, t))
                self._divisor[k, i] = network.divisor(node, t, rule.doubly_stochastic)

    def mix(self, phi: Array, value: Array) -> Array:
        """Each node's mass once the round's messages have arrived."""
        kept, share = self._rule.divide(phi, value, self._receivers, self._divisor)
        return kept + self._deliver(self._through_sums(share) if self._rule.robust else share)

    def _deliver(self, share: Array) -> Array:
        """The sum of the shares that each node hears."""
        by_trial = self._shares[:-1].reshape(self._layout).swapaxes(1, 2)
        by_trial[:] = share.reshape(by_trial.shape)
        received = np.zeros(self._shares[:-1].shape)
        for senders in self._senders:  # a slot at a time, to stay in the processor's cache
            received += self._shares.take(senders, axis=0)
        return received.reshape(self._layout).swapaxes(1, 2).reshape(share.shape)

    def _through_sums(self, share: Array) -> Array:
        """The share as a receiver gets it: the difference of two totals."""
        message = self.sent
        self._stream.give(share, (), message)
        assert message.totals is not None
        here = Cursor(message.count, 0, message.totals.offered)
        owed = self._cursor.owed(here, message.closed, "")
        self._cursor = here
        return owed * (owed[..., :1] > 0)
