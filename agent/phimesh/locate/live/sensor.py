"""One sensor's live readings, and a word to the user when they are of no use."""

import logging
import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Refused
from phimesh.engine.core.sample import FIRST_STALE_SECONDS, STALE_GAPS
from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.field_types import MAX_TAG_LENGTH
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import Device
from phimesh.engine.wire.topics import matches
from phimesh.locate.advice.residuals import POOR_FIT_ADVICE, Residuals, usual_noise
from phimesh.locate.live.device_clock import DeviceClock
from phimesh.locate.scenario import has_position, has_rooms
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.sensors.readings import REMEMBERED_GAPS, Feed
from phimesh.locate.tracking.options import AWAY_SECONDS
from phimesh.locate.tracking.register import MAX_WAITING, Register, is_discoverable

log = logging.getLogger("phimesh")
FIRST_WARNING_SECONDS = 5.0
MIN_SILENCE_SECONDS = 1.5
# A sensor that comes and goes is warned of this often at most.
QUIET_SECONDS = 30.0

Reader: TypeAlias = tuple[str | None, Device]
"""A tag, and where its number is."""


class LiveSensor:
    def __init__(
        self, scenario: BuiltScenario, node: str, clock: Callable[[], float] | None = None
    ) -> None:
        problem = scenario.problem
        index = scenario.network.index[node]
        assert isinstance(problem, Sensors)
        self.device = scenario.problem.devices[node]
        feeds = problem.feeds(index, clock)
        self.topics = self.device.topics
        self.cost = problem.cost(index, feeds)
        self.outcomes: Counter[str] = Counter()
        self.silent = False
        """Whether the readings have stopped, or never began."""
        self._node = node
        self._tags = problem.tags
        self._stale = problem.stale
        self._feeds = dict(zip(self._tags or [None], feeds.by_tag, strict=True))
        self._glob = discover_of(problem)
        self._discovered = feeds.unlisted
        away = getattr(scenario.spec.problem, "away", None) or AWAY_SECONDS
        self._register = Register(self._glob, math.inf, away)
        self._departures = 0
        self._said_crowded = False
        # In a home it is no fault that a receiver hears nobody.
        self._may_go_silent = bool(self._glob or has_rooms(scenario))
        self._compares = has_position(scenario)
        self._clock = clock
        self._device_clocks = defaultdict[str | None, DeviceClock](DeviceClock)
        self._readers = defaultdict[str, list[Reader]](list)
        readers: list[Reader] = list(self.device.by_tag.items())
        if not (readers or self._glob):
            readers.append((None, self.device))
        for tag, device in readers:
            for topic in device.spellings:
                self._readers[topic].append((tag, device))
        self._filters = [topic for topic in self._readers if {"+", "#"} & set(topic)]
        self._reader_of = lru_cache(MAX_WAITING)(self._new_reader)
        self._residuals = Residuals(problem.models[index])
        # The tracker judges the fit by itself.
        self._noise = math.inf if scenario.estimate_stride else usual_noise(scenario)
        self._doubted = False
        self._rejected: tuple[str, bytes] | None = None
        self._accepted_before = 0
        self._gaps: deque[float] = deque(maxlen=REMEMBERED_GAPS)
        self._since: float | None = None
        self._patience = FIRST_WARNING_SECONDS
        self._warn_after = FIRST_WARNING_SECONDS
        self._warned_at = -math.inf

    def is_too_old(self, waited: float) -> bool:
        """Whether a message that has waited for so long is not worth reading."""
        return waited > self._patience

    def drop_as_old(self) -> None:
        self.outcomes["too_old"] += 1
        self._rejected = "its readings have waited too long, as the node cannot keep up", b""

    def receive(
        self, topic: str, payload: bytes, retained: bool, x: Array | None, queued: float = 0.0
    ) -> None:
        """Take a message from the broker. `x` is the node's decision, once that has settled."""
        for tag, value in self.take(topic, payload, retained, queued):
            if x is not None:
                self.compare(value, x, tag)

    def take(
        self, topic: str, payload: bytes, retained: bool, queued: float = 0.0
    ) -> list[tuple[str | None, float]]:
        """Feed the valid readings that a message holds for this sensor, and return them by tag.

        The message has waited for `queued` seconds to be taken.
        """
        taken = []
        refusals: list[Refused] = []
        readers = self._readers_of(topic, payload)
        if self.device.template and not readers and any(matches(own, topic) for own in self.topics):
            refusals.append(Refused("other_device", "no tag in it matches problem.discover"))
        for tag, device in readers:
            try:
                value = device.read(payload, retained)
                self._admit(tag)
            except Refused as refusal:
                refusals.append(refusal)
                continue
            if self._push(value, tag, self._age(device, payload, tag), queued):
                taken.append((tag, value))
            else:
                why = f"{value:g} is outside problem.min and .max; check the scale"
                self._rejected = why, payload[:200]
        if refusals and not taken:
            # Tags that share a topic refuse each other's messages, which is nothing to count.
            worst = min(refusals, key=lambda refusal: refusal.reason == "other_device")
            self.outcomes[worst.reason] += 1
            if worst.reason != "other_device" or self._rejected is None:
                self._rejected = str(worst), payload[:200]
        return taken

    def _readers_of(self, topic: str, payload: bytes) -> list[Reader]:
        readers = list(self._readers.get(topic, ()))
        for topic_filter in self._filters:
            if matches(topic_filter, topic):
                readers += self._readers[topic_filter]
        if template := self.device.template:
            for name in template.tags_in(topic, payload):
                if len(name) <= MAX_TAG_LENGTH and (reader := self._reader_of(name)):
                    readers.append(reader)
        return readers

    def _new_reader(self, name: str) -> Reader | None:
        """For a tag that may be discovered."""
        template = self.device.template
        if template is None or name in self._tags or not is_discoverable(name, self._glob):
            return None
        return name, template.of(name)

    def _admit(self, tag: str | None) -> None:
        """Find a place for a tag that the scenario does not list, or raise `Refused`."""
        if tag is None or tag in self._feeds:
            return
        assert self._clock is not None
        now = self._clock()
        self._register.expire(now)
        admitted = self._register.hear(tag, now)
        if self._departures != self._register.departures:
            self._departures = self._register.departures
            for gone in self._discovered.keys() - self._register.tags.keys():
                del self._discovered[gone]
                self._device_clocks.pop(gone, None)
        if not admitted:
            self._warn_if_crowded()
            raise Refused("too_many_tags", "there is no room for another tag")

    def _warn_if_crowded(self) -> None:
        if self._register.is_crowded and not self._said_crowded:
            self._said_crowded = True
            log.warning(
                "sensor %s hears more new tags than it has room for. Those that are heard "
                "again come first. A narrower problem.discover would leave out passers-by.",
                self._node,
            )

    def _feed(self, tag: str | None) -> Feed:
        return self._feeds.get(tag) or self._discovered[str(tag)]

    def _push(self, value: float, tag: str | None, age: float | None, queued: float = 0.0) -> bool:
        outcome = self._feed(tag).push(value, age, queued)
        self.outcomes[outcome] += 1
        return outcome == "accepted"

    def _age(self, device: Device, payload: bytes, tag: str | None) -> float | None:
        if device.time is None or self._clock is None:
            return None
        age = self._device_clocks[tag].age(device.stamp(payload), self._clock())
        if age is None:
            self.outcomes["bad_time"] += 1
            if self.outcomes["bad_time"] == 1:
                log.warning(
                    "sensor %s: problem.live.time is missing or absurd in %r. Such a reading is "
                    "timed by its arrival.",
                    self._node,
                    payload[:200].decode(errors="replace"),
                )
        return age

    def taken_at(self, tag: str | None) -> float:
        """When the latest reading was taken, by the clock."""
        return self._feed(tag).taken_at

    def offer(self, topic: str, payload: bytes, retained: bool) -> float | None:
        """As `take`, where there is one thing to track."""
        return next((value for _, value in self.take(topic, payload, retained)), None)

    def feed(self, value: float, tag: str | None = None, age: float | None = None) -> bool:
        """Offer a scaled reading. Returns whether it is valid."""
        if tag is None and len(self._tags) == 1:
            tag = self._tags[0]
        if tag is None and (self._tags or self._glob):
            globs = [self._glob] if isinstance(self._glob, str) else self._glob or ()
            raise InputError(f"say which tag the reading is of: {listed(self._tags or globs)}.")
        if tag not in self._feeds and not is_discoverable(str(tag), self._glob):
            fix = suggest(str(tag), self._tags) if self._tags else "List it in problem.tags."
            raise InputError(f"there is no tag {tag!r}. {fix}")
        try:
            self._admit(tag)
        except Refused as refusal:
            self.outcomes[refusal.reason] += 1
            return False
        return self._push(value, tag, age)

    def compare(self, reading: float, x: Array, tag: str | None = None) -> None:
        """Set a reading beside the node's decision, once that has settled."""
        if tag not in self._feeds or not self._compares:
            return
        places = x.reshape(len(self._feeds), 1, -1)
        self._residuals.add(np.array([reading]), places[self._tags.index(tag) if tag else 0])

    def tally(self) -> dict[str, Any]:
        return {
            "readings": dict(self.outcomes),
            "silent": self.silent,
            "residuals": self._residuals.percentiles(),
            "poor_fit": self._residuals.poor_fit(self._noise),
        }

    def check(self, now: float) -> None:
        """Warn once of a poor fit, and less and less often of having no valid reading."""
        if not self._doubted and (miss := self._residuals.poor_fit(self._noise)):
            self._doubted = True
            log.warning(
                "sensor %s typically misses the estimate by %.2g. %s",
                self._node,
                miss,
                POOR_FIT_ADVICE,
            )
        if self.outcomes["accepted"] > self._accepted_before:
            self._note_readings(now)
        elif self._since is None:
            self._since = now
        elif (waited := now - self._since) > self._patience:
            self.silent = True
            expected = self._may_go_silent and self._accepted_before
            if waited > self._warn_after and self.topics and not expected:
                self._warn_after = 6 * waited
                self._warned_at = now
                self._warn_of_silence(waited)

    def _note_readings(self, now: float) -> None:
        if self._accepted_before and self._since is not None:
            self._gaps.append(now - self._since)
        self._since = now
        self._accepted_before = self.outcomes["accepted"]
        self._rejected = None
        self.silent = False
        usual = STALE_GAPS * statistics.median_high(
            self._gaps or [FIRST_STALE_SECONDS / STALE_GAPS]
        )
        self._patience = max(self._stale or usual, MIN_SILENCE_SECONDS)
        self._warn_after = max(self._patience, self._warned_at + QUIET_SECONDS - now)

    def _warn_of_silence(self, waited: float) -> None:
        what = "the topic is silent. Check its name, and that the device publishes to this broker"
        if self._rejected:
            why, payload = self._rejected
            what = f"{why}. It received {payload.decode(errors='replace')!r}" if payload else why
        elif self._accepted_before:
            what = "the topic has gone silent. Check that the device is plugged in and in range"
        log.warning(
            "node %s has had no reading on %s for %.0f s: %s",
            self._node,
            listed(self.topics),
            waited,
            what,
        )
