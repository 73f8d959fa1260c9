"""A `python` cost with `batched = true` gives what the same cost gives point by point."""

import numpy as np
import pytest

import phimesh
from tests.lab.sim.test_batched import assert_batch_is_the_nodes, timeless

FAULTS = [{"kind": "loss", "probability": 0.2}, {"kind": "delay", "jitter": 2, "start": 20}]


def home(node, t):
    return np.array([int(node), np.sin(t / 9)])


def cost(node, t, x):
    return ((x - home(node, t)) ** 2).sum(axis=-1)


def gradient(node, t, x):
    return 2 * (x - home(node, t))


def optimum(t, live):
    return np.mean([home(node, t) for node in live], axis=0)


def scenario(batched=True, method="zeroth-order", faults=FAULTS, **changes):
    functions = {"cost": cost, "gradient": gradient, "optimum": optimum, **changes}
    problem = {"kind": "python", "dimension": 2, "objective": True, "batched": batched}
    return phimesh.Scenario(
        {
            "rounds": 60,
            "problem": problem | functions,
            "constraint": {"kind": "box", "lower": -5, "upper": 5},
            "network": {"nodes": 3},
            "method": {"name": method, "step": 0.1},
            "faults": faults,
        }
    )


@pytest.mark.parametrize("method", ["zeroth-order", "subgradient"])
def test_the_declaration_changes_no_number(method):
    assert_batch_is_the_nodes(scenario(method=method))
    declared, plain = (phimesh.simulate(scenario(batched, method)) for batched in (True, False))
    assert timeless(declared.summary) == timeless(plain.summary)


def test_each_trial_of_a_sweep_has_the_figures_of_its_single_run():
    (case,) = phimesh.sweep(scenario(), trials=3)
    for trial in case.trials:
        alone = phimesh.simulate(scenario(batched=False).having({"seed": trial.seed})).summary
        for name in "worst_average_regret", "final_error", "objective", "path_variation":
            assert trial.figures[name] == alone[name] is not None


def test_the_cost_always_gets_rows_and_is_called_once_for_all_trials(tmp_path):
    def logged(node, t, x):
        if (node, t) == ("2", 7):
            with (tmp_path / "shapes").open("a") as file:
                print(x.shape, file=file)
        return cost(node, t, x)

    phimesh.sweep(scenario(cost=logged), trials=5)
    # Two queries, and then the optimum and the three nodes' decisions in each trial.
    assert (tmp_path / "shapes").read_text().splitlines() == ["(5, 2)", "(5, 2)", "(16, 2)"]


def test_a_cost_that_fails_at_some_points_is_survived_as_without_the_declaration():
    def brittle(node, t, x):
        if t > 30 and node == "1" and (x[..., 0] > 1).any():
            raise ValueError("too far")
        return cost(node, t, x)

    declared, plain = (
        phimesh.sweep(scenario(batched, cost=brittle), trials=2)[0] for batched in (True, False)
    )
    assert declared.trials[0].status == "cost failed"
    assert [t.figures for t in declared.trials] == [t.figures for t in plain.trials]


@pytest.mark.parametrize(
    ("key", "function", "words"),
    [
        ("cost", lambda node, t, x: float(x @ x), "fails with"),
        ("cost", lambda node, t, x: np.sum(x**2), "fails with"),
        ("cost", lambda node, t, x: x[0] ** 2 + x[1] ** 2, "fails with"),
        ("cost", lambda node, t, x: x[:, 0] + np.linalg.norm(x), "gives other numbers"),
        ("gradient", lambda node, t, x: np.array([x[:, 0], x[:, 1]]), "gives other numbers"),
    ],
)
def test_a_function_that_is_written_for_one_point_is_refused(key, function, words):
    with pytest.raises(phimesh.InputError, match=f"problem.batched: .* problem.{key} {words}"):
        scenario(**{key: function})


def test_a_cost_may_draw_its_own_noise():
    rng = np.random.default_rng(0)
    noisy = scenario(cost=lambda node, t, x: cost(node, t, x) + rng.normal(0, 1e-4, len(x)))
    assert phimesh.simulate(noisy).summary["final_error"] < 2
