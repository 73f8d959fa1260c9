"""Large things travel when they are new, and seldom after that. Receivers keep them meanwhile."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from phimesh.optimise.trust_region.relay import ENTRY_BYTES, digest_of

# A lap is one cycle of the network's graphs, in which every out-neighbour is reached. These are the
# laps of rest after a parcel's first, second… lap. The last is for good, and serves new nodes.
RESTS = 0, 2, 11, 31
# A parcel of no more bytes than this never rests.
SMALL_BYTES = 128

Key = TypeVar("Key")


@dataclass
class _Turn:
    sent: int = 0
    due: int = 0


class Outbox(Generic[Key]):
    def __init__(self, rests: bool) -> None:
        """Without `rests`, every parcel is sent as often as there is room."""
        self._rests = rests
        self._turns: dict[Key, _Turn] = {}
        self._clock = 0

    def pick(self, parcels: Mapping[Key, bytes], room: int, period: int) -> dict[Key, bytes]:
        """Those for this round's message."""
        if not self._rests and size_of(parcels) <= room:
            return dict(parcels)
        self._clock += 1
        self._turns = {key: self._turns.get(key) or _Turn() for key in parcels}
        due = [(key, turn) for key, turn in self._turns.items() if turn.due <= self._clock]
        # A lap that has begun goes on, or some out-neighbour might always be missed.
        due.sort(key=lambda entry: (entry[1].sent % period == 0, entry[1].due))
        picked = {}
        for key, turn in due:
            parcel = parcels[key]
            if len(parcel) + ENTRY_BYTES > room:
                continue
            room -= len(parcel) + ENTRY_BYTES
            picked[key] = parcel
            turn.sent += 1
            turn.due = self._clock + 1 + self._rest(parcel, turn.sent, period)
        return picked

    def _rest(self, parcel: bytes, sent: int, period: int) -> int:
        laps, begun = divmod(sent, period)
        if begun or not self._rests or len(parcel) <= SMALL_BYTES:
            return 0
        return period * RESTS[min(laps, len(RESTS)) - 1]


def size_of(parcels: Mapping[Key, bytes]) -> int:
    return sum(map(len, parcels.values())) + ENTRY_BYTES * len(parcels)


class Shelf:
    """The parts of plans, by their digests. Those that were wanted longest ago make room."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._parts: dict[bytes, bytes] = {}

    def put(self, parts: Iterable[bytes]) -> None:
        for part in parts:
            self._keep(digest_of(part), part)
        while len(self._parts) > self._capacity:
            del self._parts[next(iter(self._parts))]

    def take(self, digests: tuple[bytes, ...]) -> tuple[bytes, ...] | None:
        """None while any is missing."""
        found = [digest for digest in digests if digest in self._parts]
        for digest in found:
            self._keep(digest, self._parts[digest])
        if len(found) < len(digests):
            return None
        return tuple(self._parts[digest] for digest in digests)

    def _keep(self, digest: bytes, part: bytes) -> None:
        self._parts.pop(digest, None)
        self._parts[digest] = part
