"""x* and regret, against SciPy's solvers working on the nodes' own costs."""

import numpy as np
import pytest
from scipy.optimize import minimize

from phimesh.optimise.problems.sparse import SparseSignal
from tests.building import load_built


def total_cost(problem, live, t):
    costs = [problem.cost(node) for node in np.flatnonzero(live)]
    for cost in costs:
        cost.advance(t)
    return lambda x: sum(float(cost.value(x, 0.0)) for cost in costs), costs


@pytest.mark.parametrize("dead", [[], [2]])
@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("quartic", {}),
        ("quartic", {"constraint.lower": [-1, 0]}),
        ("targets", {"problem.noise": 0.3}),
        ("targets", {"constraint.upper": 0.5}),
        ("sparse", {"problem.lasso": 0.5}),
        ("sparse", {"constraint.upper": 0.3}),
        ("sparse", {"network.nodes": 4, "problem.lasso": 0.1}),
        ("custom", {}),
    ],
)
def test_the_optimum_minimises_the_live_nodes_costs(example, keys, dead):
    built = load_built(example, keys)
    live, m = np.ones(len(built.nodes), bool), built.problem.dimension
    live[dead] = False
    truth = built.problem.truth(np.array([300]), live[None])
    total, _ = total_cost(built.problem, live, 300)
    lasso = getattr(built.problem, "lasso", 0) * live.mean()

    def smooth(both):  # x = p − q with p, q ≥ 0, which makes ‖x‖₁ linear
        x = both[:m] - both[m:]
        return total(x) + lasso * (both.sum() - abs(x).sum())

    bounds = [(0, max(top, 0)) for top in np.concatenate([built.omega.upper, -built.omega.lower])]
    best = minimize(smooth, np.zeros(2 * m), bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-9})
    assert best.fun - 1e-7 <= total(truth.optimum[0]) <= best.fun + 1e-10
    elsewhere = built.omega.center + 0.1
    expected = total(elsewhere) - total(truth.optimum[0])
    assert truth.excess(elsewhere[None, None])[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("example", ["quartic", "targets", "sparse", "walk"])
def test_gradients_are_the_slopes_of_the_costs(example):
    built = load_built(example)
    total, (cost,) = total_cost(built.problem, np.arange(len(built.nodes)) == 1, 70)
    x = built.omega.center + 0.3
    slopes = [(total(x + 1e-6 * e) - total(x - 1e-6 * e)) / 2e-6 for e in np.eye(len(x))]
    np.testing.assert_allclose(cost.gradient(x, 0.0), slopes, atol=1e-6)


def test_the_sparse_signal_keeps_its_support_size_and_norm_and_can_be_replayed():
    signal = SparseSignal(3, 8, 2)
    later, first = signal.block(2), signal.block(0)
    assert ((first != 0).sum(axis=1) == 2).all()
    assert len({tuple(row != 0) for row in first}) > 1
    np.testing.assert_allclose(np.linalg.norm(first[1:], axis=1), 1)
    np.testing.assert_array_equal(signal.block(2), later)
