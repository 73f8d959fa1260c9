import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phimesh.engine.core.messages import Refused, Status
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.wire import topics
from phimesh.engine.wire.packets import leading_messages
from phimesh.engine.wire.status import decode_order, decode_status
from tests import centres
from tests.building import built_from

BUILT = built_from(centres.scenario())
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.text(max_size=3)
    | st.binary(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["2", "sum", "withheld"]), inner)
    ),
    max_leaves=6,
)


def pair():
    """Node 1's first message, and node 2 ready to hear it."""
    sender, receiver = NodeRunner(BUILT, "1", lambda: 7), NodeRunner(BUILT, "2", lambda: 8)
    sender.node.health.learn("2", Status("online", 8))
    receiver.node.health.learn("1", Status("online", 7))
    receiver.begin()
    return BUILT.codec.encode(sender.begin()[1]), receiver


def test_a_message_has_the_promised_fields_and_survives_the_trip():
    payload, _ = pair()
    assert msgpack.unpackb(payload).items() >= {"v": 1, "round": 0, "phi": 1.0}.items()
    assert msgpack.unpackb(payload)["x"] == [0.0, 0.0]
    assert BUILT.codec.encode(BUILT.codec.decode(payload)) == payload


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"v": 2}, "version"),
        ({"x": [1.0]}, "dimension"),
        ({"sum": [1.0, 2.0]}, "dimension"),
        ({"x": [1.0, float("nan")]}, "non_finite"),
        ({"phi": float("inf")}, "non_finite"),
        ({"phi": -1.0}, "malformed"),
        ({"round": 1.5}, "malformed"),
        ({"x": ["1", "2"]}, "malformed"),
        ({"scenario": 1}, "scenario"),
        ({"pad": bytes(100_000)}, "oversized"),
        ({"round": 10**9}, "round"),
        ({"run": 6}, "replayed"),
    ],
)
def test_a_bad_message_is_counted_under_its_reason(change, reason):
    payload, receiver = pair()
    if message := receiver.decode("1", msgpack.packb(msgpack.unpackb(payload) | change)):
        receiver.deliver("1", message)
    assert receiver.refused == {reason: 1}


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from([*msgpack.unpackb(pair()[0]), "withheld", "closed", "value", "again"]), VALUES
)
def test_no_value_in_any_field_breaks_a_node(field, value):
    payload, receiver = pair()
    if message := receiver.decode("1", msgpack.packb(msgpack.unpackb(payload) | {field: value})):
        receiver.deliver("1", message)
    receiver.finish()
    assert np.isfinite(receiver.node.method.x).all() and 0 < receiver.node.mixer.phi < np.inf


@settings(max_examples=400)
@given(st.integers(0, 120), st.integers(0, 120), st.binary(max_size=20))
def test_no_bytes_break_a_decoder(start, stop, noise):
    payload = pair()[0]
    damaged = payload[:start] + noise + payload[stop:]
    for decode in (BUILT.codec.decode, decode_status, decode_order):
        with contextlib.suppress(Refused):
            assert decode(damaged) is not None


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_is_one_harmless_topic_level(network, node):
    topic = topics.of_node(network, node, "state")
    assert not set(topic) & set("+#$ .*\0") and topics.parse(topic) == (network, node)


@given(st.lists(st.binary(min_size=1, max_size=300), max_size=4), st.integers(0, 1300))
def test_only_whole_packets_are_taken_from_the_front(payloads, cut):
    def packet(payload):
        length = 3 + len(payload)
        size = [length] if length < 128 else [length % 128 + 128, length // 128]
        return bytes([0x30, *size, 0, 1]) + b"t" + payload

    packets = [packet(payload) for payload in payloads]
    whole = int((np.cumsum([len(p) for p in packets]) <= cut).sum())
    messages, used = leading_messages((b"".join(packets) + b"\xd0\x00" + packet(b"later"))[:cut])
    assert messages == [("t", payload, False) for payload in payloads[:whole]]
    assert used == sum(map(len, packets[:whole]))
