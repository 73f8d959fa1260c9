"""`broker` faults made real, by stopping and starting a broker that is the launcher's own."""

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
        self._pending = sorted(real.values(), key=lambda fault: fault.start)
        self._broker = broker
        self._rate_hz = rate_hz
        self._back_at: float | None = None

    @property
    def next_start(self) -> float:
        return self._pending[0].start if self._pending else math.inf

    @property
    def under_way(self) -> bool:
        return self._back_at is not None

    def update(self, t: float, now: float) -> None:
        """The network has reached round t."""
        if self._broker is None:
            return
        while self._pending and t >= self.next_start:
            fault = self._pending.pop(0)
            seconds = ((fault.stop or 0) - fault.start) / self._rate_hz
            log.info("round %d: stopping the broker for %g s", fault.start, seconds)
            self._broker.stop()
            self._back_at = max(self._back_at or 0, now + seconds)
        if self._back_at is not None and now >= self._back_at:
            self._back_at = None
            self._broker.start()
