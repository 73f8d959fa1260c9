"""A connection to a broker that mends itself.

aiomqtt connects, subscribes and keeps the line alive. `DirectCalls` carries the messages, or else
`PublicCalls`.
"""

import asyncio
import contextlib
import logging
import random
import socket
import time
from collections import deque
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as Paho

from phimesh.engine.errors import RunError
from phimesh.engine.mqtt.broker import Broker, endpoint, login, tls_context
from phimesh.engine.mqtt.direct_calls import DirectCalls, paho_inside, released
from phimesh.engine.mqtt.obstacles import obstacle_in
from phimesh.engine.mqtt.public_calls import PublicCalls
from phimesh.engine.mqtt.subscriptions import Subscriptions
from phimesh.engine.protocol.host import retry_delays
from phimesh.engine.wire.status import Will

log = logging.getLogger("phimesh")
logging.getLogger("phimesh.aiomqtt").disabled = True

TIMEOUT_SECONDS = 4.0
COMPLAIN_SECONDS = 30.0
LAST_WORD_SECONDS = 1.0
OFTEN_SECONDS = 60.0
MAX_UNSENT_MESSAGES = 1000
_DROPPED_OFTEN = (
    ". That keeps happening. If the broker limits messages a second, lower rate_hz; "
    "`phimesh check` prints what a node needs"
)


class Connection:
    """`subscriptions` maps topics to their QoS. `on_change` hears of each connect and loss."""

    def __init__(
        self,
        broker: Broker,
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
        self._broker = broker
        self._client_id = client_id
        self._subscriptions = Subscriptions(subscriptions, who, broker)
        self._on_message = on_message
        self._on_change = on_change
        self._who = who
        self._will = will
        self._keepalive = keepalive
        self._calls: DirectCalls | PublicCalls | None = None
        self._failure: asyncio.Future[None] | None = None

    async def maintain(self, retry_first: bool = True) -> None:
        """Stay connected until cancelled. A first attempt that cannot be mended raises."""
        delays = retry_delays(random.uniform)
        complained_at = -COMPLAIN_SECONDS
        losses: deque[float] = deque(maxlen=3)
        while True:
            connects = self.connects
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                _heed_cancellation()
                if self.connects > connects:
                    losses.append(time.monotonic())
                    often = len(losses) == losses.maxlen and losses[-1] - losses[0] < OFTEN_SECONDS
                    hint = _DROPPED_OFTEN if often else ""
                    log.warning(
                        "%s lost the broker %s; reconnecting%s", self._who, self._broker, hint
                    )
                    delays = retry_delays(random.uniform)
                    complained_at = time.monotonic()
                else:
                    problem, lasting = obstacle_in(error, self._broker, self._subscriptions)
                    if not self.connects and (lasting or not retry_first):
                        raise RunError(f"{self._who} {problem}") from None
                    if time.monotonic() - complained_at >= COMPLAIN_SECONDS:
                        complained_at = time.monotonic()
                        log.warning("%s %s Trying again.", self._who, problem)
            await asyncio.sleep(next(delays))

    async def _session(self) -> None:
        username, password = login(self._broker)
        will = self._will
        client = aiomqtt.Client(
            *endpoint(self._broker),
            username=username,
            password=password,
            identifier=self._client_id,
            will=will and aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain),
            keepalive=self._keepalive,
            timeout=TIMEOUT_SECONDS,
            tls_context=tls_context(self._broker),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=logging.getLogger("phimesh.aiomqtt"),
        )
        self._failure = asyncio.get_running_loop().create_future()
        self._subscriptions.forget()
        if isinstance(ended := getattr(client, "_disconnected", None), asyncio.Future):
            # An exception that nobody has fetched would be logged.
            ended.add_done_callback(lambda _: ended.cancelled() or ended.exception())
        if (paho := paho_inside(client)) is None:
            await self._serve_publicly(client)
        else:
            with released(paho):
                await self._serve_directly(client, paho)

    async def _serve_publicly(self, client: aiomqtt.Client) -> None:
        async with client:
            await self._subscriptions.ask(client)
            _heed_cancellation()
            calls = PublicCalls(client, MAX_UNSENT_MESSAGES)
            await self._stay(
                client, calls, calls.keep_receiving(self._deliver), calls.keep_sending()
            )

    async def _serve_directly(self, client: aiomqtt.Client, paho: Paho) -> None:
        calls = DirectCalls(paho, self._deliver, MAX_UNSENT_MESSAGES)
        async with client:
            await self._subscriptions.ask(client)
            await calls.take_over()
            _heed_cancellation()
            # No message reaches aiomqtt's queue, so the wait for one ends only with the connection.
            await self._stay(client, calls, anext(client.messages))

    def resubscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Hear these topics from now on, and no others."""
        self._subscriptions.change(subscriptions)

    async def _stay(
        self,
        client: aiomqtt.Client,
        calls: DirectCalls | PublicCalls,
        *work: Coroutine[Any, Any, Any],
    ) -> None:
        """Be connected until any of the work fails."""
        assert self._failure is not None
        self._calls = calls
        self.connected = True
        self.connects += 1
        if self.connects > 1:
            log.info("%s is connected to the broker again", self._who)
        tasks = [asyncio.create_task(part) for part in work]
        tasks.append(asyncio.create_task(self._subscriptions.keep_up(client)))
        try:
            self._on_change(True)
            either: list[asyncio.Future[Any]] = [*tasks, self._failure]
            done, _ = await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
                task.add_done_callback(lambda task: task.cancelled() or task.exception())
            self._calls = None
            self.connected = False
            self._on_change(False)

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            self._on_message(topic, payload, retained)
        except Exception as error:
            # Inside paho it would pass for a lost connection.
            if self._failure is not None and not self._failure.done():
                self._failure.set_exception(error)

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        """Send without waiting. With no broker, or one that is too far behind, drop the message."""
        return self._calls is not None and self._calls.publish(topic, payload, qos, retain)

    async def publish_last(self, topic: str, payload: bytes, retain: bool = True) -> None:
        """Publish at QoS 1, and wait a moment for the broker to have it and all before.

        Closing a socket with unread data resets it, which can discard what was last written.
        """
        if self._calls is not None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(
                    self._calls.publish_surely(topic, payload, retain), LAST_WORD_SECONDS
                )


def _heed_cancellation() -> None:
    """aiomqtt can swallow a cancellation that comes together with the broker's answer."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
