"""What a `trust-region` node adds to its message. docs/black-box.md describes each field."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple, Self

import msgpack

from phimesh.optimise.trust_region.gradient_plan import MOST_PARTS
from phimesh.optimise.trust_region.quorum import COUNT_WRAPS, Rank

DIGEST_BYTES = 8
# What one entry of a list or table takes beside its content, at most.
ENTRY_BYTES = 16


def digest_of(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=DIGEST_BYTES).digest()


def team_of(nodes: Iterable[int]) -> bytes:
    """Names a set of nodes."""
    return digest_of(msgpack.packb(sorted(nodes)))


class Heading(NamedTuple):
    """Names a plan. It is in every message, while the plan itself may be too large for that."""

    nodes: int
    number: int
    team: bytes
    """Whose costs were in the sum that led to it."""
    digests: tuple[bytes, ...]
    """Of its parts, in their order."""

    @property
    def rank(self) -> Rank:
        return Rank(self.nodes, self.number, b"".join([*self.digests, self.team]))


class Bulletin(NamedTuple):
    heading: Heading
    parts: tuple[bytes, ...]
    """Some or all of the plan's."""
    counts: dict[int, int]
    hearing: dict[int, int]
    values: dict[int, bytes]
    """Some nodes' values at the plan's points. A node whose cost has none sends no bytes."""

    def to_bytes(self) -> bytes:
        packed: bytes = msgpack.packb(self)
        return packed

    @classmethod
    @lru_cache(maxsize=1)  # in a simulation, all who hear a message read it one after another
    def from_bytes(cls, packed: bytes) -> Self:
        """Or raise `ValueError`."""
        try:
            heading, *rest = msgpack.unpackb(packed, strict_map_key=False, use_list=False)
            relay = cls(Heading(*heading), *rest)
        except (TypeError, msgpack.UnpackException) as error:
            raise ValueError("it is not a plan with values") from error
        if not relay._is_well_typed():
            raise ValueError("it is not a plan with values")
        return relay

    def _is_well_typed(self) -> bool:
        heading = self.heading
        if not _all_are(tuple, [heading.digests, self.parts]):
            return False
        if not _all_are(dict, [self.counts, self.hearing, self.values]):
            return False
        contents = [heading.team, *heading.digests, *self.parts, *self.values.values()]
        counts = [heading.nodes, heading.number, *self.counts.values(), *self.hearing.values()]
        return (
            _all_are(bytes, contents)
            and _all_are(int, [*counts, *self.counts])
            and 0 <= min(counts) <= max(counts) < COUNT_WRAPS
            and len(heading.team) == DIGEST_BYTES
            and len(self.parts) <= len(heading.digests) <= MOST_PARTS
        )


def _all_are(kind: type, items: Iterable[Any]) -> bool:
    return set(map(type, items)) <= {kind}
