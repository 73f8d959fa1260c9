"""How long graphs that never repeat go without connecting the nodes."""

import logging

from phimesh.engine.core.network import Link, Network
from phimesh.engine.errors import named

log = logging.getLogger("phimesh")
LONG_ROUNDS = 500
# It looks this often, and past a gap in the record it does not look back.
LOOK_ROUNDS = 10
MOST_SKIPPED_ROUNDS = 5000


class Connectivity:
    def __init__(self, network: Network) -> None:
        self.longest = 0
        """The most rounds whose graphs together were not strongly connected."""
        self._network = network
        self._union: set[Link] = set()
        self._since = 0
        self._next = 0

    def advance(self, first: int, last: int) -> None:
        """The record has these rounds."""
        if not self._network.moves:
            return
        if first - self._next > MOST_SKIPPED_ROUNDS:
            self._since = first
            self._next = first
        for t in range(self._next, last + 1):
            self._union.update(self._network.graph(t).links)
            if t % LOOK_ROUNDS:
                continue
            if not (cut := self._network.cut_off(self._union)):
                self._since = t
                self._union = set()
            elif self.longest < LONG_ROUNDS <= t - self._since:
                log.warning(
                    "round %d: the graphs have cut off %s since round %d",
                    t,
                    named(cut),
                    self._since,
                )
            self.longest = max(self.longest, t - self._since)
        self._next = max(self._next, last + 1)
