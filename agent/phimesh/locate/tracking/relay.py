"""Flooding: a node passes on the newest reading that it knows of each sensor and tag.

A reading has a time, so hearing it twice or late does no harm. Each goes out in a few successive
messages, against loss, and is then dropped. docs/protocol.md gives the format.
"""

import math
from collections import deque
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import msgpack

from phimesh.engine.field_types import MAX_NAME_LENGTH, MAX_TAG_LENGTH
from phimesh.locate.tracking.calibration import Calibration
from phimesh.locate.tracking.register import Register
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.tracker import MAX_FITTED_SENSORS

# Each out-neighbour is sent a reading this often, unless a newer one has replaced it.
REPEATS = 3
# The most readings in a message, for each tag and in all. The newest are kept.
MAX_PER_TAG = 32
MAX_READINGS = 2048
# A message may be as long as this many readings with the longest names. It is what nodes of earlier
# releases accept.
MAX_LONG_READINGS = 512
# A neighbour's count of rounds may run a little ahead. A time beyond that is false.
MAX_LEAD_SECONDS = 1.0
MAX_MAGNITUDE = 1e15
REMEMBERED_MESSAGES = 4

Row: TypeAlias = tuple[Any, ...]
"""A reading as it is sent: its time, sensor, tag and value, and then any tangent."""


class Relay:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._listed = set(setup.tags)
        self._named = set(setup.sensors)
        self._known = set(setup.sensors)
        self._most = min(MAX_PER_TAG * len(setup.tags), MAX_READINGS)
        if setup.discover:
            self._most = MAX_READINGS
        self.register = Register(setup.discover, setup.forget, setup.away)
        # Two names of up to 4 bytes a character, and numbers of 9 bytes.
        row_bytes = 4 * (MAX_NAME_LENGTH + MAX_TAG_LENGTH) + 9 * (setup.dimension + 4)
        self.max_bytes = (min(self._most, MAX_LONG_READINGS) + MAX_FITTED_SENSORS + 1) * row_bytes
        self._newest: dict[tuple[str, str], Row] = {}
        self._seen: set[Row] = set()  # the same rows, to pass over at one stroke
        self._outbox: dict[tuple[str, str], tuple[Row, int]] = {}
        self._news: list[Measurement] = []
        self._exhausted: deque[bytes] = deque(maxlen=REMEMBERED_MESSAGES)  # they hold no news
        self._message: bytes | None = None  # the last, while the outbox is as it was then
        self._first_due = math.inf
        self._repeats = REPEATS * setup.period
        self._sent = 0
        self._departures = 0

    def add(self, reading: Measurement) -> None:
        """Take a reading, unless it is no news or its tag is not followed."""
        self._add(reading[:4] + reading.tangent)

    def _add(self, row: Row) -> None:
        time, sensor, tag, value = row[:4]
        key = sensor, tag
        before = self._newest.get(key)
        if before is not None and time <= before[0]:
            return
        if tag in self._listed or self.register.hear(tag, time):
            self._seen.discard(before)
            self._seen.add(row)
            self._newest[key] = row
            due = self._sent + self._repeats
            self._outbox[key] = row, due
            self._message = None
            if due < self._first_due:
                self._first_due = due
            self._news.append(Measurement(time, sensor, tag, value, row[4:]))

    def hear(self, payload: bytes, now: float) -> Calibration | None:
        """Take a neighbour's readings, and give its calibration if any. Or raise `ValueError`."""
        if payload in self._exhausted:
            return None
        try:
            rows, site = _decode(payload, self._setup.dimension)
            calibration = None if site is None else _calibration(self._setup, *site)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise ValueError("it is not a list of readings") from error
        unseen = sorted(rows - self._seen)
        for row in unseen:
            if row[0] <= now + MAX_LEAD_SECONDS and self._can_use(row):
                self._add(row)
        if site is None and not (unseen and unseen[-1][0] > now):
            self._exhausted.append(payload)
        return calibration

    def _can_use(self, row: Row) -> bool:
        setup = self._setup
        sensor = row[1]
        if len(row) == 4:  # it has no tangent, so it needs the sensor's model
            return sensor in self._named and (setup.model is not None or not setup.positioned)
        if len(self._known) < len(self._named) + setup.joiners:
            self._known.add(sensor)
        return sensor in self._known

    def message(self, site: Calibration | None = None, again: bool = False) -> bytes | None:
        """`again` says that a node which shares this relay has had this round's message."""
        if not again:
            self._drop_sent()
            self._sent += 1
        if site is not None:
            return self._packed(_summary(self._setup, site))
        if self._message is None and self._outbox:
            self._message = self._packed(None)
            if again:
                self._exhausted.append(self._message)
        return self._message

    def _drop_sent(self) -> None:
        if self._first_due <= self._sent:
            self._outbox = {key: own for key, own in self._outbox.items() if own[1] > self._sent}
            self._first_due = min([due for _, due in self._outbox.values()], default=math.inf)
            self._message = None

    def _packed(self, summary: list[Any] | None) -> bytes:
        rows = sorted([row for row, _ in self._outbox.values()])[-self._most :]
        payload: bytes = msgpack.packb([rows, summary])
        while len(payload) > self.max_bytes and rows:
            rows = rows[len(rows) // 4 + 1 :]
            payload = msgpack.packb([rows, summary])
        return payload

    def follows(self, tag: str) -> bool:
        return tag in self.register.tags or tag in self._listed

    def expire(self, now: float) -> None:
        """Forget the discovered tags that have long gone, or have lost their place."""
        self.register.expire(now)
        if self._departures != self.register.departures:
            self._departures = self.register.departures
            self._newest = {key: row for key, row in self._newest.items() if self.follows(key[1])}
            self._outbox = {key: due for key, due in self._outbox.items() if self.follows(key[1])}
            self._seen = set(self._newest.values())
            self._message = None
            self._news = [reading for reading in self._news if self.follows(reading.tag)]

    def drain(self) -> list[Measurement]:
        """The news since the last call, in an order that does not depend on how it came."""
        news = self._news
        self._news = []
        news.sort()
        return news


@lru_cache(maxsize=16)  # the nodes of one process hear the same messages
def _decode(payload: bytes, dimension: int) -> tuple[frozenset[Row], Any]:
    rows, site = msgpack.unpackb(payload, use_list=False)
    for time, sensor, tag, value, *tangent in rows:
        named = type(sensor) is str and type(tag) is str and len(sensor) <= MAX_NAME_LENGTH
        if not named or len(tangent) not in (0, dimension + 1):
            raise ValueError(sensor)
        if not math.hypot(time, value, *tangent) < MAX_MAGNITUDE:
            raise ValueError(sensor)
    return frozenset(rows), site


def _summary(setup: Setup, site: Calibration) -> list[Any]:
    names = setup.sensors
    own = [
        (names[k], names[site.order[k]], site.offset.item(k), *site.shift[k].tolist())
        for k in site.fitted.tolist()
        if max(k, site.order[k]) < len(names)
    ]
    return [int(site.frames.max()), site.misfit, site.scale, site.common, own]


@lru_cache(maxsize=16)
def _calibration(
    setup: Setup, frames: int, misfit: float, scale: float, common: float, own: tuple[Row, ...]
) -> Calibration:
    if not (math.hypot(frames, misfit, common) < MAX_MAGNITUDE and misfit >= 1 and abs(scale) < 10):
        raise ValueError(frames)
    site = Calibration.stated(setup)
    site.offset[:] = common
    for name, described, offset, *shift in own:
        if not math.hypot(offset, *shift) < MAX_MAGNITUDE:
            raise ValueError(name)
        if name in setup.sensors and described in setup.sensors:
            k = setup.sensors.index(name)
            site.order[k] = setup.sensors.index(described)
            site.offset[k] = offset
            site.shift[k] = shift
            site.frames[k] = frames
    unsure = 0 * site.covariance
    return replace(
        site,
        fitted=site.frames.nonzero()[0],
        covariance=unsure,
        misfit=misfit,
        scale=scale,
        common=common,
    )
