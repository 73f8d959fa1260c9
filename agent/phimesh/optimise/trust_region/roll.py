"""Which nodes are alive, as far as one node can tell from its in-neighbours alone.

Each node counts its rounds, and passes on the highest count that it has heard of every other. A
count that has stopped rising is of a dead node, however long messages take on the way. This is the
gossip-style failure detection of van Renesse, Minsky and Hayden.
"""

from collections.abc import Mapping

# Gaps that have been seen stretch the patience to this many times their length, up to a limit.
GAPS_OF_PATIENCE = 3
LONGEST_PATIENCE = 10


class RollCall:
    def __init__(self, patience: int, capacity: int) -> None:
        """`patience` is in rounds. Once `capacity` nodes are known, new ones are ignored."""
        self.counts: dict[int, int] = {}
        self._rose_at: dict[int, int] = {}
        self._patience = patience
        self._most_patience = LONGEST_PATIENCE * patience
        self._capacity = capacity
        self._clock = self._grew_at = 0

    def tick(self, own: int) -> None:
        """A node that has started again hears its old count, and goes on from there."""
        self._clock += 1
        self.counts[own] = self.counts.get(own, 0) + 1
        self._rose_at[own] = self._clock

    def hear(self, counts: Mapping[int, int]) -> None:
        for node, count in counts.items():
            if node not in self.counts:
                if len(self.counts) >= self._capacity:
                    continue
                self._grew_at = self._clock
            elif count <= self.counts[node]:
                continue
            elif (gap := self._clock - self._rose_at[node]) < 2 * self._patience:
                wanted = max(self._patience, gap * GAPS_OF_PATIENCE)  # a longer gap was an outage
                self._patience = min(wanted, self._most_patience)
            self.counts[node] = count
            self._rose_at[node] = self._clock

    def alive(self, expected: int) -> set[int] | None:
        """None while fewer than `expected` are known, and more may be about to be heard of."""
        since = self._clock - self._patience
        if len(self.counts) < expected and self._grew_at > since:
            return None
        return {node for node, rose_at in self._rose_at.items() if rose_at > since}
