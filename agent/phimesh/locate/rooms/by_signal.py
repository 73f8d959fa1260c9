"""Each tag's probability of being in each cell, from signal strength."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.rooms.radio_map import RadioMap, posterior
from phimesh.locate.rooms.stays import WANDERING, Stay, Stays
from phimesh.locate.tracking.setup import Setup

# The chance that a tag which has moved is still in the same zone.
SAME_ZONE = 0.3
# The map is learnt from the latest stays that were this long, one for each tag and cell.
MAX_STAYS = 60
LEARNING_SECONDS = 8.0
# Someone who wanders gives one this often.
WANDER_SECONDS = 10.0
# It is fitted again after this many seconds, and one more for each stay that it rests on. While no
# stay is new, the wait doubles.
FIT_SECONDS = 3.0
MOST_FIT_SECONDS = 120.0
# A beginning with less weight is not worth a look at the map.
NEGLIGIBLE = 0.02


@dataclass
class _Tag:
    stays: Stays
    priors: dict[float, Array]
    """Over the cells, for a stay that began at each time."""
    cells: Array
    longest: tuple[float, int, Stay] | None = None
    """The stay to learn from, with its beginning and its likeliest cell."""


class BySignal:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self.map = RadioMap(setup, plan)
        self.past: dict[tuple[str, int], Stay] = {}
        """By tag and cell."""
        self._plan = plan
        self._receivers = len(setup.sensors)
        self._averaged = setup.priors.correlation_seconds
        self._tags: dict[str, _Tag] = {}
        self._fitted_at = -math.inf
        self._idle_fits = 0

    def take(
        self, tag: str, news: Iterable[tuple[int, float, float]], gap: float, now: float
    ) -> None:
        """`news` has each reading's receiver, value and time."""
        own = self._tags.get(tag) or self.expect(tag, self._plan.prior, now)
        for receiver, value, time in news:
            own.stays.add(receiver, value, time, gap)
        stays = own.stays
        beginnings = stays.began.tolist()
        if beginnings[-1] not in own.priors:
            own.priors = {
                t: own.priors[t] if t in own.priors else self._after(own.cells) for t in beginnings
            }
        likely = np.argsort(-stays.weights)[: np.sum(stays.weights > NEGLIGIBLE)]
        priors = np.array([own.priors[beginnings[k]] for k in likely])
        present = Stay(*(part[likely] for part in stays.present))
        cells = posterior(self.map.log_likelihood(tag, present), priors)[0]
        weights = stays.weights[likely]
        own.cells = weights @ cells / weights.sum()
        best = likely[0]
        if now - beginnings[best] > LEARNING_SECONDS:
            stay = Stay(*(part[best].copy() for part in stays.present))
            began = (
                now // WANDER_SECONDS * WANDER_SECONDS
                if stays.memories[best] <= WANDERING
                else beginnings[best]
            )
            self._note(tag, own, (began, int(cells[0].argmax()), stay))
        if now > self._fitted_at + min(
            FIT_SECONDS * 2**self._idle_fits + len(self.past), MOST_FIT_SECONDS
        ):
            self.learn(now)

    def cells(self, tag: str) -> Array:
        return self._tags[tag].cells

    def expect(self, tag: str, cells: Array, now: float) -> _Tag:
        """Begin to follow a tag, from this belief."""
        self._tags[tag] = _Tag(Stays(self._receivers, now, self._averaged), {now: cells}, cells)
        return self._tags[tag]

    def lose(self, tag: str) -> None:
        """The tag has left. What it has shown of the house is kept."""
        if (own := self._tags.pop(tag, None)) and own.longest:
            self._keep(tag, *own.longest[1:])

    def resume(self, stays: Sequence[tuple[str, Stay]]) -> None:
        """Begin with the stays of an earlier life. Their cells may be gone, so none is named."""
        self.past = {(tag, -1 - k): stay for k, (tag, stay) in enumerate(stays)}
        self.learn(0.0)

    def stays(self) -> dict[tuple[str, int], Stay]:
        """The past ones, and those that go on."""
        latest = ((tag, own.longest) for tag, own in self._tags.items())
        return self.past | {(tag, stay[1]): stay[2] for tag, stay in latest if stay}

    def learn(self, now: float) -> None:
        if stays := {key: stay for key, stay in self.stays().items() if stay.heard.any()}:
            self._fitted_at = now
            self._idle_fits = min(self._idle_fits + 1, 10)
            self.map.learn([tag for tag, _ in stays], Stay(*np.stack(list(stays.values()), axis=1)))

    def _after(self, cells: Array) -> Array:
        plan = self._plan
        odds = plan.by_zone(cells) / np.maximum(plan.by_zone(plan.prior), 1e-12)
        return plan.prior * (1 - SAME_ZONE + SAME_ZONE * odds[plan.zone_of_cell])

    def _note(self, tag: str, own: _Tag, stay: tuple[float, int, Stay]) -> None:
        if own.longest is None or stay[0] > own.longest[0] + LEARNING_SECONDS:
            self._idle_fits = 0
            if own.longest:
                self._keep(tag, *own.longest[1:])
        own.longest = stay

    def _keep(self, tag: str, cell: int, stay: Stay) -> None:
        self.past.pop((tag, cell), None)
        self.past[tag, cell] = stay
        if len(self.past) > MAX_STAYS:
            del self.past[next(iter(self.past))]
