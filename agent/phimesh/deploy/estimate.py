"""`Estimate`: what a program is given of a round, whichever method the node runs.

It is public, so it has the fields of every application, and lies below them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import Decision, DetailedDecision, encoded

SUSPICIONS = {
    "stuck": "it repeats one value",
    "wrong": "it disagrees with the others, as if it had been moved or were blocked",
}


class SensorState(NamedTuple):
    """What the tracker has learnt of one sensor."""

    offset: float
    noise: float
    suspect: str | None
    rate: float | None = None
    """Readings a second."""
    age: float | None = None
    """The seconds since its last reading."""
    residual: float | None = None
    """By how much its recent readings exceed what the other sensors imply."""
    position: list[float] | None = None
    shift: float | None = None
    """How far that is from where the sensors file puts it."""
    displaced: bool = False
    """Whether that is surely a mistake, or a move."""
    hears: dict[str, float] | None = None
    """Its latest reading of each tag that it has read in the last 2 s."""

    def complaint(self) -> str:
        """Why it is a suspect, and by how much."""
        if self.suspect == "wrong" and self.displaced and self.shift:
            return f"it is about {self.shift:.1f} m from where the file puts it"
        if self.suspect == "wrong" and self.residual:
            side = "high" if self.residual > 0 else "low"
            return f"it reads about {abs(self.residual):.2g} too {side}, as if moved or blocked"
        return SUSPICIONS[self.suspect or "wrong"]


class Place(NamedTuple):
    """A tag's zone, which is None while it is away or in no zone."""

    zone: str | None
    zone_probability: float
    floor: str | None
    zone_since: float
    """When that last changed, on the scale of the estimate's `time`."""


def _field_of(part: str, name: str) -> Any:
    """An attribute that is None while the part is."""
    return property(lambda estimate: getattr(getattr(estimate, part), name, None))


@dataclass(frozen=True, eq=False)
class Estimate(Decision):
    """What the node publishes on its `estimate` topic, or on that of one tag."""

    sd: Array | None = None
    """Each coordinate's standard deviation, with the `information` method."""
    lost: bool = False
    """Whether no sensor has seen the target for a while, with the `information` method."""
    doubt: tuple[str, ...] = ()
    """Why the estimate should not be trusted, with the `information` method. Empty if it can be."""
    tag: str | None = None
    """Which thing this is the estimate of, where the scenario has tags."""
    sensor: SensorState | None = None
    """The node's own sensor, with the `information` method. Its fields are attributes here too."""
    tags: Mapping[str, "Estimate"] = field(default_factory=dict)
    """Each tag's part, in an estimate of all the tags."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """What any other method's `details()` gave."""
    away: bool = False
    """Whether it has been lost for `problem.away` seconds, with the `information` method."""
    place: Place | None = None
    """Where the scenario has zones. Its fields are attributes here too."""
    tentative: bool = False
    """Whether it is a discovered tag that has been heard at one moment only."""
    forgotten_at: float | None = None
    """When a discovered tag is forgotten unless it is heard again, on the scale of `time`."""
    discovers: bool = False
    """Whether tags are discovered, so that `tags` may be empty."""
    _encoded: dict[str, bytes] = field(default_factory=dict, init=False, repr=False)
    """A tag's JSON is made once for all the copies that `beside` makes."""

    offset = _field_of("sensor", "offset")
    noise = _field_of("sensor", "noise")
    suspect = _field_of("sensor", "suspect")
    rate = _field_of("sensor", "rate")
    age = _field_of("sensor", "age")
    residual = _field_of("sensor", "residual")
    position = _field_of("sensor", "position")
    shift = _field_of("sensor", "shift")
    displaced = _field_of("sensor", "displaced")
    zone = _field_of("place", "zone")
    zone_probability = _field_of("place", "zone_probability")
    floor = _field_of("place", "floor")
    zone_since = _field_of("place", "zone_since")

    def by_tag(self, tags: Sequence[str]) -> list["Estimate"]:
        """What goes on each tag's own topic. With no tags, that is the whole estimate."""
        if self.tags or self.discovers:
            return list(self.tags.values())
        if not tags:
            return [self]
        own = self.details.get("tags")
        own = own if isinstance(own, dict) else {}
        return [
            with_details(x, self.round, self.time, own.get(tag, {}), tag)
            for tag, x in zip(tags, self.x.reshape(len(tags), -1), strict=True)
        ]

    def beside(self, sensor: SensorState) -> "Estimate":
        """The same, as the node with this sensor reports it."""
        own = object.__new__(Estimate)  # `replace` is ten times as slow, and there may be many tags
        own.__dict__.update(self.__dict__, sensor=sensor)
        if self.tags:
            own.__dict__["tags"] = {tag: part.beside(sensor) for tag, part in self.tags.items()}
        return own

    def to_json(self) -> dict[str, Any]:
        """The topic's payload, as plain data."""
        fields = self._own_fields()
        if self._is_tracked and (self.tags or self.discovers):
            fields["tags"] = {tag: part._within_whole() for tag, part in self.tags.items()}
        return fields

    def encode(self) -> bytes:
        if not self._is_tracked:
            return super().encode()
        if self.tags or self.discovers:
            parts = b", ".join([part._encoded_within_whole() for part in self.tags.values()])
            return b'%s, "tags": {%s}}' % (encoded(self._own_fields())[:-1], parts)
        if self.tag is None:  # it has the node's own sensor in it
            return super().encode()
        if "alone" not in self._encoded:
            self._encoded["alone"] = super().encode()
        return self._encoded["alone"]

    def _encoded_within_whole(self) -> bytes:
        if "within" not in self._encoded:
            self._encoded["within"] = encoded({str(self.tag): self._within_whole()})[1:-1]
        return self._encoded["within"]

    def to_row(self) -> list[object]:
        """The cells of estimates.csv that follow the time, the node and the tag."""
        assert self.sd is not None
        sd = [f"{one:.6g}" for one in self.sd.tolist()]
        zone = [self.zone or "", f"{self.zone_probability:.3f}"] if self.place else []
        return [*self.x.tolist(), *sd, int(self.lost), " ".join(self.doubt), *zone]

    @property
    def _is_tracked(self) -> bool:
        return self.sd is not None and not self.details

    def _own_fields(self) -> dict[str, Any]:
        fields = {} if self.tag is None else {"tag": self.tag}
        fields |= super().to_json()
        if not self._is_tracked:
            return {**fields, **self.details}
        if self.sd is not None and not self.sd.size:  # it has a zone, and no position
            del fields["x"]
        fields |= self._trust()
        if self.tag is None and self.sensor:
            fields |= self.sensor._asdict()
        return fields

    def _within_whole(self) -> dict[str, Any]:
        return {"x": self.x.tolist(), **self._trust()} if self.x.size else self._trust()

    def _trust(self) -> dict[str, Any]:
        assert self.sd is not None
        trust: dict[str, Any] = {"sd": self.sd.tolist()} if self.sd.size else {}
        trust |= {"lost": self.lost, "doubt": list(self.doubt), "away": self.away}
        if self.tentative:
            trust["tentative"] = True
        if self.place:
            trust |= self.place._asdict()
        return trust


def with_details(
    x: Array, t: int, time: float, details: Mapping[str, Any], tag: str | None = None
) -> Estimate:
    """A user's method may give `sd`, `lost` and `doubt` too."""
    sd = np.array(details["sd"]) if "sd" in details else None
    doubt = details.get("doubt")
    reasons = tuple(doubt) if isinstance(doubt, list | tuple) else ()
    return Estimate(x, t, time, sd, details.get("lost", False), reasons, tag, details=details)


def as_estimate(decision: Decision) -> Estimate:
    if isinstance(decision, Estimate):
        return decision
    details = decision.details if isinstance(decision, DetailedDecision) else {}
    return with_details(decision.x, decision.round, decision.time, details)
