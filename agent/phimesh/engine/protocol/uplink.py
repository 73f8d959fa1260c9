"""A node's line to the broker, which an `uplink` fault may slow."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from phimesh.engine.core.draws import generator
from phimesh.engine.faults.base import Slowness
from phimesh.engine.protocol.host import Connection

# Past this, messages are dropped, as by a broker whose client is too slow.
MAX_QUEUED_MESSAGES = 2000
MQTT_HEADER_BYTES = 5


class SlowLine:
    """One direction. Packets keep their order, as over TCP."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._slowness: Sequence[Slowness] = ()
        self._queue: deque[tuple[float, Callable[[], object]]] = deque()
        self._free_at = 0.0
        self._changed = asyncio.Event()

    @property
    def in_use(self) -> bool:
        return bool(self._slowness or self._queue)

    def suffer(self, slowness: Sequence[Slowness]) -> None:
        """With none, what is waiting goes at once."""
        self._slowness = slowness
        if not slowness:
            self._free_at = 0.0
        self._changed.set()

    def put(self, size: int, deliver: Callable[[], object]) -> bool:
        if len(self._queue) >= MAX_QUEUED_MESSAGES:
            return False
        sending = max((one.seconds_per_byte for one in self._slowness), default=0.0)
        now = asyncio.get_running_loop().time()
        self._free_at = max(self._free_at, now) + sending * (size + MQTT_HEADER_BYTES)
        delay = sum(one.seconds + one.jitter_seconds * self._rng.random() for one in self._slowness)
        self._queue.append((self._free_at + delay, deliver))
        if len(self._queue) == 1:
            self._changed.set()
        return True

    def flush(self) -> None:
        while self._queue:
            self._queue.popleft()[1]()

    def clear(self) -> None:
        self._queue.clear()
        self._free_at = 0.0

    async def run(self) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            while self._queue and (not self._slowness or self._queue[0][0] <= clock()):
                self._queue.popleft()[1]()
            self._changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self._queue[0][0] if self._queue else None):
                    await self._changed.wait()


class Uplink:
    """It stands between an agent and its connection."""

    connection: Connection

    def __init__(
        self, seed: int, node: str, deliver: Callable[[str, bytes, bool], None], exempt: str | None
    ) -> None:
        """Messages on the topic `exempt` are never slowed, so that `clear` works."""
        self.up, self.down = (
            SlowLine(generator(seed, "uplink", node, way)) for way in ("up", "down")
        )
        self._deliver = deliver
        self._exempt = exempt

    def suffer(self, slowness: Sequence[Slowness]) -> None:
        self.up.suffer(slowness)
        self.down.suffer(slowness)

    def clear(self) -> None:
        self.up.clear()
        self.down.clear()

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        if not (self.up.in_use and self.connection.connected):
            return self.connection.publish(topic, payload, qos=qos, retain=retain)
        send = partial(self.connection.publish, topic, payload, qos=qos, retain=retain)
        return self.up.put(len(topic) + len(payload), send)

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self.down.in_use and topic != self._exempt:
            self.down.put(
                len(topic) + len(payload), partial(self._deliver, topic, payload, retained)
            )
        else:
            self._deliver(topic, payload, retained)
