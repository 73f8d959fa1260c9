"""What a node reports of a round: on its topic, in a run's folder and to a program."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phimesh.core.arrays import Array

DOUBTS = {
    "too_few_sensors": "the sensors that are working do not fix a position",
    "ambiguous": "another place fits the readings about as well",
    "outside": "the readings point outside the allowed area",
    "poor_fit": "the readings disagree with each other by more than their noise",
}
SUSPICIONS = {
    "stuck": "it repeats one value",
    "wrong": "it disagrees with the others, as if it had been moved or were blocked",
}
# Estimates are judged from this many seconds on.
SETTLING_SECONDS = 10.0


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


def _fields_of(part: str, names: Sequence[str]) -> list[Any]:
    return [property(partial(_field, part, name)) for name in names]


def _field(part: str, name: str, estimate: "Estimate") -> Any:
    return getattr(getattr(estimate, part), name, None)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the node publishes on its `estimate` topic, or on that of one tag."""

    x: Array
    round: int
    time: float
    """The round over `rate_hz`, in seconds."""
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

    offset, noise, suspect, rate, age, residual, position, shift, displaced = _fields_of(
        "sensor", SensorState._fields
    )
    zone, zone_probability, floor, zone_since = _fields_of("place", Place._fields)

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

    def to_json(self) -> dict[str, Any]:
        """The topic's payload, as plain data."""
        named = {} if self.tag is None else {"tag": self.tag}
        fields = {**named, "x": self.x.tolist(), "round": self.round, "time": self.time}
        if self.details or self.sd is None:
            return {**fields, **self.details}
        fields |= self._trust()
        if self.tag is None and self.sensor:
            fields |= self.sensor._asdict()
        if self.tags or self.discovers:
            fields["tags"] = {t: {"x": e.x.tolist(), **e._trust()} for t, e in self.tags.items()}
        return fields

    def to_row(self) -> list[object]:
        """The cells of estimates.csv that follow the time, the node and the tag."""
        trust = self._trust()
        sd = (f"{one:.6g}" for one in trust["sd"])
        zone = [self.zone or "", f"{self.zone_probability:.3f}"] if self.place else []
        return [*self.x.tolist(), *sd, int(self.lost), " ".join(self.doubt), *zone]

    def _trust(self) -> dict[str, Any]:
        assert self.sd is not None
        trust = {"sd": self.sd.tolist(), "lost": self.lost, "doubt": list(self.doubt)}
        trust |= {"away": self.away} | ({"tentative": True} if self.tentative else {})
        return trust | (self.place._asdict() if self.place else {})


def with_details(
    x: Array, t: int, time: float, details: Mapping[str, Any], tag: str | None = None
) -> Estimate:
    """A user's method may give `sd`, `lost` and `doubt` too."""
    sd, doubt = np.array(details["sd"]) if "sd" in details else None, details.get("doubt")
    reasons = tuple(doubt) if isinstance(doubt, list | tuple) else ()
    return Estimate(x, t, time, sd, details.get("lost", False), reasons, tag, details=details)


def of_tags(listed: Sequence[Estimate], discovered: Sequence[Estimate] | None = None) -> Estimate:
    """The tracker's estimate of all its tags. One that has left is no reason to doubt the rest.

    x and `sd` keep their length, so they hold only the tags that the scenario lists.
    """
    if listed[0].tag is None and discovered is None:
        return listed[0]
    parts = [*listed, *(discovered or ())]
    present = [part for part in parts if not part.lost] or parts
    return replace(
        present[0],
        x=np.concatenate([part.x for part in listed]),
        sd=np.concatenate([part.sd for part in listed]),
        doubt=tuple(why for why in DOUBTS if any(why in part.doubt for part in present)),
        tag=None,
        tags={part.tag: part for part in parts if part.tag is not None},
        away=all(part.away for part in parts),
        place=parts[0].place if len(parts) == 1 else None,
        tentative=False,
        forgotten_at=None,
        discovers=discovered is not None,
    )


def from_json(
    fields: Any, tags: Sequence[str], coordinates: int, most_discovered: int = 0
) -> Estimate:
    """A tracker's estimate, or raise `ValueError`. Anyone may have published it."""

    def part(tag: str | None) -> Estimate:
        of = fields if tag is None else fields["tags"][tag]
        x, sd, lost, doubt = (of[key] for key in ("x", "sd", "lost", "doubt"))
        place = Place(*(of[key] for key in Place._fields)) if "zone" in of else None
        zone, probability, floor, since = place or (None, 0, None, 0)
        if not (
            math.isfinite(math.fsum([*x, *sd, *when, *numbers, probability, since]))
            and len(x) == len(sd) == coordinates
            and len(own.position or x) == coordinates
            and (type(lost), type(doubt)) == (bool, list)
            and set(doubt) <= DOUBTS.keys()
            and own.suspect in (None, *SUSPICIONS)
            and all(name is None or str.encode(name) for name in (tag, zone, floor))
        ):
            raise ValueError("it is not an estimate")
        found = Estimate(np.array(x), *when, np.array(sd), lost, tuple(doubt), tag, own)
        away, tentative = (of.get(key) is True for key in ("away", "tentative"))
        return replace(found, away=away, place=place, tentative=tentative)

    try:
        when = fields["round"], fields["time"]
        own = SensorState(**{key: fields[key] for key in SensorState._fields if key in fields})
        rest = own.rate, own.age, own.residual, own.shift
        numbers = [own.offset, own.noise, *(own.position or ()), *filter(None, rest)]
        listed = [part(tag) for tag in tags] or [part(None)]
        if not most_discovered:
            return of_tags(listed)
        others = [tag for tag in fields["tags"] if tag not in tags]
        return of_tags(listed, [part(tag) for tag in others[:most_discovered]])
    except (KeyError, TypeError, OverflowError) as error:
        raise ValueError("it is not an estimate") from error
