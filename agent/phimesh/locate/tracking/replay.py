"""Runs the tracker over a recording, with no network."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from phimesh.locate.tracking.setup import Measurement
from phimesh.locate.tracking.tracker import Tracker

STEPS_PER_SECOND = 10


def replay(tracker: Tracker, readings: Iterable[Measurement]) -> Iterator[float]:
    """Gives the time after each step. Of a sensor's readings within one, the last is used."""
    for step, news in groupby(sorted(readings), lambda one: int(one.time * STEPS_PER_SECOND) + 1):
        latest = {(one.sensor, one.tag): one for one in news}
        tracker.step(step / STEPS_PER_SECOND, latest.values())
        yield step / STEPS_PER_SECOND
