"""Methods as users first write them."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.optimise.methods.paper import Subgradient
from tests.building import built_from


class Clipped(phimesh.Method):
    def update(self, now, mixed):
        g = now.gradient(self.x)
        self.x = mixed - 0.01 * g / max(1, np.linalg.norm(g))


class InPlace(phimesh.Method):
    def update(self, now, mixed):
        g = now.gradient(self.x)
        self.x[...] = mixed - 0.01 * g / max(1, np.linalg.norm(g))


class Overclaims(Clipped):
    batched = True


class Branches(Clipped):
    batched = True

    def update(self, now, mixed):
        if now.phi > 0:
            super().update(now, mixed)


class Inherits(Subgradient):
    update = Clipped.update


def scenario(method):
    return phimesh.Scenario.load("quartic", {"rounds": 60, "method.name": method})


@pytest.mark.parametrize(
    ("method", "warning"),
    [(InPlace, ""), (Inherits, ""), (Overclaims, "other numbers"), (Branches, "ValueError")],
)
def test_one_rule_gives_one_result_however_it_is_written(method, warning, caplog):
    expected = phimesh.simulate(scenario(Clipped))
    np.testing.assert_array_equal(phimesh.simulate(scenario(method)).x, expected.x)
    (case,) = phimesh.sweep(scenario(method), trials=2)
    regret = case.trials[0].figures["worst_average_regret"]
    assert regret == expected.summary["worst_average_regret"]
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (
            {"update": lambda self, now, mixed: now.stpe},
            r"node 1, round 0: update\(\) raised AttributeError.*\(test_users.py, line \d+\)",
        ),
        ({"update": lambda self, now, mixed: mixed}, "must assign self.x"),
        ({"share": lambda self, now: np.zeros(4)}, r"shape \(2,\), not \(4,\).*self.width"),
        ({"__init__": lambda self, setting: None}, r"first call super\(\)"),
        ({"__init__": lambda self, setting: setting.options["beta"]}, "raised KeyError"),
    ],
)
def test_a_mistake_is_named(members, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.simulate(scenario(type("Mine", (Clipped,), members)))


def test_details_may_be_arrays():
    method = type("Mine", (Clipped,), {"details": lambda self: {"at": self.x}})
    assert NodeRunner(built_from(scenario(method)), "1", int).node.estimate().details == {
        "at": [-0.5, 1.5]
    }
