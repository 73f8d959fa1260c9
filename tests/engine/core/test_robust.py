"""One link under robust mixing, message by message."""

from dataclasses import replace

import numpy as np
import pytest

from phimesh.engine.core.messages import Status
from phimesh.engine.protocol.runner import NodeRunner
from tests import centres
from tests.building import built_from

SCENARIO = centres.scenario(network={"nodes": 2}, mixing={"leak": 0, "floor": 0.5})


class Link:
    """Node 1 sends to node 2, whose φ is only ever added to."""

    def __init__(self, *statuses, **keys):
        built = built_from(SCENARIO.having(keys))
        self.sender, self.receiver = NodeRunner(built, "1", lambda: 7), NodeRunner(built, "2", int)
        self.sender.node.health.learn("2", Status("online", 0))
        self.receiver.node.suspect("1")  # so that it gives nothing back
        for status in statuses:
            self.receiver.node.health.learn("1", status)

    def send(self, arrives=True, error=0.0):
        message = self.sender.begin()[1]
        self.sender.finish()
        self.receiver.begin()
        if arrives:
            totals = replace(message.totals, offered=message.totals.offered + error)
            self.receiver.deliver("1", replace(message, totals=totals))
        self.receiver.finish()
        return message

    @property
    def total(self):
        return self.sender.node.mixer.phi + self.receiver.node.mixer.phi


@pytest.mark.parametrize(
    ("statuses", "whole"),
    [
        ([Status("waiting", 7), Status("online", 7)], True),
        ([Status("online", 6), Status("online", 7)], True),
        ([Status("online", 7)], False),
        ([Status("offline", 0), Status("online", 7)], False),
    ],
)
def test_a_streams_first_totals_are_taken_only_if_it_began_while_the_node_listened(statuses, whole):
    link = Link(*statuses)
    link.send(arrives=False)
    link.send()
    assert link.total == pytest.approx(2 if whole else 2 - 0.25 - 0.125)


def test_a_sender_that_was_heard_before_it_rewired_is_owed_nothing_by_an_earlier_life():
    link = Link(Status("online", 7))
    old = link.send(), link.send()
    for _ in range(5):
        link.sender.node.mixer.rewire()
        link.send(arrives=False)
        link.send()
    assert link.total == pytest.approx(2)
    link.receiver.deliver("1", old[1])  # its cursor has been forgotten by now
    link.send()
    assert link.total == pytest.approx(2)


def test_a_message_for_other_graphs_is_not_mixed():
    link = Link(Status("waiting", 7))
    link.receiver.node.rewire(built_from(SCENARIO).network, 5)
    link.send()
    assert link.receiver.node.mixer.phi == 1 and link.receiver.counts["lost"] == 1


def test_nothing_is_given_to_a_receiver_that_does_not_hear():
    link = Link(Status("waiting", 7))
    link.sender.node.health.learn("2", Status("online", 0, frozenset("1")))
    link.send()
    assert link.sender.node.mixer.phi == 1


def test_a_few_lies_that_agree_cost_no_true_share():
    link = Link(Status("waiting", 7))
    for phi_error in (0, 300, 300, 300, 300, 0):
        link.send(error=np.array([phi_error, 0, 0]))
    assert link.total == pytest.approx(2) and link.receiver.refused == {"implausible": 4}


def test_only_what_was_given_since_the_last_heartbeat_is_taken_back():
    link = Link(Status("waiting", 7))
    link.send()
    link.sender.node.trust("2")
    link.send(arrives=False)
    link.sender.node.suspect("2")
    assert link.send(arrives=False).recalled == {"2": pytest.approx(0.125)}
    assert link.total == pytest.approx(2)


def test_no_more_is_taken_back_than_the_network_had_to_spare():
    link = Link(Status("waiting", 7))
    for _ in range(20):
        link.sender.node.mixer.phi = 1.0  # as if node 2 had passed it all round
        link.send(arrives=False)
    link.sender.node.suspect("2")
    assert link.send(arrives=False).recalled == {"2": 1.0}


def test_junk_that_goes_on_is_never_admitted_where_no_set_bounds_the_value():
    link, rng = Link(Status("waiting", 7), constraint={"kind": "none"}), np.random.default_rng(0)
    for _ in range(60):
        link.send(error=rng.normal(size=3) * [0, 1e12, 1e12])
    assert link.receiver.refused == {"implausible": 60}


def test_a_newcomer_does_not_take_rounding_for_a_decision():
    keys = {"mixing.resolution": 0.01, "method.start": [3, 3], "method.step": 1e-6}
    link = Link(Status("waiting", 7), **keys)
    link.receiver.node.arrive_late(None)
    link.sender.node.mixer.phi = 0.5  # at its floor, it gives a trickle
    link.send()
    np.testing.assert_allclose(link.receiver.node.method.x, [3, 3], atol=0.02)
