"""A batch gives the nodes' numbers to the last bit, whatever its faults."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phimesh
from phimesh.lab.sim import single
from phimesh.lab.sim.batched import Batch, batch_size, can_batch
from tests.building import built_from, load_built

ROUNDS = 130
NODES = ["1", "2", "3", "4"]
UNEVEN = [[[1, 2], [2, 3], [1, 3], [1, 4]], [[3, 4], [4, 1], [1, 2], [3, 1], [4, 2]]]
BASELINES = ["gradient-tracking", "mirror-descent", "pseudoconvex"]
SETS = [
    {"kind": "box", "lower": -3, "upper": 3},
    {"kind": "ball", "radius": 2},
    {"kind": "simplex"},
]
PROBLEMS = [
    {"kind": "quartic"},
    {"kind": "quartic", "query_noise": 0.001},
    {"kind": "targets", "noise": 0.1},
    {"kind": "sparse", "dimension": 3, "measurements": 2},
]


@st.composite
def faults(draw, links, crashes):
    kind = draw(st.sampled_from(["crash"] * 3 * crashes + ["loss", "loss", "delay", "partition"]))
    fault = {"kind": kind, "start": draw(st.sampled_from([0, 1, 7, 20, 45]))}
    if lasts := draw(st.sampled_from([None, 1, 5, 25, 60])):
        fault["stop"] = fault["start"] + lasts
    if kind == "crash":
        nodes = st.lists(st.sampled_from(NODES), min_size=1, unique=True)
        return fault | {"nodes": draw(nodes)}
    if kind == "loss":
        fault["probability"] = draw(st.sampled_from([0.1, 0.5, 0.9, 1]))
        if burst := draw(st.sampled_from([None, 1.5, 5, 30])):
            fault["burst"] = burst
    elif kind == "delay":
        fault["rounds"], fault["jitter"] = draw(st.sampled_from([(1, 0), (0, 5), (3, 2), (35, 9)]))
    elif kind == "partition":
        fault["groups"] = draw(st.sampled_from([[["1"]], [["1", "2"]], [["4"], ["2"]]]))
        fault["one_way"] = draw(st.booleans())
    if links and draw(st.booleans()):
        fault["links"] = draw(st.lists(st.sampled_from(links), min_size=1, max_size=3))
    return fault


@st.composite
def methods(draw):
    name = draw(st.sampled_from(["zeroth-order", "zeroth-order", "subgradient", *BASELINES]))
    method = {"name": name, "step": 0.02}
    if name == "zeroth-order":
        method["estimator"] = draw(st.sampled_from(["two-point", "central", "residual"]))
        method |= {"directions": draw(st.integers(1, 2)), "smoothing": 0.03, "shrink": 0.2}
    return method | ({"insist": True} if name in BASELINES else {})


@st.composite
def scenarios(draw):
    method, timing = draw(methods()), draw(st.sampled_from(["lockstep"] * 4 + ["clocked"]))
    networks, sets = [{"topology": "ring", "degree": 2}, {"topology": "exponential"}], SETS[:1]
    if method["name"] not in BASELINES:  # which need a balanced network
        networks, sets = [{"graphs": UNEVEN}, {"topology": "random", "period": 3}, *networks], SETS
    network = draw(st.sampled_from(networks))
    links = UNEVEN[1] if "graphs" in network else [[1, 2], [1, 3], [4, 1]]
    crashes = timing == "lockstep" and method.get("estimator") != "residual"
    fault = faults([] if "period" in network else links, crashes)
    return {
        "seed": draw(st.integers(0, 99)),
        "rounds": ROUNDS,
        "timing": timing,
        "problem": draw(st.sampled_from(PROBLEMS)),
        "constraint": draw(st.sampled_from(sets)),
        "network": {"nodes": len(NODES), **network},
        "method": method,
        "mixing": {"kind": draw(st.sampled_from(["robust", "robust", "plain"]))},
        "faults": draw(st.lists(fault, min_size=1, max_size=5)),
    }


def short_epochs():
    """So that a short run crosses several, with and without the closing totals."""
    patches = ExitStack()
    for module in "phimesh.engine.core.sums", "phimesh.lab.sim.batched.sums":
        patches.enter_context(mock.patch.multiple(module, EPOCH_MESSAGES=16, OVERLAP_MESSAGES=4))
    return patches


def by_nodes(scenario):
    with mock.patch.object(single, "can_batch", lambda built: False):
        return phimesh.simulate(scenario)


def timeless(summary):
    return summary | {"rounds_per_second": None}


def assert_batch_is_the_nodes(first):
    trials = [first, first.having({"seed": built_from(first).spec.seed + 1})]
    assert can_batch(built_from(first))
    batch = Batch([built_from(trial) for trial in trials])
    blocks = list(batch.run(built_from(first).rounds))
    results = [by_nodes(trial) for trial in trials]
    for k, result in enumerate(results):
        np.testing.assert_array_equal([row for b in blocks for row in b[k].phi], list(result.phi))
        np.testing.assert_array_equal([row for b in blocks for row in b[k].x], list(result.x))
        tallies = [batch.tally(node, k) for node in first.nodes]
        for counted, key in ("accepted", "accepted"), ("lost", "lost"), ("bytes", "sent_bytes"):
            assert sum(tally[key] for tally in tallies) == result.summary["messages"][counted]
    assert timeless(phimesh.simulate(first).summary) == timeless(results[0].summary)


def check(keys):
    with short_epochs():
        assert_batch_is_the_nodes(phimesh.Scenario(keys))


@pytest.mark.slow
@settings(max_examples=30)
@given(scenarios())
def test_a_batch_gives_the_numbers_of_the_nodes(keys):
    check(keys)


@pytest.mark.long
@settings(max_examples=250)
@given(scenarios())
def test_so_it_does_in_many_more_scenarios(keys):
    check(keys)


@pytest.mark.parametrize("mixing", ["plain", "robust"])
def test_lossy_links_and_bursts_over_more_than_a_block(tmp_path, mixing):
    rows = "source,target,delivery\n1,2,0.9\n2,3,40%\n3,1,1\n1,3,0\n3,2,0.05\n"
    (tmp_path / "links.csv").write_text(rows)
    keys = {
        "rounds": 300,
        "network": {"links": str(tmp_path / "links.csv")},
        "mixing.kind": mixing,
        "faults": [{"kind": "loss", "probability": 0.2, "burst": 4, "start": 200}],
    }
    assert_batch_is_the_nodes(phimesh.Scenario.load("quartic", keys))


@pytest.mark.parametrize(
    "outages",
    [
        [(["2"], 10, 20), (["3"], 10, 20)],  # neighbours come back together
        [(["2"], 10, 30), (["3"], 15, 25), (["2"], 60, 62)],  # one before the other, and again
        [(["2"], 10, 20), (["1", "3"], 30, 35)],  # the newcomer sees their lives begin
        [(NODES, 10, 20)],  # all wait for a share, until their patience ends
        [(["1", "3", "4"], 5, 70), (["2"], 5, 60)],  # nothing recent to begin from
    ],
)
def test_restarts_that_overlap(outages):
    crashes = [{"kind": "crash", "nodes": n, "start": a, "stop": b} for n, a, b in outages]
    links = [{"kind": "loss", "probability": 0.4, "burst": 3}, {"kind": "delay", "jitter": 6}]
    keys = {"rounds": ROUNDS, "network": {"graphs": UNEVEN}, "mixing.kind": "robust"}
    with short_epochs():
        assert_batch_is_the_nodes(
            phimesh.Scenario.load("quartic", keys | {"faults": crashes + links})
        )


def test_a_recording_with_gaps_under_the_papers_method():
    crash = {"kind": "crash", "nodes": ["door"], "start": 30, "stop": 50}
    keys = {"rounds": 100, "method": {"name": "zeroth-order"}, "faults": [crash]}
    assert_batch_is_the_nodes(phimesh.Scenario.load("walk", keys))


def test_a_value_that_a_node_would_refuse_ends_the_batch():
    def cost(node, t, x):
        return x[:, 0] * (1e6 if node == "1" else 0)

    problem = {"kind": "python", "dimension": 1, "cost": cost, "batched": True}
    scenario = phimesh.Scenario({"rounds": 5, "problem": problem, "network": {"nodes": 3}})
    assert can_batch(built_from(scenario))
    assert by_nodes(scenario).summary["messages"]["refused"]["implausible"]
    assert timeless(phimesh.simulate(scenario).summary) == timeless(by_nodes(scenario).summary)


def test_fewer_trials_run_together_where_each_link_has_draws_of_its_own():
    clear = phimesh.Scenario.load("quartic", {"network": {"nodes": 100, "topology": "complete"}})
    lossy = clear.having({"faults": [{"kind": "loss", "probability": 0.1}]})
    assert batch_size(built_from(lossy)) <= 3 < batch_size(built_from(clear))


def test_a_star_is_batched_link_by_link():
    spokes = [link for k in range(2, 41) for link in ([1, k], [k, 1])]
    keys = {"rounds": 20, "network": {"graphs": [spokes]}}
    assert_batch_is_the_nodes(phimesh.Scenario.load("sparse", keys))


@pytest.mark.parametrize(
    "keys",
    [
        {"faults": [{"kind": "garbage", "probability": 0.1}]},
        {"faults": [{"kind": "pause", "nodes": [1]}]},
        {"faults": [{"kind": "delay", "rounds": 2000}]},  # its queue would overflow
    ],
)
def test_what_a_batch_cannot_reproduce_runs_node_by_node(keys):
    assert not can_batch(load_built("sparse", keys))
