"""A connection to the broker in memory. Packets take time, keep their order, and can cross."""

import asyncio
import random
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from phimesh.engine.protocol.host import retry_delays
from phimesh.engine.wire.status import Will
from phimesh.lab.sim.memory_broker import MemoryBroker

# What a client that does not read can have waiting. Later messages are dropped, as at QoS 0.
MAX_WAITING_MESSAGES = 10_000

_Packet: TypeAlias = tuple[Callable[..., object], tuple[Any, ...]]


class _Pipe:
    """One direction of a connection."""

    def __init__(self, latency: Callable[[], float]) -> None:
        self.packets: deque[_Packet] = deque()
        self._latency = latency
        self._loop = asyncio.get_running_loop()
        self._blocked = False
        self._arrived = 0

    def put(self, handler: Callable[..., object], *arguments: Any) -> None:
        self.packets.append((handler, arguments))
        self._loop.call_later(self._latency(), self._arrive)

    def _arrive(self) -> None:
        self._arrived += 1
        self.block(self._blocked)

    def block(self, blocked: bool) -> None:
        self._blocked = blocked
        while self._arrived and not self._blocked:
            self._arrived -= 1
            handler, arguments = self.packets.popleft()
            handler(*arguments)


class _Session:
    """One connect and all that follows it. The broker sees this as its client."""

    def __init__(self, owner: "MemoryConnection") -> None:
        self.client_id = owner.client_id
        self.will = owner.will
        self.up = _Pipe(owner.latency)
        self.down = _Pipe(owner.latency)
        self.accepted = asyncio.Event()
        self.ended = asyncio.Event()
        self._owner = owner

    def send(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(self.down.packets) < MAX_WAITING_MESSAGES:
            self.down.put(self._deliver, topic, payload, retained)

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        if not self.ended.is_set():
            self._owner.deliver(topic, payload, retained)

    def hang_up(self) -> None:
        self.down.put(self.end)

    def end(self) -> None:
        self.accepted.set()
        self.ended.set()


class MemoryConnection:
    """It has the interface of the real one, and can also be cut or stalled."""

    def __init__(
        self,
        broker: MemoryBroker,
        rng: random.Random,
        latency_seconds: float,
        client_id: str,
        subscriptions: Mapping[str, int],
        on_message: Callable[[str, bytes, bool], None],
        on_change: Callable[[bool], None] = lambda connected: None,
        *,
        who: str,
        will: Will | None = None,
        keepalive: int = 5,
    ) -> None:
        self.connected = False
        self.connects = 0
        self.client_id = client_id
        self.will = will
        self._broker = broker
        self._rng = rng
        self._latency_seconds = latency_seconds
        self._subscriptions = subscriptions
        self._keepalive = keepalive
        self._on_message = on_message
        self._on_change = on_change
        self._session: _Session | None = None
        self._failure: Exception | None = None
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._expiry: asyncio.TimerHandle | None = None
        self._cut = False

    def latency(self) -> float:
        return self._latency_seconds * (0.5 + self._rng.random())

    async def maintain(self) -> None:
        delays = retry_delays(self._rng.uniform)
        while True:
            await self._flowing.wait()
            connects = self.connects
            self._session = _Session(self)
            await self._stay(self._session)
            if self._failure is not None:
                raise self._failure
            if self.connects > connects:
                delays = retry_delays(self._rng.uniform)
            await asyncio.sleep(next(delays))

    async def _stay(self, session: _Session) -> None:
        session.up.put(self._greet, session)
        try:
            await session.accepted.wait()
            if not session.ended.is_set():
                self.connected = True
                self.connects += 1
                self._on_change(True)
                await session.ended.wait()
        finally:
            session.end()
            session.up.put(self._broker.disconnect, session, not self._cut)
            if self.connected:
                self.connected = False
                self._on_change(False)

    def _greet(self, session: _Session) -> None:
        if self._broker.connect(session):
            session.down.put(session.accepted.set)
            self._broker.subscribe(session, self._subscriptions)
        else:
            session.hang_up()

    def deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            self._on_message(topic, payload, retained)
        except Exception as error:  # as on a real connection, it ends `maintain`
            self._failure = self._failure or error
            assert self._session is not None
            self._session.end()

    def resubscribe(self, subscriptions: Mapping[str, int]) -> None:
        before = self._subscriptions
        self._subscriptions = subscriptions
        if (session := self._session) is not None:
            broker = self._broker
            session.up.put(broker.subscribe, session, [t for t in subscriptions if t not in before])
            session.up.put(
                broker.unsubscribe, session, [t for t in before if t not in subscriptions]
            )

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        session = self._session
        if session is None or not self.connected or self._cut:
            return False
        if len(session.up.packets) >= MAX_WAITING_MESSAGES:
            return False
        session.up.put(self._broker.publish, session, topic, payload, retain)
        return True

    async def publish_last(self, topic: str, payload: bytes, retain: bool = True) -> None:
        self.publish(topic, payload, qos=1, retain=retain)

    def cut(self) -> None:
        """The process has been killed: nothing more is sent, and the broker sends the will."""
        self._cut = True

    def stall(self, stalled: bool) -> None:
        """Nothing passes either way, so the broker sends the will once the keep-alive runs out."""
        (self._flowing.clear if stalled else self._flowing.set)()
        if self._expiry is not None:
            self._expiry.cancel()
        if (session := self._session) is not None:
            if stalled:
                self._expiry = asyncio.get_running_loop().call_later(
                    1.5 * self._keepalive, self._broker.disconnect, session, False
                )
            session.up.block(stalled)
            session.down.block(stalled)
