"""`minimize`, as SciPy's users call it."""

import io
import itertools
import math

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.network import Network
from phimesh.lab import ending

COSTS = [lambda x: (x[0] - 1) ** 2 + x[1] ** 2, lambda x: (x[0] - 3) ** 2 + (x[1] + 2) ** 2]
BOX = [(-5, 5), (-5, 5)]


@pytest.mark.parametrize(
    "call",
    [
        lambda: (COSTS, {"x0": (4, 4), "method": "trust-region"}),
        lambda: (iter(COSTS), {"bounds": zip([-5, -5], [5, 5], strict=True)}),
        lambda: (np.array(COSTS), {"bounds": (iter(pair) for pair in BOX), "x0": iter([0, 0])}),
        lambda: (dict(enumerate(COSTS)).values(), {"bounds": itertools.repeat((None, 9), 2)}),
        lambda: (COSTS, {"bounds": BOX, "method": None, "args": (), "jac": None, "options": {}}),
    ],
)
def test_it_takes_what_scipys_users_give(call):
    costs, keys = call()
    result = phimesh.minimize(costs, tol=1e-6, **keys)
    assert result.solution == pytest.approx([2, -1], abs=1e-5) and result.diagnosis == []


def test_a_method_may_be_another_of_ours():
    result = phimesh.minimize(COSTS, BOX, method="zeroth-order", rounds=20)
    assert result.summary["method"] == "zeroth-order"


def test_a_smaller_tol_runs_longer_and_ends_nearer():
    def cost(x):
        return np.abs(x - [1, 2]).sum() + abs(x[0] - x[1] + 1)

    rough, fine = (phimesh.minimize([cost], x0=[4, -3], tol=tol) for tol in (1e-2, 1e-9))
    assert len(rough.rounds) < len(fine.rounds) < 600
    assert 1e-8 < cost(rough.solution) < 0.02 and cost(fine.solution) < 1e-8
    assert rough.summary["complete"] and rough.diagnosis == fine.diagnosis == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"x0": [0, 0], "start": [0, 0]}, "x0: it is another name"),
        ({"x0": "origin"}, "x0: must be a list of numbers"),
        ({"bounds": [1.0, 2.0]}, "Give a start as x0="),
        ({"bounds": itertools.repeat((0, 1))}, "or no end"),
        ({"bounds": BOX, "tol": 0}, "tol: must be a number above 0"),
        ({"bounds": BOX, "tol": "1e-6"}, "tol: must be a number above 0"),
        ({"bounds": BOX, "rounds": "many"}, "rounds"),
        ({"bounds": BOX, "tol": 1e-6, "method": "zeroth-order"}, "Give `rounds`"),
        ({"bounds": BOX, "method": "Nelder-Mead"}, 'SciPy\'s. Remove it to get "trust-region"'),
        ({"bounds": BOX, "method": "trust_region"}, "trust-region"),
        ({"bounds": BOX, "args": (3,)}, "functools.partial"),
        ({"bounds": BOX, "jac": abs}, "values alone"),
        ({"bounds": BOX, "options": {"maxiter": 5}}, "`rounds` for maxiter"),
        ({"bounds": BOX, "constraints": [{"type": "ineq"}]}, "primal-dual"),
        ({"bounds": BOX, "callback": print}, "result.x"),
    ],
)
def test_what_it_cannot_take_gets_what_to_use(keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.minimize(COSTS, **keys)


@pytest.mark.parametrize("bounds", [None, [(0, None), (0, None)]])
@pytest.mark.parametrize("units", [(1e-9, 1e8), (1e-12, 1e-12), (1e7, 1)])
def test_the_start_gives_the_units(units, bounds):
    def cost(x):
        a, b = np.array(x) / units - (2.2, 0.7)
        return a * a + a * b + b * b + a**4

    result = phimesh.minimize([cost], bounds, x0=units, tol=1e-6)
    assert result.solution / units == pytest.approx([2.2, 0.7], rel=1e-5)
    assert result.diagnosis == [] and len(result.rounds) < 200


def test_a_tiny_start_may_be_a_way_to_write_zero():
    result = phimesh.minimize([lambda x: ((x - 1) ** 2).sum()], x0=[1e-20, 5], rounds=400)
    assert result.solution == pytest.approx([1, 1], abs=1e-5)


def test_a_cost_may_raise_outside_its_domain():
    result = phimesh.minimize([lambda x: (x[0] - 1) ** 2 + math.sqrt(x[1])], BOX)
    assert result.solution == pytest.approx([1, 0], abs=0.002) and result.diagnosis == []


@pytest.mark.parametrize("outside", [None, 1e10])
def test_with_many_coordinates_an_end_on_the_edge_of_the_domain_is_diagnosed(outside, caplog):
    def cost(x):
        return outside if x[0] + x[1] / 2 > 0.3 else ((x - 1) ** 2).sum()

    result = phimesh.minimize([cost], [(-5, 5)] * 40, rounds=1500)
    assert result.diagnosis == ["held_back"] and "State the edge" in caplog.text


def test_news_crosses_a_ring_one_node_a_round():
    ring = [(str(k), str((k + 1) % 9)) for k in range(9)]
    nodes = list(map(str, range(9)))
    assert ending.crossing_rounds(Network(nodes, [ring])) == 8
    assert ending.crossing_rounds(Network(nodes, [ring, []])) == 15


@pytest.mark.slow
def test_a_network_that_is_slow_to_cross_gets_the_rounds_that_it_needs():
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    one_link_a_round = [[[1, 2]], [[3, 1]], [[2, 3]], *[[]] * 13]
    result = phimesh.minimize([valley] * 3, x0=[-1.2, 1], network={"graphs": one_link_a_round})
    assert result.solution == pytest.approx([1, 1], abs=1e-3) and result.diagnosis == []
    assert 1200 < len(result.rounds) < 4000


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_only_a_terminal_shows_progress_and_it_is_wiped_at_the_end(monkeypatch, stream):
    monkeypatch.setattr(ending, "SHOW_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", output := stream())
    phimesh.minimize(COSTS, BOX, rounds=60)
    if stream is Terminal:
        first, *_, last, wiped, _ = output.getvalue().split("\r")
        assert first == "minimize: round 1 of at most 60" and "tol=" in last and wiped.isspace()
    else:
        assert output.getvalue() == ""
