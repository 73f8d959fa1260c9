"""What a node reports of a round: on its topic, in a run's folder and to a program."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
    offset: float | None = None
    noise: float | None = None
    suspect: str | None = None
    """These three are what the `information` method has learnt of the node's own sensor."""
    tags: Mapping[str, "Estimate"] = field(default_factory=dict)
    """Each tag's part, in an estimate of all the tags."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """What any other method's `details()` gave."""

    def by_tag(self, tags: Sequence[str]) -> list["Estimate"]:
        """What goes on each tag's own topic. With no tags, that is the whole estimate."""
        if self.tags or not tags:
            return list(self.tags.values()) or [self]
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
        if self.tag is None:
            fields |= {"offset": self.offset, "noise": self.noise, "suspect": self.suspect}
        if self.tags:
            fields["tags"] = {t: {"x": e.x.tolist(), **e._trust()} for t, e in self.tags.items()}
        return fields

    def to_row(self) -> list[object]:
        """The cells of estimates.csv that follow the time, the node and the tag."""
        trust = self._trust()
        sd = (f"{one:.6g}" for one in trust["sd"])
        return [*self.x.tolist(), *sd, int(self.lost), " ".join(self.doubt)]

    def _trust(self) -> dict[str, Any]:
        assert self.sd is not None
        return {"sd": self.sd.tolist(), "lost": self.lost, "doubt": list(self.doubt)}


def with_details(
    x: Array, t: int, time: float, details: Mapping[str, Any], tag: str | None = None
) -> Estimate:
    """A user's method may give `sd`, `lost` and `doubt` too."""
    sd, doubt = np.array(details["sd"]) if "sd" in details else None, details.get("doubt")
    reasons = tuple(doubt) if isinstance(doubt, list | tuple) else ()
    return Estimate(x, t, time, sd, details.get("lost", False), reasons, tag, details=details)


def of_tags(parts: Sequence[Estimate]) -> Estimate:
    """The tracker's estimate of all its tags. One that has left is no reason to doubt the rest."""
    if parts[0].tag is None:
        return parts[0]
    present = [part for part in parts if not part.lost] or parts
    return replace(
        present[0],
        x=np.concatenate([part.x for part in parts]),
        sd=np.concatenate([part.sd for part in parts]),
        doubt=tuple(why for why in DOUBTS if any(why in part.doubt for part in present)),
        tag=None,
        tags={str(part.tag): part for part in parts},
    )


def from_json(fields: Any, tags: Sequence[str], coordinates: int) -> Estimate:
    """A tracker's estimate, or raise `ValueError`. Anyone may have published it."""

    def part(tag: str | None) -> Estimate:
        of = fields if tag is None else fields["tags"][tag]
        x, sd, lost, doubt = (of[key] for key in ("x", "sd", "lost", "doubt"))
        if not (
            math.isfinite(math.fsum([*x, *sd, *when, *own[:2]]))
            and len(x) == len(sd) == coordinates
            and (type(lost), type(doubt)) == (bool, list)
            and set(doubt) <= DOUBTS.keys()
            and own[2] in (None, *SUSPICIONS)
        ):
            raise ValueError("it is not an estimate")
        return Estimate(np.array(x), *when, np.array(sd), lost, tuple(doubt), tag, *own)

    try:
        when = fields["round"], fields["time"]
        own = fields["offset"], fields["noise"], fields["suspect"]
        return of_tags([part(tag) for tag in tags] or [part(None)])
    except (KeyError, TypeError, OverflowError) as error:
        raise ValueError("it is not an estimate") from error
