"""Nodes that lie with plausible numbers, and mixing that bears them."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.trimmed import trimmed_mean
from phimesh.engine.protocol.orders import parse_fault
from phimesh.examples.meeting import optimum
from phimesh.lab.advice.warnings import advice
from tests.building import built_from

SMALL = {"network.nodes": 6, "mixing.tolerate": 1, "faults.0.nodes": [6], "rounds": 200}


def liars(**keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return phimesh.Scenario.load("liars", SMALL | keys)


def test_trimming_drops_the_extremes_of_each_coordinate():
    heard = {"a": [0, 90], "b": [2, 4], "c": [-70, 2], "d": [4, -8]}
    assert trimmed_mean(np.array([1.0, 0]), heard, 1).tolist() == [1, 2]
    assert trimmed_mean(np.array([1.0, 0]), heard, 2).tolist() == [1, 0]


@pytest.mark.parametrize("kind", ["robust", "plain"])
def test_one_liar_drags_those_who_average_and_nothing_is_refused(kind):
    result = phimesh.simulate(liars(mixing__kind=kind))
    assert result.summary["final_error"] > 7 and result.summary["messages"]["refused"] == {}


@pytest.mark.parametrize("keys", [{}, {"mode": "push", "size": 5}, {"mode": "subtle"}])
def test_trimming_keeps_the_honest_nodes_near_and_only_they_are_scored(keys):
    result = phimesh.simulate(liars(**{f"faults__0__{key}": value for key, value in keys.items()}))
    summary, honest = result.summary, result.x[:, :5]
    errors = np.linalg.norm(honest[-20:] - optimum(0, list("12345")), axis=2)
    assert summary["final_error"] == pytest.approx(errors.max(axis=1).mean())
    assert summary["final_error"] < 3 and summary["nodes"]["6"]["regret"] is None
    assert result.solution == pytest.approx(honest[-1].mean(axis=0))
    assert summary["nodes"]["6"]["rounds"] == 200


class Median(phimesh.Method):
    def combine(self, now, own, heard):
        seen.append(heard)
        return np.median([own, *heard.values()], axis=0)

    def update(self, now, mixed):
        self.x = mixed + int(now.node) / 100


seen = []


def test_a_rule_and_a_lie_of_ones_own():
    def lie(node, t, honest, heard):
        return [len(heard), 1e9]

    seen.clear()
    result = phimesh.simulate(liars(rounds=5, method__name=Median, faults__0__mode=lie))
    assert sorted(seen[-6]) == list("23456") and seen[-6]["6"].tolist() == [5, 10]
    assert np.abs(result.x).max() < 1
    with pytest.raises(phimesh.InputError, match='needs "trimmed"'):
        liars(method__name=Median, mixing__kind="robust")


def test_a_lie_in_a_file_travels_with_the_folder_and_no_order_can_name_one(tmp_path):
    (tmp_path / "evil.py").write_text("def lie(node, t, honest, heard):\n    return -honest\n")
    own = liars(rounds=20, faults__0__mode=f"{tmp_path / 'evil.py'}:lie")
    first = phimesh.simulate(own, tmp_path / "run", report=False)
    order = parse_fault({"kind": "lie", "nodes": [1], "mode": f"{tmp_path / 'evil.py'}:lie"})
    assert "may not name code" in built_from(own).flaw_in(order, injected=True)
    (tmp_path / "evil.py").unlink()
    again = phimesh.simulate(phimesh.Scenario.load(tmp_path / "run"), engine="agents")
    assert np.array_equal(first.x, again.x)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"mode": "targit"}, "Did you mean 'target'"), ({"point": [1, 2, 3]}, "has 3 entries")],
)
def test_a_lie_that_cannot_be_told_is_refused(keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        liars(**{f"faults__0__{key}": value for key, value in keys.items()})


def test_check_says_whether_the_graph_bears_the_liars():
    assert not list(advice(built_from(liars(mixing__tolerate=2))))
    (warning,) = advice(built_from(liars(mixing__tolerate=3)))
    assert "cannot bear 3" in warning and "7 in-neighbours" in warning
    star = [[a, b] for a in range(1, 7) for b in range(1, 7) if (a, b) != (1, 2)]
    (warning,) = advice(built_from(liars(network={"graphs": [star]})))
    assert "biased" in warning
