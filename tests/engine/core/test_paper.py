"""The paper's equations and lemmas, against a matrix form that shares no code with the node."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.draws import directions
from tests.building import built_from

GRAPHS = [[(1, 2), (2, 3), (1, 3), (4, 5), (5, 6)], [(3, 4), (6, 1), (6, 2), (3, 5), (6, 4)]]
LOWER, UPPER, NODE = np.array([-3.0, 0.0]), np.array([2.0, 3.0]), np.arange(1, 7)
ROUNDS = 400


def weights(t):
    a = np.eye(6)
    for source, target in GRAPHS[t % 2]:
        a[target - 1, source - 1] = 1
    return a / a.sum(axis=0)


def costs(t, x):
    i, (u, v) = NODE, x.T
    h = np.arctan(t / 10)
    return (
        i / 84 * u**4 + (i - 1) / 15 * (u**2 + v**2) + (2 * i + 1) / 4 * u - 2 * (i - 3) / 3 * h * v
    )


def gradients(t, x):
    return np.column_stack([costs(t, x + 1e-20j * e).imag / 1e-20 for e in np.eye(2)])


def matrix_form(zeroth_order, step, mu=1e-3, xi=0.02):
    zeta = [directions(1, str(i), 2) for i in NODE]
    middle, half = (LOWER + UPPER) / 2, (1 - xi * zeroth_order) * (UPPER - LOWER) / 2
    x, phi, path = np.tile(middle, (6, 1)), np.ones(6), []
    for t in range(ROUNDS):
        path.append(np.column_stack([phi, x]))
        z = np.array([series[t] for series in zeta])
        g = (
            2 / mu * (costs(t, x + mu * z) - costs(t, x))[:, None] * z
            if zeroth_order
            else gradients(t, x)
        )
        following = weights(t) @ phi
        b = weights(t) * phi / following[:, None]
        x = np.clip(b @ x - step(t) * g / following[:, None], middle - half, middle + half)
        phi = following
    return np.array(path)


def simulate(keys=None):
    result = phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": ROUNDS, **(keys or {})}))
    return np.concatenate([result.phi[..., None], result.x], axis=2)


@pytest.mark.parametrize("method", ["zeroth-order", "subgradient"])
@pytest.mark.parametrize("schedule", ["sqrt", "constant", "theorem"])
def test_both_algorithms_follow_the_equations(method, schedule, use_nodes):
    use_nodes()
    zeroth_order, xi = method == "zeroth-order", 1 / np.sqrt(ROUNDS + 1)
    keys = {"method.name": method, "method.schedule": schedule}
    if schedule == "sqrt":
        expected = matrix_form(zeroth_order, lambda t: 0.5 / np.sqrt(t + 1))
    elif schedule == "constant":
        expected, keys = matrix_form(zeroth_order, lambda t: 0.01), keys | {"method.step": 0.01}
    else:
        m = 2 if zeroth_order else 1
        expected = matrix_form(zeroth_order, lambda t: 1 / (m * np.sqrt(t + 1)), 1.5 * xi, xi)
    np.testing.assert_allclose(simulate(keys), expected, rtol=0, atol=1e-9)


def test_robust_mixing_with_no_floor_or_leak_is_the_papers_rule(use_nodes):
    use_nodes()
    bare = simulate({"mixing": {"kind": "robust", "floor": 0, "leak": 0}})
    np.testing.assert_allclose(bare, simulate(), rtol=0, atol=1e-8)


def test_phi_sums_to_n_and_is_bounded_and_b_is_row_stochastic():
    phi = simulate()[..., 0]
    np.testing.assert_allclose(phi.sum(axis=1), 6, atol=1e-12)
    assert 3.0 ** (-2 * 5 * 2) <= phi.min() <= phi.max() < 6
    for t in range(ROUNDS - 1):
        b = weights(t) * phi[t] / phi[t + 1][:, None]
        np.testing.assert_allclose(b.sum(axis=1), 1, atol=1e-12)


def test_regret_and_path_variation_follow_their_definitions():
    result = phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": ROUNDS}))
    total = lambda t, x: costs(t, np.tile(x, (6, 1))).sum()  # noqa: E731
    regret = sum(
        total(t, result.x[t, 2]) - total(t, [-2, np.arctan(t / 10)]) for t in range(ROUNDS)
    )
    assert result.summary["nodes"]["3"]["regret"] == pytest.approx(regret, rel=1e-9)
    assert result.summary["path_variation"] == pytest.approx(np.arctan((ROUNDS - 1) / 10))


@pytest.mark.parametrize(
    ("constraint", "inside"),
    [
        (
            {"kind": "box", "lower": [0, 1], "upper": [2, 5]},
            lambda x: (abs(x - (1, 3)) <= (1, 2)).all(),
        ),
        (
            {"kind": "ball", "center": [3, 3], "radius": 1},
            lambda x: np.hypot(*(x - 3)) <= 1 + 1e-12,
        ),
    ],
)
def test_algorithm_1_asks_twice_a_round_and_only_in_omega(constraint, inside):
    queries = []

    def cost(node, t, x):
        queries.append((node, t, x))
        return 10 * x.sum()  # pushes the decision against the wall

    keys = {
        "rounds": 100,
        "problem": {"kind": "python", "cost": cost, "dimension": 2},
        "constraint": constraint,
        "network": {"nodes": 3},
        "method": {"smoothing": 0.02},  # the largest that ξ allows
    }
    phimesh.simulate(phimesh.Scenario(keys))
    assert sorted(q[:2] for q in queries) == sorted([(n, t) for n in "123" for t in range(100)] * 2)
    assert all(inside(x) for *_, x in queries)


def estimates(cost, x, count):
    problem = {"kind": "python", "cost": cost, "dimension": len(x)}
    keys = {"problem": problem, "constraint": {"kind": "none"}, "network": {"nodes": 1}}
    built = built_from(phimesh.Scenario(keys | {"method": {"smoothing": 0.1}}))
    now, found = built.config.round_of("1", built.problem.cost(0), print), []
    estimator = phimesh.Estimator(built.config.setting)
    for t in range(count):
        now._begin(t, 0.0)
        found.append(estimator.gradient(now, x))
    return np.array(found)


def test_the_estimator_is_unbiased():
    x = np.array([1.0, -2.0, 0.5])  # smoothing a quadratic leaves its gradient as it is
    found = estimates(lambda node, t, x: x @ x, x, 10_000)
    assert (abs(found.mean(axis=0) - 2 * x) < 4 * found.std(axis=0) / 100).all()


def test_the_estimator_is_bounded_by_m_times_the_lipschitz_constant():
    lengths = np.linalg.norm(
        estimates(lambda n, t, x: 7 * np.linalg.norm(x), np.ones(3), 2000), axis=1
    )
    assert 0.99 * 3 * 7 < lengths.max() <= 3 * 7 + 1e-9


def test_example_one_has_small_regret():
    assert (
        phimesh.simulate(phimesh.Scenario.load("quartic")).summary["worst_average_regret"] <= 0.35
    )


@pytest.mark.slow
def test_example_two_has_small_regret_over_its_second_half():
    scenario = phimesh.Scenario.load("targets", {"rounds": 30_000})
    x, problem = phimesh.simulate(scenario).x, built_from(scenario).problem
    angle = problem.frequency * np.arange(30_000)[:, None] / 100 + problem.phase
    truth = (
        np.dstack([np.sin(angle), problem.frequency * np.cos(angle)]) * problem.amplitude[:, None]
    )
    misfit = (x - truth.reshape(-1, 1, 6)) @ problem.sensors.T
    regret = np.square(misfit).sum(axis=2) / 2
    assert regret[15_000:].mean(axis=0).max() <= 0.01
