"""The fast path: messages bypass aiomqtt's queue and futures, and go through the paho client in it.

Those at QoS 0 go straight to and from paho's socket, unless it has TLS. That makes a round much
cheaper. It rests on private names, and if one of them is missing, `public_calls` serves.
"""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as Paho

from phimesh.engine.wire.packets import leading_messages, publication

READ_BYTES = 32_768
# A busy loop takes long over a turn, so one read a turn would let a backlog grow.
READS_A_TURN = 20


def paho_inside(client: aiomqtt.Client) -> Paho | None:
    """aiomqtt's paho client, if it has all that the fast path needs."""
    paho = getattr(client, "_client", None)
    whole = "command" in getattr(paho, "_in_packet", ()) and hasattr(paho, "_packet_queue")
    return paho if whole else None


class DirectCalls:
    def __init__(self, paho: Paho, deliver: Callable[[str, bytes, bool], None], limit: int) -> None:
        """Make it before connecting, so that no retained message goes to aiomqtt's queue."""
        self._paho = paho
        self._deliver = deliver
        self._limit = limit
        self._bare: socket.socket | None = None  # paho's socket, unless it has TLS
        self._unsent = 0
        paho.on_message = lambda _paho, _data, m: deliver(m.topic, bytes(m.payload), m.retain)
        paho.disable_logger()

    async def take_over(self) -> None:
        """Read and write the socket from here on, in aiomqtt's place."""
        paho = self._paho
        paho.on_publish = None
        paho.on_socket_register_write = None  # so paho writes at once
        # aiomqtt may still have a writer on its way to the loop. Left there, it would spin, and
        # the socket must not be closed before it has arrived.
        await asyncio.sleep(0)
        sock = paho.socket()
        if sock:
            self._write(sock.fileno())
        if type(sock) is socket.socket:
            self._bare = sock
            asyncio.get_running_loop().add_reader(sock.fileno(), self._read, sock)

    def _read(self, sock: socket.socket) -> None:
        for _ in range(READS_A_TURN):
            if not self._read_once(sock) or self._paho.socket() is not sock:
                return

    def _read_once(self, sock: socket.socket) -> bool:
        """Take the QoS 0 messages at the front in one go, or leave one other packet to paho.

        Returns whether more may be waiting.
        """
        between_packets = not self._paho._in_packet["command"]
        try:
            waiting = sock.recv(READ_BYTES, socket.MSG_PEEK) if between_packets else b""
        except OSError:
            waiting = b""  # paho will meet the same error, and deal with it
        messages, used = leading_messages(waiting)
        if not used:
            self._paho.loop_read()
            return bool(waiting)
        sock.recv(used)
        for message in messages:
            self._deliver(*message)
        return used < len(waiting) or used == READ_BYTES

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """Once `limit` messages wait, those at QoS 0 are dropped."""
        paho = self._paho
        if self._unsent >= self._limit and paho.want_write() and not qos:
            return False
        if qos or retain or self._bare is None or paho.want_write():
            paho.publish(topic, payload, qos, retain)
        else:
            self._send(self._bare, publication(topic, payload))
        if not paho.want_write():
            self._unsent = 0
        elif sock := paho.socket():
            self._unsent += 1
            asyncio.get_running_loop().add_writer(sock.fileno(), self._write, sock.fileno())
        return True

    def _send(self, sock: socket.socket, packet: bytes) -> None:
        """What the socket does not take at once is left to paho, and so is any error."""
        try:
            sent = sock.send(packet)
        except OSError:
            sent = 0
        if sent < len(packet):
            self._paho._packet_queue(0, packet[sent:], 0, 0)

    def _write(self, descriptor: int) -> None:
        asyncio.get_running_loop().remove_writer(descriptor)
        self._paho.loop_write()
        if self._paho.want_write() and self._paho.socket():
            asyncio.get_running_loop().add_writer(descriptor, self._write, descriptor)

    async def publish_surely(self, topic: str, payload: bytes, retain: bool) -> None:
        """Publish at QoS 1, and wait until the broker has it."""
        paho = self._paho
        confirmed = asyncio.Event()
        sent = paho.publish(topic, payload, qos=1, retain=retain)

        def on_publish(_client: Paho, _data: object, message_id: int, *_: object) -> None:
            if message_id == sent.mid:
                confirmed.set()

        paho.on_publish = on_publish
        if paho.want_write() and (sock := paho.socket()):
            self._write(sock.fileno())
        await confirmed.wait()


@contextlib.contextmanager
def released(paho: Paho) -> Iterator[None]:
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
