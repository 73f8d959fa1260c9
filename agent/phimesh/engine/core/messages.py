"""What nodes tell each other. `phimesh.engine.wire` turns these into bytes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from phimesh.engine.core.arrays import Array

Presence: TypeAlias = Literal["waiting", "online", "offline"]


class Refused(Exception):
    """A message was dropped. `reason` is the label under which it is counted."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or f"it was {reason}")
        self.reason = reason


@dataclass(slots=True)
class Totals:
    """All that a sender has given to each receiver of one graph, in one epoch."""

    offered: Array
    withheld: Mapping[str, Array]  # the part of `offered` from when a receiver was left out

    def given_to(self, receiver: str) -> Array:
        withheld = self.withheld.get(receiver)
        return self.offered if withheld is None else self.offered - withheld


@dataclass(slots=True)
class State:
    """A node's broadcast for one round."""

    round: int
    phi: float
    x: Array
    incarnation: int | None = None
    age: int = 0  # rounds for which the sender's count of rounds has run without a jump
    value: Array | None = None  # plain mixing: what the method mixes, if that is not x
    count: int = 0  # robust mixing: how many messages this graph's stream has had
    totals: Totals | None = None
    closed: Totals | None = None  # the last totals of the epoch before
    again: bool = False  # a repeat by a node that is held up
    recalled: Mapping[str, float] | None = None  # all φ taken back from receivers that fell silent
    wiring: int | None = None  # where the network rewires: which nodes its graphs are built over
    generation: int = 0  # and how often the sender has rewired, which starts its streams anew
    relayed: bytes | None = None  # the method's own, which is not mixed


@dataclass(slots=True, frozen=True)
class Status:
    """What a node's neighbours need to know of it between broadcasts."""

    presence: Presence
    incarnation: int
    deaf: frozenset[str] = field(default_factory=frozenset)  # in-neighbours it no longer hears
    wiring: int | None = None
