"""`trust-region` in a network."""

import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import phimesh
from benchmarks.black_boxes import draw
from phimesh.examples import wind
from phimesh.lab.sim.driver import Simulation
from phimesh.optimise.trust_region.relay import Bulletin, digest_of
from tests.building import built_from
from tests.live import command, summary, table

WISHES = {"1": (4, 0), "2": (0, 4), "3": (-1, -4), "4": (5, 4)}


def wish(node, t, x):
    return ((x - WISHES[node]) ** 2).sum()


def scenario(cost=wish, dimension=2, **keys):
    usual = {
        "rounds": 300,
        "problem": {"kind": "python", "cost": cost, "dimension": dimension},
        "constraint": {"kind": "box", "lower": -5, "upper": 5},
        "network": {"nodes": 4, "topology": "ring"},
        "method": {"name": "trust-region"},
    }
    return phimesh.Scenario(usual | keys)


def test_a_node_never_has_asked_for_more_than_three_values_a_round():
    asked = []

    def cost(node, t, x):
        if node == "1":
            asked.append(t)
        return ((x - int(node)) ** 2).sum()

    result = phimesh.simulate(scenario(cost, 12, rounds=150))
    assert (np.arange(1, len(asked) + 1) <= 3 * (np.array(asked) + 1)).all()
    assert result.summary["nodes"]["1"]["queries"] == len(asked) > 420
    assert result.solution == pytest.approx([2.5] * 12, abs=1e-4)


def test_a_node_that_is_cut_off_learns_nothing_of_the_others_costs():
    faults = [{"kind": "partition", "groups": [[1, 2], [3, 4]]}]
    result = phimesh.simulate(scenario(network={"nodes": 4}, faults=faults))
    assert result.x[-1] == pytest.approx(np.array([[2, 2], [2, 2], [2, 0], [2, 0]]), abs=1e-4)
    assert result.diagnosis == ["oscillating"]


@pytest.mark.parametrize(
    "keys",
    [
        {"faults": [{"kind": "loss", "probability": 0.5}]},
        {"faults": [{"kind": "delay", "rounds": 25}], "rounds": 700},
        {"faults": [{"kind": "garbage", "probability": 0.3}, {"kind": "lie", "nodes": [2]}]},
        {"faults": [{"kind": "crash", "nodes": [3], "start": 20, "stop": 150}], "rounds": 500},
        {"faults": [{"kind": "clock", "nodes": [2], "drift": 0.1}], "timing": "clocked"},
        {"mixing": {"kind": "plain", "resolution": 0.1}},
    ],
)
def test_it_reaches_the_optimum_of_all_costs_whatever_happens(keys):
    assert phimesh.simulate(scenario(**keys)).solution == pytest.approx([2, 1], abs=1e-5)


def test_a_dead_node_is_left_out_and_that_is_said(caplog):
    faults = [{"kind": "crash", "nodes": [4], "start": 30}]
    result = phimesh.simulate(scenario(network={"nodes": 4}, faults=faults))
    assert result.solution == pytest.approx([1, 0], abs=1e-4)
    assert "without the costs of 1 silent node" in caplog.text


def test_both_engines_give_the_same_numbers():
    lossy = scenario(rounds=120, faults=[{"kind": "loss", "probability": 0.2}])
    by_rounds, by_agents = (phimesh.simulate(lossy, engine=e).x for e in ("rounds", "agents"))
    assert np.array_equal(by_rounds, by_agents)


def lone_node(dimension):
    """It needs no other node to make plans."""
    alone = scenario(lambda node, t, x: ((x - 1) ** 2).sum(), dimension, network={"nodes": 1})
    return Simulation(built_from(alone), lambda runner, message: None).runners["1"].node


ANYTHING = st.recursive(
    st.none() | st.integers(-(2**63), 2**63) | st.floats() | st.binary(max_size=48),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.integers(0, 3), inner),
    max_leaves=5,
)


def forged(relayed, place, byte, **changes):
    """A plan that wins, with one byte of one part changed."""
    relay = Bulletin.from_bytes(relayed)
    parts = [bytearray(part) for part in relay.parts]
    parts[0][0] = 99
    part = parts[place % len(parts)]
    part[place // len(parts) % len(part)] = byte
    parts = tuple(map(bytes, parts))
    heading = relay.heading._replace(nodes=4, number=99, digests=tuple(map(digest_of, parts)))
    return relay._replace(**{"heading": heading, "parts": parts, "values": {}} | changes)


@pytest.mark.slow
@given(
    st.sampled_from([2, 40]),
    st.sampled_from([None, None, *Bulletin._fields]),
    ANYTHING,
    st.integers(0, 3000),
    st.integers(0, 255),
)
def test_no_relayed_bytes_break_a_node(dimension, field, junk, place, byte):
    node = lone_node(dimension)
    relay = forged(node.begin().relayed, place, byte, **({field: junk} if field else {}))
    try:
        node.method.hear(node.now, msgpack.packb(relay))
    except ValueError:
        return
    with np.errstate(all="ignore"):
        for _ in range(dimension + 2):
            node.finish()
            node.begin()
    assert np.abs(node.method.x).max() <= 5


@pytest.mark.slow
def test_a_thousand_coordinates_fit_in_a_message():
    built = built_from(scenario(lambda node, t, x: ((x - int(node)) ** 2).sum(), 1000))
    sizes = []
    simulation = Simulation(built, lambda _, state: sizes.append(len(built.codec.encode(state))))
    for _ in range(720):
        simulation.step()
    assert max(sizes) < 2**16 and np.mean(sizes) < 11_000
    assert simulation.runners["1"].node.method.x == pytest.approx(np.full(1000, 2.5), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "limit"), [("noisy", 0.025), ("drift", 0.065), ("jumps", 0.18)])
def test_noise_and_a_moving_optimum(kind, limit):
    errors = []
    for seed in 5, 6, 7:
        problem = draw(kind, seed)
        result = phimesh.simulate(problem.scenario(rounds=1300))
        assert not result.diagnosis
        errors.append(problem.errors(result)[700:].mean())
    assert np.mean(errors) < limit


@pytest.mark.slow
def test_the_wind_farm_as_real_processes_agrees_with_a_central_solver(tmp_path, mosquitto_path):
    output = command("run", "wind", "--set=rounds=400", "--out", tmp_path / "run")
    central = minimize(
        lambda x: -wind.megawatts(0, x, 8, 3), np.zeros(6), bounds=[(-30, 30)] * 6, tol=1e-14
    )
    found = summary(tmp_path / "run")
    assert found["solution"] == pytest.approx(central.x, abs=0.01) and found["diagnosis"] == []
    assert found["metrics"] == {"megawatts": pytest.approx(-central.fun)}
    assert "Mosquitto" in output and f"({found['solution'][0]:.6g}, " in output
    command("sim", tmp_path / "run", "--out", tmp_path / "sim")
    assert table(tmp_path / "run/trajectory.csv") == table(tmp_path / "sim/trajectory.csv")
    assert json.dumps(found["solution"]) == json.dumps(summary(tmp_path / "sim")["solution"])
