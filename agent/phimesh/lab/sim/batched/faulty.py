"""A round's exchange where messages may be lost or late: the work of `NodeRunner`, in arrays."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.health import silent_rounds
from phimesh.engine.core.method import Method
from phimesh.engine.core.plausible import PHI_PER_NODE
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.exchange import Diverged, Exchange
from phimesh.lab.sim.batched.fates import LinkFaults
from phimesh.lab.sim.batched.links import Links
from phimesh.lab.sim.batched.mixers import Messages, PlainMixers, RobustMixers


class FaultyExchange(Exchange):
    def __init__(self, trials: Sequence[BuiltScenario], method: Method) -> None:
        super().__init__(trials, method)
        network = trials[0].network
        rule = trials[0].config.mixing
        links = Links([trial.network for trial in trials], rule.doubly_stochastic)
        self._links = links
        self._fates = LinkFaults(trials, links)
        self._mixers = (RobustMixers if rule.robust else PlainMixers)(links, rule, method.width)
        self._deaf_after = silent_rounds(network.period)
        self._heard_at = np.zeros(len(links), np.int64)
        self._delayed: dict[int, list[Messages]] = defaultdict(list)
        self._accepted = np.zeros(len(links), np.int64)
        self._lost = np.zeros(len(links), np.int64)
        self._replayed = np.zeros(len(links), np.int64)
        self._sent_bytes = np.zeros(links.nodes, np.int64)
        self._running = np.ones(links.nodes, dtype=bool)

    def mix(self, t: int, phi: Array, value: Array) -> Array:
        nodes = self._links.nodes
        kept, content = self._mixers.give(
            t, phi.reshape(nodes, 1), value.reshape(nodes, -1), self._left_out(t)
        )
        self._sent_bytes += np.where(self._running, self._mixers.sizes(t, self._sizes), 0)
        places = self._sending(t)
        # Those on time come first, and then the late ones, oldest first.
        arrivals = [self._receive(t, self._carry(Messages(t, places, content[places])))]
        arrivals += [self._receive(t, self._still_good(late)) for late in self._delayed.pop(t, ())]
        receivers, shares = map(np.concatenate, zip(*arrivals, strict=True))
        if shares[:, 0].max(initial=0) > PHI_PER_NODE * len(self.up):
            raise Diverged  # a node might refuse so large a share
        mass = self._mixers.combine(kept, _sums_in_order(receivers, shares, nodes), receivers)
        return mass.reshape(*phi.shape[:2], -1)

    def _left_out(self, t: int) -> Mask:
        """Which of the round's links their senders know to be of no use."""
        return t - self._heard_at[self._links.graph(t).links] >= self._deaf_after

    def _sending(self, t: int) -> Integers:
        return np.arange(len(self._links.graph(t).links))

    def _fates_of(self, sent: Messages) -> tuple[Mask, Integers]:
        return self._fates.decide(sent.round, self._links_of(sent))

    def _carry(self, sent: Messages) -> Messages:
        """Those that arrive in the round in which they were sent."""
        lost, delay = self._fates_of(sent)
        self._lost[self._links_of(sent)] += lost
        if not delay.any():
            return sent.select(~lost)
        for rounds in np.unique(delay[~lost & (delay > 0)]).tolist():
            self._delayed[sent.round + rounds].append(sent.select(~lost & (delay == rounds)))
        return sent.select(~lost & (delay == 0))

    def _still_good(self, late: Messages) -> Messages:
        new = self._mixers.are_new(late)
        self._replayed[self._links_of(late)] += ~new
        return late.select(new)

    def _receive(self, t: int, messages: Messages) -> tuple[Integers, Array]:
        """The receivers, and the mass that each gets."""
        links = self._links_of(messages)
        self._accepted[links] += 1
        self._heard_at[links] = t
        return self._links.receivers[links], self._mixers.take(messages)

    def _links_of(self, messages: Messages) -> Integers:
        return self._links.graph(messages.round).links[messages.places]

    def bytes_sent(self) -> Array:
        sizes: Array = self._sent_bytes.reshape(-1, len(self.up)).sum(axis=1)
        return sizes

    def tallies(self, rounds: int) -> list[dict[str, Any]]:
        counts = [
            np.bincount(self._links.receivers, count, self._links.nodes).astype(int).tolist()
            for count in (self._accepted, self._lost, self._replayed)
        ]
        return [
            {
                "accepted": accepted,
                "lost": lost,
                "sent_bytes": sent_bytes,
                "refused": {"replayed": replayed} if replayed else {},
            }
            for accepted, lost, replayed, sent_bytes in zip(
                *counts, self._sent_bytes.tolist(), strict=True
            )
        ]


def _sums_in_order(receivers: Integers, shares: Array, nodes: int) -> Array:
    """`bincount` adds one entry after another, as a node does."""
    width = shares.shape[1]
    cells = receivers[:, None] * width + np.arange(width)
    sums = np.bincount(cells.ravel(), shares.ravel(), nodes * width)
    return np.asarray(sums, np.float64).reshape(nodes, width)
