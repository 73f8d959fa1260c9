"""A call that worked in a release still works."""

import inspect
from operator import attrgetter

import numpy as np
import pytest

import phimesh

# The parameters that each public name has been released with. Only the signatures matter.
RELEASED = {
    "Agent": lambda scenario, node, broker: ...,
    "Agent.estimates": lambda self: ...,
    "Agent.feed": lambda self, reading, tag=None: ...,
    "Broker": lambda url, username=None, password=None, ca=None, cert=None, key=None: ...,
    "Case": lambda values, trials=None, expect=None: ...,
    "Case.curve": lambda self, name: ...,
    "Case.figure": lambda self, name: ...,
    "Case.figures": lambda self: ...,
    "Case.verdicts": lambda self: ...,
    "Estimate": lambda x, round, time, sd=None, lost=False, doubt=(), tag=None: ...,
    "Estimator": lambda setting: ...,
    "Estimator.gradient": lambda self, now, x: ...,
    "Estimator.linearise": lambda self, now, x, function: ...,
    "Method": lambda setting: ...,
    "Method.details": lambda self: ...,
    "Method.share": lambda self, now: ...,
    "Method.update": lambda self, now, mixed: ...,
    "Result": lambda nodes, rounds, time, phi, x, series, summary: ...,
    "Round": lambda cost, directions: ...,
    "Round.cost": lambda self, x, offset=0.0: ...,
    "Round.direction": lambda self, k=0: ...,
    "Round.gradient": lambda self, x: ...,
    "Round.limits": lambda self, x: ...,
    "Round.sample": lambda self: ...,
    "Scenario": lambda keys, folder=".": ...,
    "Scenario.having": lambda self, overrides: ...,
    "Scenario.load": lambda source, overrides=None: ...,
    "Schedule": lambda seed, faults, figures, failures=None, shrunk=None, cost_error="": ...,
    "Setting": (
        lambda *, constraint, start, nodes, rate_hz, step, constant_step, smoothing, shrink: ...
    ),
    "Setting.step_at": lambda self, t: ...,
    "chaos": lambda scenario, seeds=50, out=None, *, first_seed=0, force=False, progress=None: ...,
    "simulate": lambda scenario, out=None, *, force=False, report=True, engine="rounds": ...,
    "sweep": lambda scenario, vary=None, trials=1, out=None, *, force=False, progress=None: ...,
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_gives_each_argument_to_the_same_parameter(name):
    released = inspect.signature(RELEASED[name]).parameters.values()
    present = inspect.signature(attrgetter(name)(phimesh))
    every = {p.name: p.name for p in released}
    required = {p.name: p.name for p in released if p.default is p.empty}
    in_order = [p.name for p in released if p.kind is not p.KEYWORD_ONLY]
    by_name = {p.name: p.name for p in released if p.kind is p.KEYWORD_ONLY}
    assert present.bind(**required).arguments == required
    assert present.bind(**every).arguments == every
    assert present.bind(*in_order, **by_name).arguments == every


class Bowl:
    def value(self, x, offset):
        return (x**2).sum(axis=-1)


def test_a_round_can_be_made_from_a_cost_and_a_direction_for_each_round():
    now = phimesh.Round(Bowl(), np.eye(2))
    now.t, now.reading = 1, type(now.reading).FRESH
    assert now.direction().tolist() == [0, 1]
    assert now.cost(np.array([3.0, 4.0])) == 25
