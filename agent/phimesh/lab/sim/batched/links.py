"""The links of all trials as one network of arrays. Node i of trial k has the number k·n + i."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Integers
from phimesh.engine.core.network import Network


@dataclass(frozen=True, eq=False)
class RoundLinks:
    """One graph of the cycle. Its links are in the order in which the simulator delivers."""

    links: Integers
    """Their numbers in `Links`."""
    senders: Integers
    receivers: Integers
    degree: Integers
    """Each node's count of receivers."""
    divisor: Integers
    """Into how many parts each node divides what it holds."""


class Links:
    def __init__(self, networks: Sequence[Network], doubly_stochastic: bool) -> None:
        n = len(networks[0].nodes)
        self.nodes = len(networks) * n
        self.named = [(k, link) for k, network in enumerate(networks) for link in network.links]
        """Each link's trial, and the names of its ends."""
        ends = [[k * n + networks[k].index[node] for node in link] for k, link in self.named]
        self.senders, self.receivers = np.array(ends, np.int64).reshape(-1, 2).T.copy()
        numbers = {named: number for number, named in enumerate(self.named)}
        self.graphs: list[RoundLinks] = []
        for t in range(networks[0].period):
            used = [numbers[k, link] for k, one in enumerate(networks) for link in one.graphs[t]]
            links = np.array(used, np.int64)
            senders = self.senders[links]
            receivers = self.receivers[links]
            degree = np.bincount(senders, minlength=self.nodes)
            divisor = [one.divisor(i, t, doubly_stochastic) for one in networks for i in one.nodes]
            self.graphs.append(RoundLinks(links, senders, receivers, degree, np.array(divisor)))

    def __len__(self) -> int:
        return len(self.named)

    def graph(self, t: int) -> RoundLinks:
        return self.graphs[t % len(self.graphs)]
