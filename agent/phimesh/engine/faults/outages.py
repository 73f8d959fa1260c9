"""`broker` faults made real, by stopping and starting a broker that is the launcher's own."""

import heapq
import logging
import math
from collections.abc import Mapping
from typing import Protocol

from phimesh.engine.faults.kinds import BrokerOutage, Fault

log = logging.getLogger("phimesh")


class Stoppable(Protocol):
    def start(self) -> object: ...

    def stop(self) -> object: ...


class Outages:
    def __init__(
        self, broker: Stoppable | None, faults: Mapping[str, Fault], rate_hz: float
    ) -> None:
        # An outage with no end would stall lockstep for ever, so the nodes act that one out.
        real = {k: f for k, f in faults.items() if broker and f.stop and type(f) is BrokerOutage}
        self.others = {key: fault for key, fault in faults.items() if key not in real}
        """The faults that are left to the nodes."""
        self._spans = heapq.merge(*(fault.when.spans(math.inf) for fault in real.values()))
        self._next = next(self._spans, None)
        self._broker = broker
        self._rate_hz = rate_hz
        self._back_at: float | None = None

    @property
    def next_start(self) -> float:
        return math.inf if self._next is None else self._next[0]

    @property
    def under_way(self) -> bool:
        return self._back_at is not None

    def update(self, t: float, now: float) -> None:
        """The network has reached round t."""
        if self._broker is None:
            return
        # Once the nodes have finished t is infinite, and a fault that repeats has no last span.
        while self._next is not None and self.next_start <= t < math.inf:
            start, stop = self._next
            assert stop is not None
            self._next = next(self._spans, None)
            seconds = (stop - start) / self._rate_hz
            log.info("round %d: stopping the broker for %g s", start, seconds)
            self._broker.stop()
            self._back_at = max(self._back_at or 0, now + seconds)
        if self._back_at is not None and now >= self._back_at:
            self._back_at = None
            self._broker.start()
