"""Which nodes one node can work with, as far as it can tell from its in-neighbours alone.

Each node counts its rounds, and passes on the latest count that it has heard of every other. A
count that has stopped rising is of a dead node, however long messages take on the way. This is the
gossip-style failure detection of van Renesse, Minsky and Hayden.

A node may be alive and hear nothing. Whoever hears us also hears all that we hear, so a node that
hears only half as many as we do cannot be hearing us. Those that are left are the node's company.
"""

from collections.abc import Mapping

from phimesh.optimise.trust_region.quorum import COUNT_WRAPS, is_later

# Gaps that have been seen stretch the patience to this many times their length, up to a limit.
GAPS_OF_PATIENCE = 3
LONGEST_PATIENCE = 10


class RollCall:
    def __init__(self, patience: int, capacity: int) -> None:
        """`patience` is in rounds. Once `capacity` nodes are known, new ones are ignored."""
        self.counts: dict[int, int] = {}
        self.hearing: dict[int, int] = {}
        """For each node that misses some: how many it hears, itself among them."""
        self._rose_at: dict[int, int] = {}
        self._deaf_since: dict[int, int] = {}
        self._patience = patience
        self._most_patience = LONGEST_PATIENCE * patience
        self._capacity = capacity
        self._clock = 0
        self._grew_at = 0

    def tick(self, own: int, expected: int) -> None:
        """A node that has started again hears its old count, and goes on from there."""
        self._clock += 1
        self.counts[own] = (self.counts.get(own, 0) + 1) % COUNT_WRAPS
        self._rose_at[own] = self._clock
        self.hearing.pop(own, None)
        if (alive := self._alive(expected)) is None:
            return
        if len(alive) < expected:
            self.hearing[own] = len(alive)
        deaf = [node for node, heard in self.hearing.items() if 2 * heard <= len(alive)]
        self._deaf_since = {
            node: self._deaf_since.get(node, self._clock) for node in deaf if node in alive
        }

    def hear(self, counts: Mapping[int, int], hearing: Mapping[int, int]) -> None:
        for node, count in counts.items():
            known = self.counts.get(node)
            if known is None:
                if len(self.counts) >= self._capacity:
                    continue
                self._grew_at = self._clock
            elif count == known or not is_later(count, known):
                continue
            elif (gap := self._clock - self._rose_at[node]) * GAPS_OF_PATIENCE > self._patience:
                self._allow_for(gap)
            self.counts[node] = count
            self._rose_at[node] = self._clock
            if node in hearing:
                self.hearing[node] = hearing[node]
            elif node in self.hearing:
                del self.hearing[node]

    def company(self, expected: int) -> set[int] | None:
        """None while fewer than `expected` are known, and more may be about to be heard of."""
        alive = self._alive(expected)
        if alive is None:
            return None
        # When a cut heals, the others' old numbers look like deafness until new ones have come.
        long_ago = self._clock - self._patience
        return alive - {node for node, since in self._deaf_since.items() if since <= long_ago}

    def _alive(self, expected: int) -> set[int] | None:
        since = self._clock - self._patience
        if len(self.counts) < expected and self._grew_at > since:
            return None
        return {node for node, rose_at in self._rose_at.items() if rose_at > since}

    def _allow_for(self, gap: int) -> None:
        if gap < 2 * self._patience:  # a longer gap was an outage
            self._patience = min(gap * GAPS_OF_PATIENCE, self._most_patience)
