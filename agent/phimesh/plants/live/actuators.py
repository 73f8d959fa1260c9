"""What a real actuator is sent."""

import json
from dataclasses import dataclass
from typing import Any

from phimesh.engine.core.arrays import Array


@dataclass(frozen=True)
class Actuator:
    """One topic, and the settings that travel on it."""

    topic: str
    fields: dict[str | None, int]
    """For each dotted path in the payload, a place among its node's settings. The path None
    stands for a bare number."""
    whole: bool

    def payload(self, settings: Array) -> bytes:
        content: dict[str, Any] = {}
        for path, place in self.fields.items():
            number = int(settings[place]) if self.whole else float(settings[place])
            if path is None:
                return json.dumps(number).encode()
            *outer, name = path.split(".")
            table = content
            for key in outer:
                table = table.setdefault(key, {})
            table[name] = number
        return json.dumps(content).encode()
