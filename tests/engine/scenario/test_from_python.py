"""Graph objects, options and the objective: what a researcher brings along with their own cost."""

import networkx
import numpy as np
import pytest

import phimesh
from phimesh.engine.problem.base import Problem
from tests.building import built_from


def cost(node, t, x, pull=1.0):
    return float((x[0] - pull * int(node)) ** 2)


def scenario(graph=None, rounds=20, **problem):
    return phimesh.Scenario(
        {
            "rounds": rounds,
            "problem": {"kind": "python", "cost": cost, "dimension": 1, **problem},
            "network": {"graphs": [networkx.cycle_graph(5) if graph is None else graph]},
        }
    )


def test_a_cycle_with_no_constraint_reaches_the_mean_and_its_objective():
    result = phimesh.simulate(scenario(rounds=1500, options={"pull": 0.5}, objective=True))
    assert result.nodes == tuple("01234")
    assert result.x[-1].mean() == pytest.approx(1, abs=0.05)
    assert result.summary["objective"] == pytest.approx(2.5, abs=0.01)


def test_edges_become_links():
    def links(graph):
        return built_from(scenario().having({"network.graphs": graph})).network.links

    assert links(networkx.MultiGraph([(0, 1), (0, 1)])) == (("0", "1"), ("1", "0"))
    assert links([networkx.cycle_graph(3, networkx.DiGraph)]) == tuple(
        map(tuple, ["01", "12", "20"])
    )
    assert ("(0, 0)", "(0, 1)") in links(networkx.grid_2d_graph(2, 2))


def test_a_node_with_no_edges_or_a_name_used_twice_is_refused():
    with pytest.raises(phimesh.InputError, match="cut off from the rest: 2"):
        scenario(networkx.Graph({0: [1], 2: []}))
    with pytest.raises(phimesh.InputError, match="same name"):
        scenario(networkx.Graph([(1, "1")]))


def test_a_sweep_varies_options_and_graphs():
    graphs = [networkx.path_graph(2), [networkx.complete_graph(3)]]
    vary = {"network.graphs": graphs, "problem.options.pull": [1, 2]}
    cases = phimesh.sweep(scenario(rounds=200, objective=True), vary)
    found = [case.trials[0].figures["objective"] for case in cases]
    assert found == pytest.approx([0.5, 2, 2, 8], abs=0.01)


def test_each_function_gets_the_options_that_it_takes():
    def optimum(t, live, **options):
        return [options["pull"] * np.mean([int(node) for node in live]) + options["shift"]]

    result = phimesh.simulate(scenario(options={"pull": 3, "shift": 1}, optimum=optimum))
    assert result.series["target1"][-1] == 7


@pytest.mark.parametrize(("name", "words"), [("pul", "Did you mean 'pull'"), ("x", "takes it")])
def test_an_option_that_nothing_takes_is_refused(name, words):
    with pytest.raises(phimesh.InputError, match=words):
        scenario(options={name: 1})


def test_the_objective_calls_a_users_cost_only_on_request_and_only_in_the_last_tenth():
    for keys, extra in ({}, 0), ({"objective": True}, 5 * 2):
        calls = []
        result = phimesh.simulate(scenario(cost=lambda *at, c=calls: c.append(at) or 1.0, **keys))
        assert len(calls) == 5 * 20 * 2 + extra
        assert result.summary["objective"] == (5 if extra else None)


@pytest.mark.parametrize("example", ["quartic", "targets", "sparse"])
def test_a_built_in_objective_is_the_sum_of_the_nodes_costs(example):
    loaded = phimesh.Scenario.load(example, {"rounds": 30})
    result, problem = phimesh.simulate(loaded), built_from(loaded).problem
    one_by_one = Problem.objective(problem, len(result.nodes))
    expected = one_by_one(result.rounds[-3:], result.x[-3:].mean(axis=1)).mean()
    assert result.summary["objective"] == pytest.approx(expected)


@pytest.mark.parametrize("value", [None, object(), {1: 2.0}, [1, {"model": len}]])
@pytest.mark.parametrize("table", ["problem", "method"])
def test_an_option_that_toml_cannot_hold_must_be_given_again(tmp_path, table, value):
    def cost(node, t, x, extra=0):
        return float(x @ x)

    keys = {"problem.cost": cost, f"{table}.options.extra": value}
    first = phimesh.simulate(scenario(rounds=3).having(keys), tmp_path, report=False)
    with pytest.raises(phimesh.InputError, match=rf"{table}\.options\.extra.*Give it again"):
        phimesh.Scenario.load(tmp_path, {"problem.cost": cost})
    assert np.array_equal(phimesh.simulate(phimesh.Scenario.load(tmp_path, keys)).x, first.x)
