"""What `Rooms` asks of either way to find a tag's zone."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from phimesh.engine.core.arrays import Array

News: TypeAlias = Mapping[str, Sequence[tuple[int, float, float]]]
"""By tag: each reading's sensor, value and time."""


class Spot(NamedTuple):
    x: Array
    sd: Array


class Verdict(NamedTuple):
    zone: str | None
    probability: float
    spot: Spot | None = None
    """Where in the zone, if that is known better than the tracker knows it."""


class ZoneFinder(Protocol):
    def judge(self, news: News, now: float) -> Mapping[str, Verdict]:
        """For the tags of which there is something new to say."""

    def lose(self, tag: str) -> None:
        """The tag has left."""

    def resume(self, tag: str, x: Array, zone: str | None) -> None:
        """Take up a tag where an earlier life left it."""
