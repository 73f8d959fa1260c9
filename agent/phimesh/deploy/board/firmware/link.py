"""The connection to the broker. umqtt.simple logs in and subscribes.

Its own `wait_msg` reads a message of any size into memory, and can wait for ever on half of one.
Its `publish` sends four packets for each message. So those two are replaced.
"""

import select
import socket
import struct

from umqtt.simple import MQTTClient

import settings as s

TIMEOUT_SECONDS = 3
# Made once, since a heap that has been in use has no large gaps.
buffer = memoryview(bytearray(s.MAX_BYTES))
packet = bytearray(s.SENT_BYTES)


class Link(MQTTClient):
    def open(self, topics):
        try:
            self.connect(timeout=TIMEOUT_SECONDS)
        except TypeError:  # firmware before 1.25 has an older umqtt. The watchdog ends a hang
            self.connect()
            self.sock.settimeout(TIMEOUT_SECONDS)
        try:  # small packets must not wait for each other
            self.sock.setsockopt(6, getattr(socket, "TCP_NODELAY", 1), 1)
        except OSError:
            pass
        self.poller = select.poll()
        self.poller.register(self.sock, select.POLLIN)
        for topic in topics:
            self.subscribe(topic)

    def _read(self, size):
        part = buffer[:size]
        if size and self.sock.readinto(part) != size:
            raise OSError("the connection was closed")
        return part

    def wait_msg(self):
        """Read one packet. The callback gets the topic, the payload and whether it was retained.

        The payload is None if it is too large, and is valid only until the next packet.
        """
        kind = self._read(1)[0]
        if kind & 0xF0 != 0x30:
            return kind  # the answer to `subscribe`, which reads the rest
        size = self._recv_len()
        topic = bytes(self._read(struct.unpack(">H", self._read(2))[0]))
        size -= 2 + len(topic)
        fits = size <= len(buffer)
        while size > len(buffer):
            size -= len(self._read(len(buffer)))
        payload = self._read(size)
        self.cb(topic, payload if fits else None, kind & 1)
        return None

    def publish(self, topic, payload, retain=False):
        size = 2 + len(topic) + len(payload)
        packet[:] = b"\x31" if retain else b"\x30"
        while size > 0x7F:
            packet.append(size & 0x7F | 0x80)
            size >>= 7
        packet.extend(struct.pack(">BH", size, len(topic)) + topic)
        packet.extend(payload)
        if self.sock.write(packet) != len(packet):
            raise OSError("the broker takes nothing")
