"""The search by itself, with no network."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.black_boxes import draw
from phimesh.engine.core.sets import Ball, Box
from phimesh.engine.core.sets.l1 import L1Ball
from phimesh.engine.core.sets.projection import Projection
from phimesh.engine.core.sets.simplex import Simplex
from phimesh.engine.core.sets.space import Space
from phimesh.optimise.problems.minimise import minimise
from phimesh.optimise.trust_region import model
from phimesh.optimise.trust_region.poll import Task


def box(m, low, high):
    return Box(np.full(m, float(low)), np.full(m, float(high)))


def first_poll(omega, seed=1):
    return Task(omega).first_poll(omega.center, np.zeros(len(omega.center), bool), seed)


def values_until(done, cost, omega, limit, seed=1):
    poll = first_poll(omega, seed)
    asked = 0
    while not done(poll.x):
        asked += poll.count
        assert asked <= limit, poll.x
        assert len(poll.points) == poll.count
        assert np.allclose(omega.project(poll.points), poll.points, rtol=0, atol=1e-12)
        values = np.array([cost(x) for x in poll.points], float).reshape(poll.count, -1)
        poll = poll.following(values.T.tobytes())
    return asked


def near(best, tolerance):
    return lambda x: np.abs(x - best).max() < tolerance


def test_probes_in_pairs_give_central_differences():
    z = np.vstack([np.eye(2), -np.eye(2)])
    slope, curvatures = model.fit(z, z @ [3, -1] + z**2 @ [2, 5], 0.0)
    assert slope == pytest.approx([3, -1]) and curvatures == pytest.approx([4, 10], rel=1e-3)


def test_a_step_shows_which_way_a_valley_slants():
    hessian, step = np.array([[2.0, 1.6], [1.6, 2.0]]), np.array([1.0, -1.0])
    learnt = model.with_secant(np.diag(hessian), step, hessian @ step)
    assert np.diag(learnt) == pytest.approx([2, 2]) and 1 < learnt[0, 1] <= 1.6


def test_a_plan_keeps_its_metric_through_bytes():
    axes = np.random.default_rng(1).normal(size=(5, 5))
    plan = first_poll(Space(5)).plan.with_axes(axes)
    found = type(plan).from_parts(plan.to_parts(), 5).axes
    assert found @ found.T == pytest.approx(axes @ axes.T)


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_a_part_that_has_not_changed_has_the_same_bytes_in_any_unit(unit):
    slope = unit * np.random.default_rng(1).normal(size=50)
    plan = replace(first_poll(Space(50)).plan, slope=slope)
    found = type(plan).from_parts(plan.to_parts(), 50)
    assert found.slope == pytest.approx(slope, rel=1e-6, abs=0)
    assert found.to_parts() == plan.to_parts()


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        ("bowl", 40),
        ("mixed", 40),
        ("narrow", 1000),
        ("curved", 1500),
        ("kinks", 600),
        ("wall", 500),
    ],
)
def test_it_needs_few_values_in_any_units(kind, limit):
    problem = draw(kind, 5)
    omega = Box(-10 * problem.unit, 10 * problem.unit)

    def cost(x):
        return problem.worth * problem.costs(0, x / problem.unit)

    values_until(lambda x: near(problem.optimum(0), 0.03)(x / problem.unit), cost, omega, limit)


ALONG = np.ones(5) / np.sqrt(5)
SETS = {
    "box": box(5, -1, 1),
    "ball": Ball(np.zeros(5), 1.0),
    "simplex": Simplex(5, 1.0),
    "l1": L1Ball(np.zeros(5), 2.0),
    "none": Space(5),
    "half-space": Projection(lambda x: x - ALONG * max(ALONG @ x - 0.5, 0), 5),
    "plane": Projection(lambda x: x - ALONG * (ALONG @ x - 0.5), 5),
}


@pytest.mark.parametrize("name", SETS)
def test_every_kind_of_set_is_searched_from_inside(name):
    rng = np.random.default_rng(3)
    turn, centre = np.linalg.qr(rng.normal(size=(5, 5)))[0], 1 + rng.normal(size=5)
    hessian = turn * np.geomspace(1, 100, 5) @ turn.T
    best = minimise(lambda x: (x - centre) @ hessian, np.array([100]), np.zeros((1, 5)), SETS[name])
    values_until(near(best, 1e-3), lambda x: (x - centre) @ hessian @ (x - centre), SETS[name], 800)


TURN = np.linalg.qr(np.random.default_rng(4).normal(size=(5, 5)))[0]
HARD = {
    "conditioned 1e6": lambda z: np.geomspace(1, 1e6, 5) @ z**2,
    "skewed": lambda z: ((np.where(z > 0, 100, 1) * z) ** 2).sum(),
    "sharp ridge": lambda z: z[0] ** 2 + 100 * np.linalg.norm(z[1:]),
    "steep": lambda z: (np.expm1(3 * z) - 3 * z).sum(),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_basin_is_descended(name):
    def cost(x):
        return HARD[name](TURN @ (x - [3, -1, 2, 0.5, -4]))

    values_until(lambda x: cost(x) < 0.01, cost, box(5, -5, 5), 6000)


def bowl(x, best=(4.6, -3, 1)):
    return ((x - best) ** 2).sum()


@pytest.mark.parametrize("outside", [1e10, np.nan])
@pytest.mark.parametrize("edge", [4.3, 4.8])
def test_it_leaves_a_region_that_tells_nothing_and_follows_its_edge(outside, edge):
    best = max(edge, 4.6), -3, 1
    values_until(
        near(best, 0.01), lambda x: outside if x[0] < edge else bowl(x), box(3, -5, 5), 2000
    )


@pytest.mark.parametrize("outside", [1e10, np.nan])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_least_value_may_lie_on_a_slanted_edge(outside, seed):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=10)
    normal /= np.linalg.norm(normal)
    best = rng.uniform(-1, 1, 10)
    best += normal * (1 - normal @ best)

    def cost(x):
        return outside if normal @ x > 1 else bowl(x, best + 2 * normal)

    values_until(near(best, 0.02), cost, box(10, -5, 5), 2200, seed)


def test_the_edge_may_be_curved():
    def cost(x):
        return np.nan if x @ x > 1 else bowl(x, (3, 0, 4))

    values_until(near((0.6, 0, 0.8), 0.01), cost, box(3, -5, 5), 800)


def test_values_that_fail_at_random_are_done_without():
    rng = np.random.default_rng(2)

    def cost(x):
        return np.nan if rng.random() < 0.3 else bowl(x)

    values_until(near((4.6, -3, 1), 0.01), cost, box(3, -5, 5), 3000)


def test_some_variables_may_be_whole_numbers():
    def cost(x):
        whole = np.r_[x[:2].round(), x[2:]]
        return bowl(whole, (7, -12, 0.3, 2.2)) + (whole[0] - 7) * (whole[2] - 0.3)

    values_until(lambda x: cost(x) < 1e-4, cost, box(4, -50, 50), 3000)


@pytest.mark.parametrize("omega", [box(3, 0, 1e6), box(3, -1e12, 1e12), Space(3)])
def test_no_length_is_fixed(omega):
    values_until(near((2, 1, 3e5), 1e-3), lambda x: np.abs(x - (2, 1, 3e5)).sum(), omega, 6000)


def test_values_near_overflow_do_no_harm():
    values_until(
        near((4.6, -3, 1), 0.01), lambda x: 1e308 if x[1] > 0.5 else bowl(x), box(3, -5, 5), 3000
    )


MANY = 50
MANY_BEST = np.random.default_rng(5).uniform(-3, 3, MANY)
MIXER = np.random.default_rng(6).normal(size=(3 * MANY, MANY))
UNITS = 10 ** np.random.default_rng(7).uniform(-2, 2, MANY)
MANY_KINDS = {
    "a narrow valley": (
        lambda z: np.geomspace(1, 100, MANY) @ z**2 + 10 * np.diff(z) @ np.diff(z),
        1400,
    ),
    "kinks": (lambda z: np.abs(MIXER @ z).sum(), 2400),
    "the largest of many": (lambda z: np.abs(z).max(), 4500),
    "single precision": (lambda z: np.float32(100 + ((MIXER @ z) ** 2).sum()), 750),
    "ranges that differ": (lambda z: ((MIXER @ (z * UNITS)) ** 2).sum(), 3000),
    "whole numbers": (lambda z: (np.round(z / 0.1) ** 2).sum(), 2400),
}


@pytest.mark.parametrize("name", MANY_KINDS)
def test_many_coordinates_need_not_be_smooth_or_alike(name):
    shape, limit = MANY_KINDS[name]

    def values_to(best):
        return values_until(near(best, 0.06), lambda x: shape(x - best), box(MANY, -5, 5), 20_000)

    optima = MANY_BEST, -0.9 * MANY_BEST, 1.1 * MANY_BEST[::-1]
    assert np.median([values_to(best) for best in optima]) < limit


def test_many_coordinates_may_be_noisy():
    rng = np.random.default_rng(1)

    def cost(x):
        return bowl(x, MANY_BEST) + 0.1 * rng.normal()

    values_until(near(MANY_BEST, 0.05), cost, box(MANY, -5, 5), 900)


@pytest.mark.parametrize(
    ("omega", "limit"),
    [
        (box(MANY, -1, 1), 650),
        (Ball(np.zeros(MANY), 5.0), 2800),
        (Simplex(MANY, 9.0), 550),
        (L1Ball(np.zeros(MANY), 20.0), 4000),
    ],
)
def test_many_coordinates_stay_inside_any_set(omega, limit):
    hessian = MIXER.T @ MIXER / len(MIXER)
    best = minimise(lambda x: (x - MANY_BEST) @ hessian, np.array([4]), np.zeros((1, MANY)), omega)

    def cost(x):
        return (x - MANY_BEST) @ hessian @ (x - MANY_BEST)

    values_until(near(best, 0.01), cost, omega, limit)
