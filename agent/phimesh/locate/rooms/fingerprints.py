"""How much a tag's levels are like each room's lessons: a kernel density over their moments.

The kernel is Student's t for each receiver, so that one odd level does not rule a room out.
"""

from collections.abc import Mapping

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.locate.rooms.lessons import thinned
from phimesh.locate.rooms.levels import SILENCE

# In dB: the kernel's width.
WIDTH = 5.0
FREEDOM = 4.0
# A room's lessons are thinned to this many moments, which bounds the work.
MOMENTS_A_ROOM = 200
# The log-likelihood of one receiver's level in a fair match, and in none at all.
FAIR = -0.6
HOPELESS = -1.5
# In dB: how much stronger than the teacher a tag may be, as a watch is weaker than a phone.
STRENGTHS = np.array([0.0, -6.0, 6.0, -12.0, 12.0])
# For each dB of that: what it costs at the start, and for each second and receiver after that.
STRENGTH_PRIOR = 5.0
STRENGTH_ALLOWANCE = 0.017
STRENGTH_SECONDS = 1000.0


class Likeness:
    def __init__(self, lessons: Mapping[str, Array]) -> None:
        """Results have an entry for each room, in the order of `lessons`."""
        rooms = [thinned(moments, MOMENTS_A_ROOM) for moments in lessons.values()]
        self._moments = np.concatenate(rooms)
        self._unknown = np.isnan(self._moments)
        self._counts = np.array([len(moments) for moments in rooms])
        self._firsts = self._counts.cumsum() - self._counts

    def log_likelihood(self, levels: Array, working: Mask) -> Array:
        return self._by_room(self._terms(levels) @ working)

    def surprise(self, levels: Array, working: Mask) -> Array:
        """For each receiver: how much better the best room would fit without it."""
        terms = self._terms(levels) * working
        whole = terms.sum(axis=1)
        hopeless = HOPELESS * working.sum()  # as in a room that was never taught
        with_it = max(self._by_room(whole).max(), hopeless)
        return np.asarray(self._by_room(whole - terms.T).max(axis=1) - with_it)

    def _terms(self, levels: Array) -> Array:
        squares = ((levels - self._moments) / WIDTH) ** 2
        return np.where(self._unknown, FAIR, -(FREEDOM + 1) / 2 * np.log1p(squares / FREEDOM))

    def _by_room(self, of_moments: Array) -> Array:
        best = of_moments.max(axis=-1, keepdims=True)
        sums = np.add.reduceat(np.exp(of_moments - best), self._firsts, axis=-1)
        return np.asarray(best + np.log(sums / self._counts + 1e-300))


class Strength:
    """How much stronger one tag is than the teacher. It takes lasting evidence to say that."""

    def __init__(self) -> None:
        self._scores = np.zeros(len(STRENGTHS))
        self._decibels = 0.0

    def corrected(self, levels: Array) -> Array:
        return _weakened(levels, self._decibels)

    def learn(self, prints: Likeness, levels: Array, working: Mask, seconds: float) -> None:
        fits = [prints.log_likelihood(_weakened(levels, by), working).max() for by in STRENGTHS]
        fits = np.maximum(fits, HOPELESS * working.sum())
        allowance = STRENGTH_ALLOWANCE * abs(STRENGTHS) * working.sum()
        self._scores += seconds * (fits - allowance - self._scores / STRENGTH_SECONDS)
        self._decibels = STRENGTHS.item((self._scores - STRENGTH_PRIOR * abs(STRENGTHS)).argmax())


def _weakened(levels: Array, decibels: float) -> Array:
    return np.where(levels > SILENCE, np.maximum(levels - decibels, SILENCE + 1), SILENCE)
