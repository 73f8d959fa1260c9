"""How soon a node that has stopped is noticed. All of it follows from the scenario."""

import math
from dataclasses import dataclass

from phimesh.engine.scenario.model import BuiltScenario

SHORTEST_BEAT_SECONDS = 0.25
# Heartbeats are at least this many rounds apart, so that they add little to the traffic.
BEAT_ROUNDS = 10
MISSED_BEATS = 3
RENEWALS_PER_LEASE = 2.5


@dataclass(frozen=True)
class Liveness:
    beat: float
    """The seconds between renewals of a status. Each is a heartbeat."""
    silence: float
    """After this long without one, a node is suspect, and is given no more φ."""
    lease: float
    """After this long, it is offline, though no will has come."""
    keepalive: int

    @classmethod
    def of(cls, scenario: BuiltScenario) -> "Liveness":
        patience = scenario.spec.network.patience
        lease = 2 * max(patience, 2.0)
        # In lockstep a node may take its time over a round, and its neighbours wait for it.
        beat = lease / 2 / MISSED_BEATS
        if scenario.clocked:
            beat = max(SHORTEST_BEAT_SECONDS, BEAT_ROUNDS / scenario.spec.rate_hz)
            beat = min(beat, lease / RENEWALS_PER_LEASE)
        keepalive = min(max(5, math.ceil(patience)), 60_000)
        return cls(beat, min(MISSED_BEATS * beat, lease), lease, keepalive)

    @property
    def will(self) -> float:
        """The silence after which a broker sends a client's will (MQTT 3.1.1, section 3.1.2.10)."""
        return 1.5 * self.keepalive
