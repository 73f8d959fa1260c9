"""When a node's readings count as having stopped."""

import math

# A node must be still within 5 s of its last reading, or within three rounds if that is longer.
# The round of that reading counts towards both, and a second is left for the way to the actuator.
SECONDS = 4.0
ROUNDS = 3


def blind_rounds(rate_hz: float) -> int:
    """After this many in a row with no reading, a node is blind."""
    return max(math.floor(SECONDS * rate_hz), ROUNDS) - 1


class Blindness:
    def __init__(self, rate_hz: float) -> None:
        self.rounds = 0
        """How many in a row have had no reading."""
        self._limit = blind_rounds(rate_hz)

    def note(self, has_reading: bool) -> None:
        self.rounds = 0 if has_reading else self.rounds + 1

    @property
    def is_blind(self) -> bool:
        return self.rounds >= self._limit

    @property
    def was_blind(self) -> bool:
        """Whether it was so a round ago too."""
        return self.rounds > self._limit
