"""The mixers of `core.mixing` and `core.robust`, for all nodes at once, on links that may fail."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.mixing import MixingRule, adopted
from phimesh.engine.core.plausible import ROUNDING
from phimesh.lab.sim.batched.links import Links
from phimesh.lab.sim.batched.sizes import Sizes
from phimesh.lab.sim.batched.sums import Cursors, Streams


@dataclass(frozen=True, eq=False)
class Messages:
    """Some of the messages that were sent in one round: at most one on each link."""

    round: int
    places: Integers
    """Their links' places in that round's graph."""
    content: Array

    def select(self, keep: Mask) -> "Messages":
        return Messages(self.round, self.places[keep], self.content[keep])


class Mixers(ABC):
    @abstractmethod
    def give(self, t: int, phi: Array, value: Array, left_out: Mask) -> tuple[Array, Array]:
        """What each node keeps, and the content of the message on each of the graph's links."""

    @abstractmethod
    def are_new(self, messages: Messages) -> Mask:
        """A message that a later one has overtaken is refused."""

    @abstractmethod
    def take(self, messages: Messages) -> Array:
        """The mass that each of these new messages brings."""

    @abstractmethod
    def restart(self, nodes: Mask, links: Mask, whole: Mask, wait: int) -> None:
        """These nodes have new lives, which touch these links, and wait so long for a share."""

    def combine(self, kept: Array, received: Array, receivers: Integers) -> Array:
        """Each node's new mass. `receivers` are those who accepted a message."""
        return kept + received

    def sizes(self, t: int, sizes: Sizes) -> Integers | int:
        """The bytes that each node has just sent."""
        return sizes.of_all(t)


class PlainMixers(Mixers):
    def __init__(self, links: Links, rule: MixingRule, width: int) -> None:
        self._links = links
        self._rule = rule
        self._latest = np.full(len(links), -1)

    def give(self, t: int, phi: Array, value: Array, left_out: Mask) -> tuple[Array, Array]:
        graph = self._links.graph(t)
        kept, share = self._rule.divide(phi, value, graph.degree[:, None], graph.divisor[:, None])
        return kept, share[graph.senders]

    def are_new(self, messages: Messages) -> Mask:
        return self._latest[self._links_of(messages)] < messages.round

    def take(self, messages: Messages) -> Array:
        self._latest[self._links_of(messages)] = messages.round
        return messages.content

    def restart(self, nodes: Mask, links: Mask, whole: Mask, wait: int) -> None:
        """The rounds go on rising, so there is nothing to forget."""

    def _links_of(self, messages: Messages) -> Integers:
        return self._links.graph(messages.round).links[messages.places]


class RobustMixers(Mixers):
    def __init__(self, links: Links, rule: MixingRule, width: int) -> None:
        self._links = links
        self._rule = rule
        self._period = len(links.graphs)
        self._streams: list[Streams] = []
        for graph in links.graphs:
            receivers = [receiver for _, (_, receiver) in map(links.named.__getitem__, graph.links)]
            self._streams.append(Streams(graph.senders, receivers, links.nodes, width + 1))
        self._cursors = [Cursors(len(graph.links), width + 1) for graph in links.graphs]
        self._newcomer_rounds = np.zeros(links.nodes, np.int64)

    def restart(self, nodes: Mask, links: Mask, whole: Mask, wait: int) -> None:
        self._newcomer_rounds[nodes] = wait
        for k, graph in enumerate(self._links.graphs):
            self._streams[k].restart(nodes)
            self._cursors[k].restart(links[graph.links], whole[graph.links])

    def give(self, t: int, phi: Array, value: Array, left_out: Mask) -> tuple[Array, Array]:
        graph = self._links.graph(t)
        live = graph.degree - np.bincount(graph.senders[left_out], minlength=len(phi))
        live = (live * (self._newcomer_rounds == 0))[:, None]
        kept, share = self._rule.divide(phi, value, live, graph.divisor[:, None])
        left_out = left_out & (live[graph.senders, 0] > 0)
        return kept, self._streams[t % self._period].give(share * (live > 0), left_out)

    def sizes(self, t: int, sizes: Sizes) -> Integers:
        return self._streams[t % self._period].sizes(t, sizes)

    def are_new(self, messages: Messages) -> Mask:
        cursors = self._cursors[messages.round % self._period]
        return cursors.are_new(messages.places, messages.content)

    def take(self, messages: Messages) -> Array:
        cursors = self._cursors[messages.round % self._period]
        owed = cursors.advance(messages.places, messages.content)
        return owed * (owed[:, :1] > 0)

    def combine(self, kept: Array, received: Array, receivers: Integers) -> Array:
        mass = kept + received
        waiting = self._newcomer_rounds
        if waiting.any():
            adopts = (waiting > 0) & (received[:, 0] > ROUNDING)
            mass[adopts] = adopted(kept[adopts], received[adopts])
            waiting[adopts] = 0
            waiting[receivers] -= waiting[receivers] > 0
        return mass
