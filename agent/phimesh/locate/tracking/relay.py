"""Flooding: a node passes on the newest reading that it knows of each sensor and tag.

A reading has a time, so hearing it twice or late does no harm. Each goes out in a few successive
messages, against loss, and is then dropped. docs/protocol.md gives the format.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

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
MAX_READINGS = 512
# A neighbour's count of rounds may run a little ahead. A time beyond that is false.
MAX_LEAD_SECONDS = 1.0
MAX_MAGNITUDE = 1e15


class Relay:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._named = set(setup.sensors)
        self._known = set(setup.sensors)
        self._most = min(MAX_PER_TAG * len(setup.tags), MAX_READINGS)
        if setup.discover:
            self._most = MAX_READINGS
        self.register = Register(setup.discover, setup.forget)
        # Two names of up to 4 bytes a character, and numbers of 9 bytes.
        self.max_bytes = (self._most + MAX_FITTED_SENSORS + 1) * (
            4 * (MAX_NAME_LENGTH + MAX_TAG_LENGTH) + 9 * (setup.dimension + 4)
        )
        self._newest: dict[tuple[str, str], float] = {}
        self._outbox: dict[tuple[str, str], tuple[Measurement, int]] = {}
        self._news: list[Measurement] = []
        self._sent = 0

    def add(self, reading: Measurement) -> None:
        """Take a reading, unless it is no news or its tag is not followed."""
        key = reading.sensor, reading.tag
        if reading.time > self._newest.get(key, -math.inf) and (
            reading.tag in self._setup.tags or self.register.hear(reading.tag, reading.time)
        ):
            self._newest[key] = reading.time
            self._outbox[key] = reading, self._sent + REPEATS * self._setup.period
            self._news.append(reading)

    def hear(self, payload: bytes, now: float) -> Calibration | None:
        """Take a neighbour's readings, and give its calibration if any. Or raise `ValueError`."""
        setup = self._setup
        try:
            readings, site = _decode(payload, setup.dimension)
            calibration = None if site is None else _calibration(setup, *site)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise ValueError("it is not a list of readings") from error
        for reading in readings:
            if not reading.tangent and (setup.model is None or reading.sensor not in self._named):
                continue
            if (
                reading.sensor not in self._known
                and len(self._known) >= len(self._named) + setup.joiners
            ):
                continue
            if reading.time <= now + MAX_LEAD_SECONDS:
                self._known.add(reading.sensor)
                self.add(reading)
        return calibration

    def message(self, site: Calibration | None = None) -> bytes | None:
        self._outbox = {key: due for key, due in self._outbox.items() if due[1] > self._sent}
        self._sent += 1
        if not self._outbox and site is None:
            return None
        readings = sorted(reading for reading, _ in self._outbox.values())[-self._most :]
        rows = [(*reading[:4], *reading.tangent) for reading in readings]
        payload: bytes = msgpack.packb([rows, site and _summary(self._setup, site)])
        return payload

    def follows(self, tag: str) -> bool:
        return tag in self.register.tags or tag in self._setup.tags

    def expire(self, now: float) -> None:
        """Forget the discovered tags that have long gone, or have lost their place."""
        self.register.expire(now)
        self._newest = {key: time for key, time in self._newest.items() if self.follows(key[1])}
        self._news = [reading for reading in self._news if self.follows(reading.tag)]

    def drain(self) -> list[Measurement]:
        """The news since the last call, in an order that does not depend on how it came."""
        news = sorted(self._news)
        self._news = []
        return news


@lru_cache(maxsize=16)  # the nodes of one process hear the same messages
def _decode(payload: bytes, dimension: int) -> tuple[list[Measurement], Any]:
    (rows, site), readings = msgpack.unpackb(payload), []
    for time, sensor, tag, value, *tangent in rows:
        if not (
            type(sensor) is type(tag) is str
            and len(sensor) <= MAX_NAME_LENGTH
            and len(tangent) in (0, dimension + 1)
            and math.hypot(time, value, *tangent) < MAX_MAGNITUDE
        ):
            raise ValueError(sensor)
        readings.append(Measurement(time, sensor, tag, value, tuple(tangent)))
    return readings, site


def _summary(setup: Setup, site: Calibration) -> list[Any]:
    names = setup.sensors
    own = [
        (names[k], names[site.order[k]], site.offset.item(k), *site.shift[k].tolist())
        for k in site.fitted.tolist()
        if max(k, site.order[k]) < len(names)
    ]
    return [int(site.frames.max()), site.misfit, site.scale, site.common, own]


def _calibration(
    setup: Setup, frames: int, misfit: float, scale: float, common: float, own: list[Any]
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
