"""The site at one moment. The metrics and the live page both show this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.locate.observe.failure import Failure
from phimesh.locate.rooms.lessons import Lesson


@dataclass(frozen=True)
class Overview:
    """It is replaced whole and never changed, so any thread may read it."""

    tracks: Mapping[str, Estimate] = field(default_factory=dict)
    """What the running nodes agree on, for each tag."""
    disagreement: float = math.nan
    """Of the whole network, where tags are discovered. The record knows only the listed ones."""
    sensors: Mapping[str, SensorState] = field(default_factory=dict)
    places: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Where each sensor is believed to be."""
    suspects: Mapping[str, bool] = field(default_factory=dict)
    """For each running node that tracks, whether its sensor looks stuck, moved or wrong."""
    behind: Mapping[str, bool] = field(default_factory=dict)
    """For the same nodes, whether they cannot keep up."""
    failures: Mapping[str, Failure | None] = field(default_factory=dict)
    """For each sensor of which something is known, why it is down."""
    lessons: Sequence[Lesson] = ()
    """The oldest first."""
    unlisted: Sequence[str] = ()
    """Receivers that publish on the broker, and that the sensors file lacks."""


def places_of(
    stated: Mapping[str, Sequence[float]], sensors: Mapping[str, SensorState]
) -> dict[str, Sequence[float]]:
    """The tracker shifts a sensor to wherever it fits, even if it only reads too long.

    So each stays where the file puts it, unless it has surely been moved.
    """
    places = dict(stated)
    for name, own in sensors.items():
        if own.position and (own.displaced or name not in stated):
            places[name] = [*own.position, *stated.get(name, ())[len(own.position) :]]
    return places
