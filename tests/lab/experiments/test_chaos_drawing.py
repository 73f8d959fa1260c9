"""What chaos draws, and how it shrinks. No network runs here."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import phimesh
from phimesh.engine.core.draws import digest
from phimesh.engine.faults.kinds import KINDS
from phimesh.lab.experiments.chaos.draw import DRAWERS, draw_schedule, kinds_for
from phimesh.lab.experiments.chaos.shrink import Shrinker
from tests.building import built_from

EVERYTHING = {"network": {"nodes": 6, "topology": "ring", "rewire": True}}
DEMO = phimesh.Scenario.load("demo", EVERYTHING)


def load(example, **keys):
    return phimesh.Scenario.load(example, keys)


def schedules(scenario, seeds):
    return [draw_schedule(built_from(scenario), seed) for seed in seeds]


DRAWN = set(KINDS) - {"python"}  # whose code only a user can write


def test_every_registered_kind_has_a_way_to_be_drawn():
    assert DRAWERS.keys() >= DRAWN
    assert set(kinds_for(built_from(load("demo", **EVERYTHING)))) == DRAWN


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1234])
@pytest.mark.parametrize(
    ("example", "keys", "absent"),
    [
        ("demo", EVERYTHING, set()),
        ("walk", {}, {"clock", "join", "noise"}),
        ("custom", {"rounds": 20}, {"clock", "join"}),
        ("sparse", {"timing": "clocked", "network.nodes": 2, "rate_hz": 1e4}, {"join"}),
        (
            "quartic",
            {"network": {"nodes": 1}},
            DRAWN - {"crash", "pause", "freeze", "sensor", "broker"},
        ),
    ],
)
def test_fifty_seeds_draw_each_kind_that_applies_validly_and_in_time(example, keys, absent, first):
    scenario = load(example, **keys)
    drawn = schedules(scenario, range(first, first + 50))
    assert {fault["kind"] for faults in drawn for fault in faults} == DRAWN - absent
    for faults in drawn:
        scenario.having({"faults": faults})
        ends = [fault["start"] if fault["kind"] == "join" else fault["stop"] for fault in faults]
        assert max(ends) <= built_from(scenario).rounds / 2
    assert drawn == schedules(load(example, **keys), range(first, first + 50))


def test_fifty_seeds_draw_the_hard_combinations():
    scenario = load("demo")
    links, drawn = built_from(scenario).network.links, schedules(scenario, range(50))

    def overlap(first, second):
        return any(
            a["start"] < b["stop"] and b["start"] < a["stop"]
            for faults in drawn
            for a in faults
            for b in faults
            if (a["kind"], b["kind"]) == (first, second)
        )

    faults = [fault for schedule in drawn for fault in schedule]
    crashed = [set(fault["nodes"]) for fault in faults if fault["kind"] == "crash"]
    assert any(nodes >= set(link) for nodes in crashed for link in links)
    assert any(abs(fault.get("offset", 0)) >= 60 for fault in faults)
    assert overlap("broker", "crash") and overlap("partition", "crash")
    assert overlap("freeze", "crash")


def test_a_failure_is_shrunk_to_the_fewest_and_mildest_faults():
    scenario, span = built_from(load("custom")), {"start": 100, "stop": 900}
    faults = [
        {"kind": "delay", **span, "rounds": 9},
        {"kind": "crash", **span, "nodes": ["1", "2", "3", "4"]},
        {"kind": "broker", **span},
        {"kind": "loss", **span, "probability": 1.0, "burst": 9.0, "links": [["1", "2"]]},
    ]

    def fails(faults):
        kinds = {fault["kind"]: fault for fault in faults}
        crash, loss = kinds.get("crash"), kinds.get("loss")
        return bool(crash and loss) and "3" in crash["nodes"] and loss["probability"] > 0.2

    crash, loss = Shrinker(scenario, fails, fails).shrink(faults)
    assert crash["nodes"] == ["3"] and crash["stop"] - crash["start"] <= 50
    assert loss["probability"] == 0.25 and "burst" not in loss
    assert Shrinker(scenario, lambda faults: True).shrink(faults) == []


@pytest.mark.slow
@given(seed=st.integers(0, 10**6), salt=st.integers())
def test_whatever_fails_the_shrunk_schedule_is_valid_fails_and_needs_each_fault(seed, salt):
    drawn = draw_schedule(built_from(DEMO), seed)

    def fails(faults):
        return faults == drawn or (bool(faults) and digest(salt, faults) % 3 > 0)

    shrunk = Shrinker(built_from(DEMO), fails).shrink(drawn)
    DEMO.having({"faults": shrunk})
    assert fails(shrunk)
    assert not any(fails(shrunk[:k] + shrunk[k + 1 :]) for k in range(len(shrunk)))
