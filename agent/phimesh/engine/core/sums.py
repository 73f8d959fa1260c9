"""Running sums: a stream of totals in which the next message makes up for any lost ones.

After Vaidya, Hadjicostis and Domínguez-García (arXiv 1109.6392). Totals start again each epoch, so
that a small share is never lost in the rounding of a large total.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import State, Totals

EPOCH_MESSAGES = 4096
# The closing totals ride along for this long. A link that stays silent throughout forfeits what
# it was owed, and the leak restores it.
OVERLAP_MESSAGES = 256


def rounded(values: Array, resolution: float) -> Array:
    return np.rint(values / resolution) * resolution


class Stream:
    """The sender's side, for one graph of the cycle."""

    def __init__(self, width: int, resolution: float | None = None) -> None:
        self._zero = Totals(np.zeros(width), {})
        self._totals = self._zero
        self._closed: Totals | None = None
        self._count = 0
        self._resolution = resolution
        self._remainder = np.zeros(width - 1)

    def coarsen(self, share: Array) -> Array:
        """The share in whole units of the resolution. φ stays exact.

        The next share makes up for what is rounded off, so the error does not add up.
        """
        assert self._resolution is not None
        wanted = share[1:] + self._remainder
        share[1:] = rounded(wanted, self._resolution)
        self._remainder = wanted - share[1:]
        return share

    def give(self, share: Array, left_out: Iterable[str], message: State) -> None:
        """Add one share for every receiver but `left_out`, and write the totals into `message`."""
        place = self._count % EPOCH_MESSAGES
        if place == 0 and self._count:
            self._closed = self._totals
            self._totals = self._zero
        elif place == OVERLAP_MESSAGES:
            self._closed = None
        withheld = self._totals.withheld
        for receiver in left_out:
            withheld = {**withheld, receiver: self._add(withheld.get(receiver, 0.0), share)}
        self._totals = Totals(self._add(self._totals.offered, share), withheld)
        self._count += 1
        message.count = self._count
        message.totals = self._totals
        message.closed = self._closed

    def _add(self, total: Array | float, share: Array) -> Array:
        total = total + share
        if self._resolution is not None:  # to the bit what a receiver reads from the wire
            total[1:] = rounded(total[1:], self._resolution)
        return total


@dataclass(slots=True)
class Cursor:
    """The receiver's side: a place in one stream, and all that had been given up to there."""

    place: int
    round: int
    given: Array

    def owed(self, later: "Cursor", closed: Totals | None, receiver: str) -> Array:
        """What was given between this place and a later one."""
        epochs = (later.place - 1) // EPOCH_MESSAGES - ((self.place or 1) - 1) // EPOCH_MESSAGES
        if epochs == 0:
            return later.given - self.given
        if epochs == 1 and closed is not None:
            return later.given + (closed.given_to(receiver) - self.given)
        return later.given
