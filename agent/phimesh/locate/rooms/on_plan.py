"""Where on the plan each tag is, by signal strength: its probability of being in each cell."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, dot
from phimesh.locate.rooms.levels import SILENCE
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.rooms.radio_map import RadioMap, posterior
from phimesh.locate.rooms.stays import WANDERING, Stay, Stays
from phimesh.locate.rooms.verdict import Spot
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
# In dB: a receiver whose gain seems this far from the others' is believed to have it. Less may
# only mean that someone has stayed beside it.
ODD_GAIN = 14.0
# A receiver is near a zone if it should be the loudest in this share of it.
NEAR_SHARE = 0.2


@dataclass
class _Trail:
    stays: Stays
    priors: dict[float, Array]
    """Over the cells, for a stay that began at each time."""
    cells: Array
    longest: tuple[float, int, Stay] | None = None
    """The stay to learn from, with its beginning and its likeliest cell."""


class OnPlan:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self.map = RadioMap(setup, plan)
        self.past: dict[tuple[str, int], Stay] = {}
        """By tag and cell."""
        self._plan = plan
        self._receivers = len(setup.sensors)
        self._averaged = setup.priors.correlation_seconds
        self._tags: dict[str, _Trail] = {}
        self._fitted_at = -math.inf
        self._idle_fits = 0
        self._length = setup.length
        self._nearest: dict[bytes, Mask] = {}

    def take(
        self, tag: str, news: Iterable[tuple[int, float, float]], gap: float, now: float
    ) -> None:
        """`news` has each reading's receiver, value and time."""
        own = self._tags.get(tag) or self._expect(tag, self._plan.prior, now)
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
        began = beginnings[best]
        if now - began > LEARNING_SECONDS:
            stay = Stay(*(part[best].copy() for part in stays.present))
            if stays.memories[best] <= WANDERING:
                began = now // WANDER_SECONDS * WANDER_SECONDS
            self._note(tag, own, (began, int(cells[0].argmax()), stay))
        wait = min(FIT_SECONDS * 2**self._idle_fits + len(self.past), MOST_FIT_SECONDS)
        if now > self._fitted_at + wait:
            self.learn(now)

    def zones(self, tag: str) -> Array:
        """The probability of each zone, and last that of none."""
        return self._plan.by_zone(self._tags[tag].cells)

    def has_rested(self, tag: str, since: float) -> bool:
        """Whether it has most likely not moved since then."""
        stays = self._tags[tag].stays
        resting = (stays.began <= since) & (stays.memories > WANDERING)
        return bool(stays.weights @ resting > 0.5)

    def spot(self, tag: str, zone: int) -> Spot:
        """The mean within the zone, so that a map agrees with it, and the spread about that."""
        plan = self._plan
        cells = self._tags[tag].cells
        inside = plan.zone_of_cell == zone
        within = (cells + 1e-300) * inside if inside.any() else cells  # it may not be drawn
        x = within @ plan.cells / within.sum()
        if inside.any() and plan.locate(x) != zone:  # the zone bends round its mean
            x = plan.cells[within.argmax()]
        return Spot(x, np.sqrt(cells @ (plan.cells - x) ** 2 + (self._length / 2) ** 2))

    def without_gains(self, levels: Array) -> Array:
        gains = self.map.gains
        return np.where((abs(gains) > ODD_GAIN) & (levels > SILENCE), levels - gains, levels)

    def nearest(self, working: Mask) -> Mask:
        """For each zone, and last for none: the working receivers that are near it."""
        if (key := working.tobytes()) not in self._nearest:
            loudest = np.where(working, self.map.usual, -np.inf).argmax(axis=1)
            counts = np.zeros((len(self._plan.zones) + 1, len(working)))
            np.add.at(counts, (self._plan.zone_of_cell, loudest), 1)
            enough = np.minimum(NEAR_SHARE * counts.sum(axis=1), counts.max(axis=1))
            self._nearest = {key: counts >= np.maximum(enough, 1)[:, None]}
        return self._nearest[key]

    def surprise(self, tag: str) -> Array:
        """How unlikely each receiver's silence would be, as a negative log-likelihood."""
        return np.asarray(-np.log(self._tags[tag].cells @ np.exp(self.map.unheard)))

    def resume_tag(self, tag: str, x: Array) -> None:
        away = (self._plan.cells - x) / self._length
        self._expect(tag, posterior(-dot(away, away) / 2, self._plan.prior)[0], 0.0)

    def _expect(self, tag: str, cells: Array, now: float) -> _Trail:
        """Begin to follow a tag, from this belief."""
        self._tags[tag] = _Trail(Stays(self._receivers, now, self._averaged), {now: cells}, cells)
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

    def _note(self, tag: str, own: _Trail, stay: tuple[float, int, Stay]) -> None:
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
