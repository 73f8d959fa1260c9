"""What an application or a method may add to a run: a part, invariants, chaos, and a unison."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.unison import Unison
from phimesh.lab.experiments.chaos import draw
from phimesh.lab.results import record
from phimesh.lab.results.seam import Part
from phimesh.lab.sim import single
from tests.building import built_from

PAUSE = {"kind": "pause", "nodes": ["1"], "start": 1, "stop": 2}


class Counting(Part):
    def __init__(self):
        self.notes = 0
        self.rounds = 0

    def note(self, node):
        return node.now.t

    def add_note(self, node, note):
        self.notes += 1

    def add_block(self, block):
        self.rounds += len(block)

    def figures(self):
        return {"objective": float(self.notes)}

    def diagnose(self, usual, tallies):
        return ["counted"]

    def findings(self, tallies):
        yield "count", f"{self.rounds} rounds"

    def hard_cases(self):
        return [lambda dice: [PAUSE]]


def custom(**keys):
    keys = {"rounds": 20, "network.nodes": 3, "expect.invariants": True, **keys}
    return phimesh.Scenario.load("custom", keys)


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_a_part_has_its_say_in_the_summary(monkeypatch, engine):
    monkeypatch.setattr(record, "parts_for", lambda scenario: [Counting()])
    summary = phimesh.simulate(custom(), engine=engine).summary
    assert (summary["objective"], summary["diagnosis"]) == (60, ["counted"])
    assert summary["expect"]["invariants"]["note"] == "20 rounds"


def test_chaos_draws_a_parts_hard_cases(monkeypatch):
    monkeypatch.setattr(draw, "parts_for", lambda scenario: [Counting()])
    scenario = built_from(custom(rounds=200))
    assert any(PAUSE in draw.draw_schedule(scenario, seed) for seed in range(50))


class Scrupulous(phimesh.Method):
    def update(self, now, mixed):
        if (now.node, now.t) == ("2", 5):
            now.report("invariant", "the sum has drifted")


def test_a_method_can_report_a_broken_invariant():
    verdict = phimesh.simulate(custom(**{"method.name": Scrupulous})).summary["expect"]
    assert verdict["invariants"]["note"] == "node 2: its method reports a broken invariant"


class AllStriding(Unison):
    def update(self):
        self.x = self.x + self.rounds[0].step


class Striding(phimesh.Method):
    unison = AllStriding

    def update(self, now, mixed):
        self.x = self.x + now.step


class Heir(Striding):
    pass


def test_any_method_may_declare_a_unison_and_it_is_not_inherited():
    declared, heir = (custom(**{"method.name": method}) for method in (Striding, Heir))
    assert single.in_unison(built_from(declared))
    assert not single.in_unison(built_from(heir))
    assert not single.in_unison(built_from(declared.having({"faults": [PAUSE]})))
    together, apart = phimesh.simulate(declared), phimesh.simulate(heir)
    np.testing.assert_array_equal(together.x, apart.x)
    assert together.summary["messages"] == apart.summary["messages"]


def test_a_unison_of_the_wrong_kind_is_refused():
    with pytest.raises(phimesh.InputError, match="sets `unison` to True"):
        custom(**{"method.name": type("Odd", (Striding,), {"unison": True})})


def test_a_summary_with_no_sensors_keeps_the_keys_of_its_format():
    summary = phimesh.simulate(custom()).summary
    assert (summary["suspects"], summary["doubt"], summary["flagged"]) == ([], {}, None)
    assert summary["nodes"]["1"]["residuals"] is None
