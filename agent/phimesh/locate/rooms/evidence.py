"""What one second of a tag's levels says for each room, as a log-likelihood."""

from collections.abc import Mapping, Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.locate.rooms.fingerprints import FAIR, Likeness
from phimesh.locate.rooms.layout import Layout

# In dB: a room whose receiver is this far below the loudest is less likely by a factor of e.
FAINTER = 8.0
# No second counts for more than this against a room, as a body may hide a tag from its receiver.
MOST_AGAINST = 2.5
# In dB: a room with no receiver counts as this much fainter than the one that it goes by.
BORROWED = 2.0
UNHEARD = -1000.0
# One second is much like the next, so the lessons' likelihood is raised to this power.
LESSON_POWER = 0.4
# The most that a poor match with the lessons counts for a room that was never taught.
MOST_FOR_UNTAUGHT = 0.5
# The plan's probabilities are raised to this power, since real walls are not as it supposes.
PLAN_POWER = 0.25


class Evidence:
    def __init__(self, layout: Layout, nodes: Sequence[str], lessons: Mapping[str, Array]) -> None:
        drawn = [*(zone.name for zone in layout.plan.zones), None] if layout.plan else []
        self.rooms: list[str | None] = list(dict.fromkeys([*drawn, *layout.names, *lessons]))
        """The plan's come first, with None for being in none of them."""
        self.prints = Likeness(lessons) if lessons else None
        self._taught = np.array([self.rooms.index(room) for room in lessons], int)
        self.taught_share = len(lessons) / sum(room is not None for room in self.rooms)
        # No receiver is in the room None, though some are in no room.
        own = [layout.receivers.get(node, "") for node in nodes]
        self._stands_in = np.array([[room == one for one in own] for room in self.rooms])

    def by_receivers(self, levels: Array, working: Mask, nearest: Mask | None) -> Array:
        """Each room is as likely as its own receiver is loud.

        A room that has none goes by those that are `nearest` to it on the plan.
        """
        own = self._stands_in & working
        loudness = np.where(own, levels, UNHEARD).max(axis=1)
        if nearest is not None:
            borrowed = np.where(nearest, levels - BORROWED, UNHEARD).max(axis=1)
            drawn = slice(len(nearest))
            loudness[drawn] = np.where(own[drawn].any(axis=1), loudness[drawn], borrowed)
        return np.asarray(np.maximum((loudness - loudness.max()) / FAINTER, -MOST_AGAINST))

    def with_plan(self, evidence: Array, of_zones: Array) -> Array:
        """`of_zones` are the plan's probabilities. It says nothing of a room that is not drawn."""
        odds = np.maximum(of_zones / of_zones.max(), 1e-300)
        added = np.zeros(len(self.rooms))
        added[: len(odds)] = np.maximum(PLAN_POWER * np.log(odds), -MOST_AGAINST)
        total: Array = evidence + added
        return total - float(total.max())

    def with_lessons(self, evidence: Array, levels: Array, working: Mask) -> Array:
        if self.prints is None:
            return evidence
        fits = self.prints.log_likelihood(levels, working)
        taught = LESSON_POWER * fits
        # Otherwise the rooms with a receiver would gain on those without, for no reason.
        if (self._stands_in[self._taught] & working).any(axis=1).all():
            taught += evidence[self._taught]
        # A room that was never taught is taken to match fairly, where its receiver is the loudest.
        shortfall = LESSON_POWER * (FAIR * working.sum() - fits.max())
        total: Array = evidence + np.clip(shortfall, -MOST_AGAINST, MOST_FOR_UNTAUGHT)
        total[self._taught] = taught - taught.max()
        return total
