"""What an agent measures of itself. Its scorer sits beside the node, and feeds nothing back."""

import math
from bisect import bisect_left
from collections import Counter, deque
from itertools import accumulate
from typing import Any

import numpy as np

from phimesh.engine.core.draws import BLOCK_ROUNDS
from phimesh.engine.core.messages import State
from phimesh.engine.scenario.model import BuiltScenario

DURATION_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.0075, 0.0125, 0.025, 0.05, 0.125, 0.5, 1.25, 5)
TRIP_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
MAX_HEARTBEATS_AWAY = 1000


class Histogram:
    def __init__(self, edges: tuple[float, ...]) -> None:
        self._edges = edges
        self._counts = [0] * (len(edges) + 1)
        self._total = 0.0

    def add(self, seconds: float) -> None:
        self._counts[bisect_left(self._edges, seconds)] += 1
        self._total += seconds

    def tally(self) -> tuple[list[tuple[str, int]], float]:
        """The count up to each edge, and the sum, as Prometheus has them."""
        edges = [*(str(float(edge)) for edge in self._edges), "+Inf"]
        return list(zip(edges, accumulate(self._counts), strict=True)), self._total


class Telemetry:
    def __init__(self, scenario: BuiltScenario, scored: bool) -> None:
        self.missed_ticks = 0
        self.begun_at = -math.inf
        """When the present round began."""
        self.late = 0.0
        """By how many seconds that was after its time, under clocked timing."""
        self.quickest_trip = math.inf
        """Of its heartbeats to the broker and back, on this connection."""
        self._scenario = scenario
        self._unscored: list[State] | None = [] if scored else None
        self._regret = 0.0
        self._scored = 0
        self._durations = Histogram(DURATION_BUCKETS)
        self._round_trips = Histogram(TRIP_BUCKETS)
        self._heartbeats: deque[tuple[bytes, float]] = deque()

    def heartbeat_left(self, status: bytes, now: float) -> None:
        if len(self._heartbeats) < MAX_HEARTBEATS_AWAY:
            self._heartbeats.append((status, now))

    def heartbeat_came(self, status: bytes, now: float) -> None:
        """They come back in order, so any of another status that left before it were lost."""
        if any(sent == status for sent, _ in self._heartbeats):
            while (heartbeat := self._heartbeats.popleft())[0] != status:
                pass
            self._round_trips.add(now - heartbeat[1])
            self.quickest_trip = min(self.quickest_trip, now - heartbeat[1])

    @property
    def awaited_since(self) -> float | None:
        """When the oldest heartbeat left that has yet to come back, if any ever has."""
        if self._heartbeats and self.quickest_trip < math.inf:
            return self._heartbeats[0][1]
        return None

    def forget_heartbeats(self) -> None:
        self._heartbeats.clear()
        self.quickest_trip = math.inf

    def note(self, message: State, now: float) -> None:
        """A round has begun."""
        seconds = now - self.begun_at
        self.begun_at = now
        if seconds < math.inf:
            self._durations.add(seconds)
        if self._unscored is not None:
            self._unscored.append(message)
            if len(self._unscored) >= BLOCK_ROUNDS:
                self.score()

    def score(self) -> None:
        """Against every node's cost, as an agent cannot know which nodes are up."""
        if not self._unscored:
            return
        rounds = np.array([m.round for m in self._unscored])
        x = np.array([m.x for m in self._unscored])
        self._unscored.clear()
        everyone = np.ones((len(x), len(self._scenario.nodes)), dtype=bool)
        excess = self._scenario.problem.truth(rounds, everyone).excess
        if excess is None:
            self._unscored = None
            return
        values = excess(x[:, None])
        self._regret += float(np.nansum(values))
        self._scored += int(np.isfinite(values).sum())

    def tally(self) -> dict[str, Any]:
        return {
            "missed_ticks": self.missed_ticks,
            "durations": self._durations.tally(),
            "round_trips": self._round_trips.tally(),
            "regret": self._regret if self._scored else None,
            "average_regret": self._regret / self._scored if self._scored else None,
        }


def carried_on(past: dict[str, Any] | None, tally: dict[str, Any]) -> dict[str, Any]:
    """A node's counters, carried on from its earlier processes."""
    if past is None:
        return tally
    counts = ("rounds", "sent", "sent_bytes", "accepted", "lost", "queries", "missed_ticks")
    tables = ("refused", "failures")
    return {
        **tally,
        **{key: past[key] + tally[key] for key in counts},
        **{key: dict(Counter(past[key]) + Counter(tally[key])) for key in tables},
    }
