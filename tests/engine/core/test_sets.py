import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import phimesh
from phimesh.engine.core.sets.l1 import L1Ball
from phimesh.engine.core.sets.simplex import Simplex
from tests import beyond, centres
from tests.building import built_from, load_built

POINTS = st.lists(st.floats(-50, 50), min_size=2, max_size=6).map(np.array)
# Each set's keys, and by how much a point lies outside it.
KINDS = {
    "none": ({"kind": "none"}, lambda x: 0),
    "simplex": ({"kind": "simplex", "total": 2}, lambda x: max(abs(x.sum() - 2), -x.min())),
    "l1": ({"kind": "l1", "radius": 0.5}, lambda x: abs(x).sum() - 0.5),
    "python": ({"kind": "python", "project": beyond.onto_half_plane}, lambda x: x[0] + x[1] + 2),
}


@settings(max_examples=60)
@given(POINTS, st.floats(0, 0.9))
def test_no_corner_lies_beyond_a_projection(x, xi):
    """p is the nearest point of a polytope if it is inside, and (x − p)·(corner − p) ≤ 0."""
    m = len(x)
    simplex, ball = Simplex(m, 3.0).shrink(xi), L1Ball(np.arange(m) / 2, 2.0).shrink(xi)
    axes = (1 - xi) * np.eye(m)
    for omega, corners in (
        (simplex, 3 * axes + 3 * xi / m),
        (ball, ball.center + 2 * np.vstack([axes, -axes])),
    ):
        assert ((corners - omega.project(x)) @ (x - omega.project(x)) < 1e-9).all()
        np.testing.assert_allclose(omega.bounds, [corners.min(0), corners.max(0)], atol=1e-12)
        np.testing.assert_array_equal(omega.project(np.stack([x, -x]))[0], omega.project(x))
    assert simplex.project(x).sum() == pytest.approx(3)
    assert simplex.project(x).min() >= 3 * xi / m - 1e-12
    assert abs(ball.project(x) - ball.center).sum() <= 2 * (1 - xi) + 1e-12


def test_a_far_point_still_lands_on_the_simplex():
    assert Simplex(3, 1.0).project(np.array([1e25, -1e25, 3.0])).tolist() == [1, 0, 0]


@pytest.mark.parametrize("estimator", ["two-point", "central", "one-point", "residual"])
@pytest.mark.parametrize("kind", ["simplex", "l1", "python"])
def test_queries_stay_inside_at_the_widest_smoothing(kind, estimator):
    keys, outside = KINDS[kind]
    queries = []

    def cost(node, t, x):
        queries.append(x)
        return -50 * np.arctan(x[0] + x[1])  # presses x against the edge

    scenario = centres.scenario(rounds=40, constraint=keys, network={"nodes": 2}).having(
        {"problem.cost": cost, "problem.dimension": 2 if kind == "python" else 4}
    )
    widest = min(built_from(scenario).omega.inner_radius * 0.2, 1)
    method = {"estimator": estimator, "directions": 2, "shrink": 0.2, "smoothing": widest}
    phimesh.simulate(scenario.having({"method": method}))
    assert -widest < max(map(outside, queries)) < 1e-12


@pytest.mark.parametrize("name", beyond.SETS)
def test_the_nodes_find_the_optimum_in_each_set(name):
    worst, bias = beyond.SETS[name].measure(**{"rounds": 600, "method.step": 0.15})
    assert worst < 0.3 and bias < 0.15


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("example", ["quartic", "sparse"])
def test_built_in_problems_are_scored_against_their_optimum_in_each_set(example, kind):
    keys = {"constraint": KINDS[kind][0], "network": {"nodes": 6}}
    if example == "sparse":
        keys |= {"problem.dimension": 3, "problem.lasso": 5.0}
    if (example, kind) == ("sparse", "python"):
        with pytest.raises(phimesh.InputError, match="projection alone"):
            phimesh.Scenario.load(example, keys)
        return
    built, t = load_built(example, keys), np.array([30])
    (optimum,) = built.problem.truth(t, np.ones((1, 6), bool)).optimum
    total = built.problem.objective(6)
    best = minimize(lambda x: total(t, built.omega.project(x)[None])[0], optimum, method="Powell")
    assert KINDS[kind][1](optimum) < 1e-9
    assert total(t, optimum[None])[0] < best.fun + 1e-7


@pytest.mark.parametrize(
    ("example", "keys", "words"),
    [
        ("walk", {"constraint": {"kind": "none"}}, "region of known size"),
        ("walk", {"constraint": {"kind": "simplex"}}, "region of known size"),
        ("custom", {"constraint": {"kind": "none"}, "method.schedule": "theorem"}, "size of Ω"),
        ("custom", {"constraint": {"kind": "simplex"}, "problem.dimension": 1}, "single point"),
        ("custom", {"constraint": {"kind": "simplex"}, "method.start": [0.5, 0.6]}, "outside Ω"),
        ("custom", {"constraint": KINDS["l1"][0], "method.metric": [1, 2]}, "one number"),
        ("sparse", {"constraint": {"kind": "l1", "radius": 1, "center": 1}}, "about 0"),
    ],
)
def test_what_cannot_use_a_set_says_so(example, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.Scenario.load(example, keys)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("x[:1]", r"omega.py, line 2\) returned the shape \(1,\), not \(2,\)"),
        ("None", r"omega.py, line 2\) returned None"),
        ("x + float('nan')", r"omega.py, line 2\) returned nan"),
        ("1 / 0", r"ZeroDivisionError.*omega.py, line 3"),
        ("x / 2", r"omega.py, line 2\) moves a point"),
        ("x if abs(x).max() <= 1 else 1 / 0", r"at x = .*omega.py, line 3"),  # only once running
    ],
)
def test_a_broken_projection_is_named_with_its_file_and_line(tmp_path, body, words):
    (tmp_path / "omega.py").write_text(f"\ndef project(x):\n    return {body}\n")
    constraint = {"kind": "python", "project": f"{tmp_path / 'omega.py'}:project"}
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.simulate(centres.scenario(rounds=20, constraint=constraint))
