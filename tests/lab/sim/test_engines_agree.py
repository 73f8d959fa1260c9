"""The two simulators give the same result under a fault, or the default one says that it cannot."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.applications import method_names
from phimesh.engine.faults.kinds import KINDS
from phimesh.lab.experiments.chaos.dice import Dice
from phimesh.lab.experiments.chaos.draw import draw_fault, kinds_for
from phimesh.lab.results.notes import notes
from tests.building import built_from

ENGINES = "rounds", "agents"
TRACKING = {"method.name": "gradient-tracking", "method.schedule": "constant", "method.step": 0.02}
OPTIMISERS = [name for name, one in method_names().items() if one.package == "phimesh.optimise"]
# Errors under this are those of runs that have converged, and their ratio says nothing.
SMALL = 1e-3


def both(scenario):
    return [phimesh.simulate(scenario, engine=engine) for engine in ENGINES]


def errors(results):
    return [result.summary["final_error"] for result in results]


def test_a_node_comes_back_from_a_crash_alike():
    crash = {"kind": "crash", "nodes": [3], "start": 300, "stop": 400}
    scenario = phimesh.Scenario.load("custom", {**TRACKING, "rounds": 600, "faults": [crash]})
    by_rounds, by_agents = errors(both(scenario))
    assert by_rounds < 0.012
    assert by_agents == pytest.approx(by_rounds, rel=1e-3)


def sleepy(t, node, rng):
    return rng.random() < 0.2


def radio(t, sender, receiver, rng):
    return None if rng.random() < 0.2 else rng.integers(3)


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "nodes": [3], "start": 10, "stop": 13, "every": 25},
        {"kind": "crash", "nodes": [2, 3], "start": 20, "stop": 40},
        {"kind": "pause", "nodes": [3, 4], "start": 10, "stop": 20, "every": 30},
        {"kind": "python", "asleep": sleepy, "link": radio, "start": 5},
    ],
)
def test_short_outages_in_lockstep_give_the_same_numbers(fault):
    keys = {**TRACKING, "rounds": 80, "network.nodes": 5, "faults": [fault]}
    by_rounds, by_agents = both(phimesh.Scenario.load("custom", keys))
    assert np.isnan(by_rounds.phi).any()
    np.testing.assert_array_equal(by_agents.x, by_rounds.x)


def random_outages(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 7))
    faults = []
    for start in rng.integers(0, 30, rng.integers(1, 4)):
        down = 1 + rng.permutation(nodes)[: rng.integers(1, nodes)]
        span = {"start": start, "stop": start + rng.choice([1, 2, 4, 9])}
        faults.append({"kind": rng.choice(["crash", "crash", "pause"]), "nodes": down, **span})
    network = {"nodes": nodes, "topology": rng.choice(["ring", "random", "complete"])}
    network |= {"degree": rng.integers(1, 3), "period": rng.integers(1, 3)}
    keys = {"seed": seed, "rounds": 50, "network": network, "faults": faults}
    return phimesh.Scenario.load("custom", keys | {"method.name": "subgradient"})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_so_do_random_outages_on_random_networks(seed):
    by_rounds, by_agents = both(random_outages(seed))
    np.testing.assert_array_equal(by_agents.x, by_rounds.x)


def test_on_clocks_a_crash_costs_its_senders_a_share_in_both():
    crash = {"kind": "crash", "nodes": [3], "start": 80, "stop": 130}
    keys = {**TRACKING, "rounds": 200, "network.nodes": 5, "timing": "clocked", "faults": [crash]}
    results = both(phimesh.Scenario.load("custom", keys))
    for result in results:
        assert np.nansum(result.phi[100]) == pytest.approx(4 - 2 / 3)
    assert errors(results)[0] == pytest.approx(errors(results)[1], rel=0.2)


def test_the_report_says_what_the_default_engine_cannot_model(tmp_path):
    freeze = {"kind": "freeze", "nodes": [3], "start": 5, "stop": 10}
    scenario = phimesh.Scenario.load("custom", {"rounds": 20, "faults": [freeze]})
    by_rounds, by_agents = both(scenario)
    assert "cannot model the fault `freeze`" in notes(by_rounds.summary)[0]
    assert not any("cannot model" in note for note in notes(by_agents.summary))
    phimesh.sweep(scenario, out=tmp_path)
    assert "cannot model the fault `freeze`" in (tmp_path / "report.html").read_text()


def under_limit(node, t, x):
    return [x[0] - 0.5]


def faultless(method, seed, timing):
    keys = {"seed": seed, "rounds": 180, "network.nodes": 4, "timing": timing}
    keys |= {"method.name": method, "method.schedule": "constant", "method.step": 0.05}
    if method == "primal-dual":
        keys["problem.inequality"] = under_limit
    return phimesh.Scenario.load("custom", keys)


def disagreement(scenario, fault):
    scenario = scenario.having({"faults": [fault]})
    results = [phimesh.simulate(scenario)]
    if fault["kind"] in results[0].summary["unmodelled"]:
        return None
    results.append(phimesh.simulate(scenario, engine="agents"))
    least, most = sorted(errors(results))
    return f"{errors(results)} under {fault}" if most > 2 * least + SMALL else None


@pytest.mark.slow
@pytest.mark.parametrize("method", OPTIMISERS)
def test_every_method_under_every_kind_of_fault(method, seed=0):
    found = []
    for k, kind in enumerate(KINDS):
        timing = "clocked" if (k + seed + OPTIMISERS.index(method)) % 3 == 0 else "lockstep"
        scenario = faultless(method, seed + k, timing)
        built = built_from(scenario)
        dice = Dice(built, seed, range(10, 90))
        if kind == "python":
            fault = {"kind": kind, "asleep": sleepy, "link": radio, **dice.span()}
        elif kind in kinds_for(built):
            fault = draw_fault(dice, kind)
        else:
            continue
        found.append(disagreement(scenario, fault))
    assert len(found) >= 13
    assert not any(found), [one for one in found if one]
