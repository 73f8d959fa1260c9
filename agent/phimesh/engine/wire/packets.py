"""The one MQTT 3.1.1 packet that is handled without paho: a PUBLISH at QoS 0 (section 3.3)."""

from functools import lru_cache

_PUBLISH = 0x30
_RETAINED_PUBLISH = 0x31


def publication(topic: str, payload: bytes) -> bytes:
    return _head(topic, len(payload)) + payload


@lru_cache(maxsize=4096)
def _head(topic: str, payload_bytes: int) -> bytes:
    name = topic.encode()
    head = bytearray([_PUBLISH])
    length = 2 + len(name) + payload_bytes
    while length > 127:
        length, low = divmod(length, 128)
        head.append(128 + low)
    head.append(length)
    return b"".join((head, len(name).to_bytes(2), name))


def leading_messages(data: bytes) -> tuple[list[tuple[str, bytes, bool]], int]:
    """The whole QoS 0 messages at the front of `data`, and the bytes that they take up.

    It stops at any other packet, and at one over 16 KiB, whose length takes a third byte.
    """
    messages = []
    used = 0
    size = len(data)
    while (topic := used + 5) <= size:
        kind, low, high, topic_high, topic_low = data[used:topic]
        if low < 128:  # the length takes one byte, so all that follows comes a byte sooner
            topic -= 1
            topic_low = topic_high
            topic_high = high
            high = 0
        payload = topic + 256 * topic_high + topic_low
        end = topic - 2 + low % 128 + 128 * high
        if kind | 1 != _RETAINED_PUBLISH or high > 127 or not payload <= end <= size:
            break
        name = data[topic:payload].decode("utf-8", "replace")
        messages.append((name, data[payload:end], kind != _PUBLISH))
        used = end
    return messages, used
