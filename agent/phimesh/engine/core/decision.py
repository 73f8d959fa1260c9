"""What a node reports of a round, on its `estimate` topic."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from phimesh.engine.core.arrays import Array

# Decisions are judged from this many seconds on.
SETTLING_SECONDS = 10.0
_ENCODER = json.JSONEncoder(default=str)


def encoded(fields: Mapping[str, Any]) -> bytes:
    return _ENCODER.encode(fields).encode()


@dataclass(frozen=True, eq=False)
class Decision:
    """A built-in method that has more to say reports a subclass."""

    x: Array
    round: int
    time: float
    """The round over `rate_hz`, in seconds."""

    def to_json(self) -> dict[str, Any]:
        """The topic's payload, as plain data."""
        return {"x": self.x.tolist(), "round": self.round, "time": self.time}

    def encode(self) -> bytes:
        """`to_json`, as it is sent."""
        return encoded(self.to_json())


@dataclass(frozen=True, eq=False)
class DetailedDecision(Decision):
    details: Mapping[str, Any]
    """What the method's `details()` gave."""

    def to_json(self) -> dict[str, Any]:
        return {**super().to_json(), **self.details}
