"""`problem.same_draws`."""

from collections import defaultdict

import pytest

import phimesh


@pytest.mark.parametrize("method", ["zeroth-order", "trust-region"])
@pytest.mark.parametrize("same", [False, True])
def test_a_rounds_calls_draw_alike_and_other_rounds_and_nodes_do_not(method, same):
    drawn = defaultdict(set)

    def cost(node, t, x, rng):
        drawn[node, t].add(rng.random())
        return x @ x + x[0]

    problem = {"kind": "python", "dimension": 2, "cost": cost, "same_draws": same}
    keys = {"rounds": 12, "network": {"nodes": 2}, "method": {"name": method}}
    phimesh.simulate(phimesh.Scenario({"problem": problem, **keys}))
    assert len(drawn) >= 8
    assert all((len(numbers) == 1) == same for numbers in drawn.values())
    assert len({min(numbers) for numbers in drawn.values()}) == len(drawn)
