"""A connection to a broker that mends itself.

aiomqtt connects, subscribes and keeps the line alive. Messages bypass its queue and its futures and
go through the paho client inside it. Those at QoS 0 go straight to and from paho's socket, unless
it has TLS. That makes a round much cheaper. It rests on private names, and if one of them is
missing, the public calls are used.
"""

import asyncio
import contextlib
import logging
import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterator, Mapping
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import Client as Paho

from phimesh.engine.errors import RunError, listed
from phimesh.engine.mqtt.broker import Broker, endpoint, login, tls_context
from phimesh.engine.mqtt.public_calls import PublicCalls
from phimesh.engine.protocol.host import retry_delays
from phimesh.engine.wire.packets import leading_messages, publication
from phimesh.engine.wire.status import Will

log = logging.getLogger("phimesh")
logging.getLogger("phimesh.aiomqtt").disabled = True

TIMEOUT_SECONDS = 4.0
COMPLAIN_SECONDS = 30.0
RESUBSCRIBE_SECONDS = 10.0
OFTEN_SECONDS = 60.0
MAX_UNSENT_MESSAGES = 1000
TOPICS_PER_PACKET = 8  # the most that AWS IoT Core takes
READ_BYTES = 32_768
_SUBSCRIPTION_REFUSED = 0x80
_LOGIN_REFUSED = (134, 135)  # paho's codes for a bad name or password, and for "not authorised"
_DROPPED_OFTEN = (
    ". That keeps happening. If the broker limits messages a second, lower rate_hz; "
    "`phimesh check` prints what a node needs"
)

T = TypeVar("T")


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
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_change = on_change
        self._who = who
        self._will = will
        self._keepalive = keepalive
        self._paho: Paho | None = None
        self._bare: socket.socket | None = None  # paho's socket, unless it has TLS
        self._public: PublicCalls | None = None
        self._unsent = 0
        self._subscribing = False
        self._refused: list[str] = []
        self._asked_for: set[str] = set()
        self._resubscribed = asyncio.Event()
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
                    hint = _DROPPED_OFTEN * often
                    log.warning(
                        "%s lost the broker %s; reconnecting%s", self._who, self._broker, hint
                    )
                    delays = retry_delays(random.uniform)
                    complained_at = time.monotonic()
                else:
                    problem, lasting = self._diagnose(error)
                    if not self.connects and (lasting or not retry_first):
                        raise RunError(f"{self._who} {problem}") from None
                    if time.monotonic() - complained_at >= COMPLAIN_SECONDS:
                        complained_at = time.monotonic()
                        log.warning("%s %s Trying again.", self._who, problem)
            await asyncio.sleep(next(delays))

    def _diagnose(self, error: aiomqtt.MqttError) -> tuple[str, bool]:
        """What went wrong, and whether trying again is pointless."""
        broker = self._broker
        code = getattr(error, "rc", None)
        if getattr(code, "value", code) in _LOGIN_REFUSED:
            return f"was refused the login by {broker}. Check the user name and password.", True
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                f"does not trust the certificate of {broker}: {error}. Check --ca and the host.",
                True,
            )
        if "Too many open files" in str(error):
            return (
                "has run out of file descriptors. Raise `ulimit -n`, or use more processes.",
                True,
            )
        if self._subscribing:
            return (
                f"was let in by {broker}, but dropped when it asked for {len(self._subscriptions)} "
                "subscriptions. Check the broker's access rules and limits; `phimesh check` "
                "prints what a node needs.",
                False,
            )
        hint = "Check the address, and that it is running."
        if "Errno" not in str(error):
            hint = "Check the port, mqtt:// against mqtts://, and whether it wants --cert."
        return f"cannot reach the broker {broker}: {error}. {hint}", False

    async def _session(self) -> None:
        username, password = login(self._broker)
        client = aiomqtt.Client(
            *endpoint(self._broker),
            username=username,
            password=password,
            identifier=self._client_id,
            will=self._will and aiomqtt.Will(*self._will, qos=1, retain=True),
            keepalive=self._keepalive,
            timeout=TIMEOUT_SECONDS,
            tls_context=tls_context(self._broker),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=logging.getLogger("phimesh.aiomqtt"),
        )
        self._failure = asyncio.get_running_loop().create_future()
        self._asked_for = set()
        self._subscribing = False
        if isinstance(ended := getattr(client, "_disconnected", None), asyncio.Future):
            # An exception that nobody has fetched would be logged.
            ended.add_done_callback(lambda _: ended.cancelled() or ended.exception())
        if (paho := _paho_inside(client)) is None:
            async with client:
                await self._subscribe(client, list(self._subscriptions))
                await self._serve_publicly(client, self._failure)
            return
        paho.on_message = lambda _paho, _data, m: self._deliver(m.topic, bytes(m.payload), m.retain)
        paho.disable_logger()
        with _released(paho):
            async with client:
                await self._subscribe(client, list(self._subscriptions))
                await self._serve(client, paho, self._failure)

    async def _subscribe(self, client: aiomqtt.Client, topics: list[str]) -> None:
        """A refusal ends nothing: the other topics may be enough, and the rules may be mended."""
        if not topics:
            return
        self._asked_for.update(topics)
        wanted = [(topic, self._subscriptions[topic]) for topic in topics]
        numbers = list[int]()
        self._subscribing = True
        for packet in _in_packets(wanted):
            codes = await client.subscribe(packet)
            numbers += [code if isinstance(code, int) else code.value for code in codes]
        self._subscribing = False
        refused = [t for t, n in zip(topics, numbers, strict=False) if n >= _SUBSCRIPTION_REFUSED]
        if refused and refused != self._refused:
            log.warning(
                "%s was refused a subscription by %s, and hears nothing on %s. Check the "
                "broker's access rules for this user, and its limit on subscriptions.",
                self._who,
                self._broker,
                listed(refused),
            )
        self._refused = refused

    def resubscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Hear these topics from now on, and no others."""
        self._subscriptions = subscriptions
        self._resubscribed.set()

    async def _ask_again(self, client: aiomqtt.Client) -> None:
        """Follow `resubscribe`, and now and then ask again for what was refused."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RESUBSCRIBE_SECONDS):
                    await self._resubscribed.wait()
            self._resubscribed.clear()
            granted = self._asked_for.difference(self._refused)
            wanted = self._subscriptions
            await self._subscribe(client, [topic for topic in wanted if topic not in granted])
            if unwanted := self._asked_for.difference(wanted):
                self._asked_for -= unwanted
                for packet in _in_packets(list(unwanted)):
                    await client.unsubscribe(packet)

    async def _serve_publicly(self, client: aiomqtt.Client, failure: asyncio.Future[None]) -> None:
        _heed_cancellation()
        self._public = public = PublicCalls(client, MAX_UNSENT_MESSAGES)
        work = public.keep_receiving(self._deliver), public.keep_sending(), self._ask_again(client)
        await self._stay(failure, *work)

    async def _serve(
        self, client: aiomqtt.Client, paho: Paho, failure: asyncio.Future[None]
    ) -> None:
        paho.on_publish = None
        paho.on_socket_register_write = None  # so paho writes at once
        # aiomqtt may still have a writer on its way to the loop. Left there, it would spin, and
        # the socket must not be closed before it has arrived.
        await asyncio.sleep(0)
        _heed_cancellation()
        if sock := paho.socket():
            self._write(paho, sock.fileno())
        self._bare = bare = sock if type(sock) is socket.socket else None
        if bare:
            asyncio.get_running_loop().add_reader(bare.fileno(), self._read, paho, bare)
        self._paho = paho
        self._unsent = 0
        # No message reaches aiomqtt's queue, so the wait for one ends only with the connection.
        await self._stay(failure, anext(client.messages), self._ask_again(client))

    async def _stay(self, failure: asyncio.Future[None], *work: Coroutine[Any, Any, Any]) -> None:
        """Be connected until any of the work fails."""
        self.connected = True
        self.connects += 1
        if self.connects > 1:
            log.info("%s is connected to the broker again", self._who)
        tasks = [asyncio.create_task(part) for part in work]
        try:
            self._on_change(True)
            either: list[asyncio.Future[Any]] = [*tasks, failure]
            done, _ = await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
                task.add_done_callback(lambda task: task.cancelled() or task.exception())
            self._paho = None
            self._public = None
            self.connected = False
            self._on_change(False)

    def _read(self, paho: Paho, sock: socket.socket) -> None:
        """Take all the state messages that are waiting in one go, and leave the rest to paho."""
        between_packets = not paho._in_packet["command"]
        try:
            waiting = sock.recv(READ_BYTES, socket.MSG_PEEK) if between_packets else b""
        except OSError:
            waiting = b""  # paho will meet the same error, and deal with it
        messages, used = leading_messages(waiting)
        if not used:
            paho.loop_read()
            return
        sock.recv(used)
        for message in messages:
            self._deliver(*message)

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            self._on_message(topic, payload, retained)
        except Exception as error:
            # Inside paho it would pass for a lost connection.
            if self._failure is not None and not self._failure.done():
                self._failure.set_exception(error)

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        """Send without waiting. With no broker, or one that is too far behind, drop the message."""
        if self._public is not None:
            return self._public.publish(topic, payload, qos, retain)
        paho = self._paho
        if paho is None or (self._unsent >= MAX_UNSENT_MESSAGES and paho.want_write() and not qos):
            return False
        if qos or retain or self._bare is None or paho.want_write():
            paho.publish(topic, payload, qos, retain)
        else:
            _send(paho, self._bare, publication(topic, payload))
        if not paho.want_write():
            self._unsent = 0
        elif sock := paho.socket():
            self._unsent += 1
            asyncio.get_running_loop().add_writer(sock.fileno(), self._write, paho, sock.fileno())
        return True

    @staticmethod
    def _write(paho: Paho, descriptor: int) -> None:
        asyncio.get_running_loop().remove_writer(descriptor)
        paho.loop_write()
        if paho.want_write() and paho.socket():
            asyncio.get_running_loop().add_writer(descriptor, Connection._write, paho, descriptor)

    async def publish_last(self, topic: str, payload: bytes) -> None:
        """Publish a retained message, and wait a moment for the broker to have it and all before.

        Closing a socket with unread data resets it, which can discard what was last written.
        """
        if (public := self._public) is not None and public.publish(topic, payload, 1, True):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(public.drained(), 1.0)
        if (paho := self._paho) is None:
            return
        confirmed = asyncio.Event()
        sent = paho.publish(topic, payload, qos=1, retain=True)
        paho.on_publish = lambda _client, _data, mid, *_: (
            confirmed.set() if mid == sent.mid else None
        )
        if paho.want_write() and (sock := paho.socket()):
            self._write(paho, sock.fileno())
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(confirmed.wait(), 1.0)


def _in_packets(topics: list[T]) -> Iterator[list[T]]:
    return (topics[k : k + TOPICS_PER_PACKET] for k in range(0, len(topics), TOPICS_PER_PACKET))


def _paho_inside(client: aiomqtt.Client) -> Paho | None:
    """aiomqtt's paho client, if it has all that the fast path needs."""
    paho = getattr(client, "_client", None)
    whole = "command" in getattr(paho, "_in_packet", ()) and hasattr(paho, "_packet_queue")
    return paho if whole else None


def _heed_cancellation() -> None:
    """aiomqtt can swallow a cancellation that comes together with the broker's answer."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _send(paho: Paho, sock: socket.socket, packet: bytes) -> None:
    """What the socket does not take at once is left to paho, and so is any error."""
    try:
        sent = sock.send(packet)
    except OSError:
        sent = 0
    if sent < len(packet):
        paho._packet_queue(0, packet[sent:], 0, 0)


@contextlib.contextmanager
def _released(paho: Paho) -> Iterator[None]:
    """Close the socket afterwards: aiomqtt leaves it open after a failed or cancelled connect."""
    loop = asyncio.get_running_loop()
    handing_over = threading.Lock()
    ended = False

    def until_ended(hand_over: Any) -> Callable[..., None]:
        def guarded(*arguments: object) -> None:
            with handing_over:
                if not ended:
                    hand_over(*arguments)

        return guarded

    def close() -> None:
        if (sock := paho.socket()) is not None and sock.fileno() >= 0:
            loop.remove_reader(sock.fileno())
            loop.remove_writer(sock.fileno())
            sock.close()

    paho.on_socket_open = until_ended(paho.on_socket_open)
    paho.on_socket_register_write = until_ended(paho.on_socket_register_write)
    try:
        yield
    finally:
        # The connecting thread may be handing the socket to the loop, so queue up behind that.
        with handing_over:
            ended = True
        paho.on_socket_unregister_write = None  # paho's finaliser would call it on a closed socket
        loop.call_soon(close)
