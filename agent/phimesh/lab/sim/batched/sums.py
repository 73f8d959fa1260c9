"""The streams and cursors of `core.sums`, for all the links of one graph at once."""

from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.sums import EPOCH_MESSAGES, OVERLAP_MESSAGES
from phimesh.lab.sim.batched.sizes import Sizes


class Streams:
    """A message is a row: its count, the receiver's totals, and its closed totals or NaN."""

    def __init__(self, senders: Integers, receivers: Sequence[str], nodes: int, width: int) -> None:
        self._senders = senders
        self._receivers = receivers
        self._count = np.zeros(nodes, np.int64)
        self._offered = np.zeros((nodes, width))
        self._withheld = np.zeros((len(senders), width))
        self._closed = np.full((len(senders), width), np.nan)
        # Whom a message names as left out, in this epoch and the last: that decides its size.
        self._named = np.zeros((2, len(senders)), dtype=bool)
        self._sized: tuple[object, Integers] = None, self._count

    def restart(self, nodes: Mask) -> None:
        links = nodes[self._senders]
        self._count[nodes] = 0
        self._offered[nodes] = 0
        self._withheld[links] = 0
        self._closed[links] = np.nan
        self._named[:, links] = False

    def give(self, share: Array, left_out: Mask) -> Array:
        """Add each node's share for every receiver that is not left out."""
        senders = self._senders
        place = self._count % EPOCH_MESSAGES
        if (closing := (place == 0) & (self._count > 0)).any():
            links = closing[senders]
            self._closed[links] = self._totals()[links]
            self._offered[closing] = 0
            self._withheld[links] = 0
            self._named[1, links] = self._named[0, links]
            self._named[0, links] = False
        if (overlapped := place == OVERLAP_MESSAGES).any():
            self._closed[overlapped[senders]] = np.nan
        if left_out.any():
            self._withheld[left_out] += share[senders[left_out]]
            self._named[0] |= left_out
        self._offered += share
        self._count += 1
        return np.concatenate([self._count[senders, None], self._totals(), self._closed], axis=1)

    def _totals(self) -> Array:
        return self._offered[self._senders] - self._withheld

    def sizes(self, t: int, sizes: Sizes) -> Integers:
        """The bytes of each node's last message, which are found again only if they may differ."""
        epochs, places = np.divmod(self._count - 1, EPOCH_MESSAGES)
        closed = (epochs > 0) & (places < OVERLAP_MESSAGES)
        bits = np.frexp(self._count)[1]
        shape = t.bit_length(), bits.tobytes(), closed.tobytes(), self._named.tobytes()
        if shape != self._sized[0]:
            counts = self._count.tolist()
            closes = closed.tolist()
            found = [sizes.of_all(t, *one) for one in zip(counts, closes, strict=True)]
            names: dict[int, tuple[list[str], list[str]]] = {}
            for epoch, link in np.argwhere(self._named).tolist():
                lists = names.setdefault(int(self._senders[link]), ([], []))
                lists[epoch].append(self._receivers[link])
            for node, (present, last) in names.items():
                found[node] = sizes.of(t, counts[node], present, last if closes[node] else None)
            self._sized = shape, np.array(found)
        return self._sized[1]


class Cursors:
    def __init__(self, links: int, width: int) -> None:
        self._width = width
        self._read = np.zeros(links)
        self._taken = np.zeros((links, width))
        self._whole = np.ones(links, dtype=bool)

    def restart(self, links: Mask, whole: Mask) -> None:
        """On a link that is not `whole`, totals after the stream's first are a baseline."""
        self._read[links] = 0
        self._taken[links] = 0
        self._whole[links] = whole[links]

    def are_new(self, places: Integers, messages: Array) -> Mask:
        return messages[:, 0] > self._read[places]

    def advance(self, places: Integers, messages: Array) -> Array:
        """What has been given on these links since the last message that each accepted."""
        count = messages[:, 0]
        given = messages[:, 1 : 1 + self._width]
        read = self._read[places]
        taken = self._taken[places]
        owed = given - taken
        epochs = ((count - 1) // EPOCH_MESSAGES - np.maximum(read - 1, 0) // EPOCH_MESSAGES)[
            :, None
        ]
        if epochs.any():
            rest = messages[:, 1 + self._width :] - taken
            known = (epochs == 1) & ~np.isnan(rest)
            owed = np.where(epochs == 0, owed, np.where(known, given + rest, given))
        if not self._whole.all():
            owed[~self._whole[places] & (count > 1)] = 0
            self._whole[places] = True
        self._read[places] = count
        self._taken[places] = given
        return owed
