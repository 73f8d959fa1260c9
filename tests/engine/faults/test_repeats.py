"""`every`: a fault's span comes again."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.faults.when import When
from phimesh.engine.protocol.orders import Orders
from phimesh.engine.wire.status import Order
from phimesh.lab.sim import single
from tests.building import built_from

ROUNDS = 90


def load(faults, **keys):
    keys = {"rounds": ROUNDS, "network.nodes": 4, "faults": faults, **keys}
    return phimesh.Scenario.load("custom", keys)


@pytest.mark.parametrize(
    "when", [When(3), When(3, 5), When(0, 2, 7), When(4, 5, 2), When(2, 6, 4), When(9, 30, 40)]
)
def test_all_views_of_a_schedule_agree(when):
    spans = list(when.spans(200))
    active = [any(start <= t < (stop or 999) for start, stop in spans) for t in range(200)]
    assert [when.active(t) for t in range(200)] == active
    for t in range(100):
        assert when.next_start(t) == min((s for s, _ in spans if s > t), default=np.inf)
        assert len(set(active[t : int(min(when.next_change(t), 200))])) == 1


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize(
    ("fault", "timing"),
    [
        ({"kind": "crash", "nodes": [2]}, "lockstep"),
        ({"kind": "pause", "nodes": [2]}, "clocked"),
        ({"kind": "freeze", "nodes": [2]}, "lockstep"),
        ({"kind": "partition", "groups": [[1]]}, "lockstep"),
        ({"kind": "lie", "nodes": [2], "mode": "target", "point": 3}, "lockstep"),
        ({"kind": "clock", "nodes": [2], "offset": 0.02}, "clocked"),
        ({"kind": "broker"}, "lockstep"),
    ],
)
def test_it_is_the_same_as_listing_each_span(fault, timing, engine):
    listed = [fault | {"start": start, "stop": start + 6} for start in range(10, ROUNDS, 30)]
    repeated = [fault | {"start": 10, "stop": 16, "every": 30}]
    once, each = (
        phimesh.simulate(load(f, timing=timing), engine=engine) for f in (repeated, listed)
    )
    np.testing.assert_array_equal(once.x, each.x)
    assert once.summary["final_error"] == each.summary["final_error"]
    (row,) = once.summary["faults"]
    assert (row["start"], row["stop"], row["every"]) == (10, 16, 30)


def test_a_batch_repeats_faults_as_the_nodes_do(monkeypatch):
    faults = [
        {"kind": "loss", "probability": 0.5, "burst": 4.0, "start": 5, "stop": 12, "every": 11},
        {"kind": "crash", "nodes": [2], "start": 8, "stop": 12, "every": 25},
    ]
    scenario = phimesh.Scenario.load("quartic", {"rounds": ROUNDS, "faults": faults})
    assert single.can_batch(built_from(scenario))
    batched = phimesh.simulate(scenario)
    monkeypatch.setattr(single, "can_batch", lambda scenario: False)
    np.testing.assert_array_equal(batched.x, phimesh.simulate(scenario).x)
    assert np.isnan(batched.phi[:, 1]).sum() == 4 * 4


def test_a_long_outage_is_excused_each_time():
    pause = {"kind": "pause", "nodes": [2], "start": 10, "stop": 260, "every": 700}
    scenario = load([pause], rounds=1000, expect={"invariants": True})
    assert phimesh.simulate(scenario).summary["expect"]["invariants"]["passed"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"every": 5}, "needs a stop"),
        ({"start": 2, "stop": 9, "every": 5}, "at least the span's 7"),
    ],
)
def test_a_period_that_cannot_be_is_refused(keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        load([{"kind": "pause", **keys}])


def test_an_order_cannot_repeat():
    orders = Orders("1", built_from(load([])), None)
    fault = {"kind": "pause", "stop": 2, "every": 5}
    orders.obey(Order(id="a", action="inject", fault=fault), 0, 0.0)
    assert "cannot repeat" in orders.answer.why
