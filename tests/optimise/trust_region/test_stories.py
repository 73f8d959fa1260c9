"""Networks that split, in virtual time. Seven nodes agree, and the eighth wants a far corner."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import phimesh
from phimesh.lab.sim.driver import Simulation
from phimesh.optimise.trust_region import quorum
from phimesh.optimise.trust_region.poll import Task
from phimesh.optimise.trust_region.relay import Bulletin, Heading, digest_of, team_of
from tests.building import built_from
from tests.optimise.trust_region import survival

SEVEN = list(range(1, 8))
WISHES = np.vstack([np.random.default_rng(1).uniform(-2, 2, (7, 2)), [9, 9]])
OF_SEVEN = WISHES[:7].mean(axis=0)
OF_EIGHT = WISHES.mean(axis=0)
CUT_OFF = {"kind": "partition", "groups": [[8]]}
DEAF = {"kind": "partition", "groups": [SEVEN, [8]], "one_way": True}
UNHEARD = {"kind": "partition", "groups": [[8], SEVEN], "one_way": True}


def wish(node, t, x):
    away = x - np.resize(WISHES[int(node) - 1], len(x))
    return away @ away


def scenario(rounds, *faults, cost=wish, dimension=2, **keys):
    usual = {
        "rounds": rounds,
        "problem": {"kind": "python", "cost": cost, "dimension": dimension},
        "constraint": {"kind": "box", "lower": -10, "upper": 10},
        "network": {"nodes": 8, "topology": "exponential"},
        "method": {"name": "trust-region"},
        "faults": list(faults),
        "expect": {"invariants": True},
    }
    return phimesh.Scenario(usual | keys)


def farthest(x, point):
    """Of any node in any of these rounds, in the first two coordinates."""
    return np.nanmax(np.linalg.norm(x[..., :2] - point, axis=-1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "stop"), [(CUT_OFF, 108), (CUT_OFF, 300), (DEAF, 300), (UNHEARD, 200)]
)
def test_a_node_that_comes_back_joins_the_search_of_the_seven(fault, stop):
    result = phimesh.simulate(scenario(stop + 60, fault | {"start": 40, "stop": stop}))
    assert farthest(result.x[40:, :7], OF_SEVEN) < 1.1 * np.linalg.norm(OF_EIGHT - OF_SEVEN)
    assert farthest(result.x[stop + 40 :], OF_EIGHT) < 0.01
    assert result.diagnosis == [] and result.summary["expect"]["invariants"]["passed"]


def test_the_invariant_finds_a_rule_under_which_the_latest_plan_wins(monkeypatch):
    monkeypatch.setattr(quorum, "wins", lambda heard, held, enough: heard[1:] > held[1:])
    result = phimesh.simulate(scenario(230, CUT_OFF | {"start": 40, "stop": 200}))
    assert farthest(result.x[200:, :7], OF_SEVEN) > 9
    assert "rests on 1 of 8 nodes" in result.summary["expect"]["invariants"]["note"]


@pytest.mark.parametrize("fault", [DEAF, UNHEARD])
def test_the_seven_go_on_without_a_node_that_is_linked_one_way(fault):
    result = phimesh.simulate(scenario(200, fault))
    assert farthest(result.x[-20:, :7], OF_SEVEN) < 0.01
    assert result.diagnosis == ["oscillating"]


def test_a_cost_that_always_fails_is_left_out_until_it_works_again(caplog):
    def cost(node, t, x):
        return None if node == "8" and 6 <= t < 130 else wish(node, t, x)

    broken = phimesh.simulate(scenario(130, cost=cost))
    assert farthest(broken.x[-20:], OF_SEVEN) < 0.01
    assert broken.diagnosis == ["failed_values"] and "whose values all fail" in caplog.text
    assert farthest(phimesh.simulate(scenario(180, cost=cost)).x[-10:], OF_EIGHT) < 0.01


def test_five_win_over_three_though_the_three_are_heard_and_faster():
    three_are_deaf = {"kind": "partition", "groups": [[1, 2, 3, 4, 5]], "one_way": True}
    slow = {"kind": "delay", "rounds": 4, "links": [[1, 2], [2, 1]]}
    result = phimesh.simulate(scenario(200, three_are_deaf, slow, network={"nodes": 8}))
    assert farthest(result.x[-20:, :5], WISHES[:5].mean(axis=0)) < 0.01
    assert farthest(result.x[-20:, 5:], WISHES[5:].mean(axis=0)) < 0.01


@pytest.mark.slow
def test_with_many_coordinates_a_restarted_node_and_a_lone_one_get_the_whole_plan():
    faults = [
        {"kind": "loss", "probability": 0.3},
        {"kind": "crash", "nodes": [3], "start": 100, "stop": 120},
        CUT_OFF | {"start": 150, "stop": 400},
    ]
    result = phimesh.simulate(scenario(750, *faults, dimension=40))
    assert farthest(result.x[150:, :7], OF_SEVEN) < 1.5 * np.linalg.norm(OF_EIGHT - OF_SEVEN)
    assert farthest(result.x[-20:], OF_EIGHT) < 0.01


@pytest.mark.parametrize("number", [2**31 - 1, 2**31 + 10, 2**32 - 1, 2**53 - 1])
def test_it_recovers_from_a_plan_and_counts_with_any_number(number):
    built = built_from(scenario(200, network={"nodes": 4, "topology": "ring"}))
    simulation = Simulation(built, lambda runner, message: None)
    for _ in range(20):
        simulation.step()
    poll = Task(built.omega).first_poll(np.array([9.0, -9.0]), np.zeros(2, bool), 0)
    parts = replace(poll.plan, number=number % 2**32).to_parts()
    node = simulation.runners["1"].node
    counts = dict.fromkeys(node.method.company, number)
    heading = Heading(4, number, team_of(()), tuple(map(digest_of, parts)))
    relayed = Bulletin(heading, parts, counts, {}, {}).to_bytes()
    if number < quorum.COUNT_WRAPS:
        node.method.hear(node.now, relayed)
    else:
        with pytest.raises(ValueError, match="not a plan"):
            node.method.hear(node.now, relayed)
    for _ in range(100):
        simulation.step()
    for runner in simulation.runners.values():
        assert runner.node.method.x == pytest.approx(WISHES[:4].mean(axis=0), abs=1e-3)
        assert runner.node.method.costs_summed == 4


@pytest.mark.slow
def test_it_survives_random_faults():
    logging.disable()
    try:
        failures = {seed: survival.play(seed).failures for seed in range(24)}
    finally:
        logging.disable(logging.NOTSET)
    assert not any(failures.values()), failures
