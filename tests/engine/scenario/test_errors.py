import pytest

import phimesh
from tests.live import command


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method.stpe": 1}, "method.stpe: unknown key. Did you mean 'step'?"),
        ({"problem.nois": 1}, "problem.nois: unknown key"),
        ({"sed": 1}, "sed: unknown key. Did you mean 'seed'?"),
        ({"rounds": "9"}, "rounds: must be a whole number, not '9'. Remove the quotes."),
        ({"rounds": 0}, "rounds: must be greater than or equal to 1"),
        ({"method.step": float("nan")}, "method.step: must be a finite number"),
        ({"method": "information"}, "method: must be a table"),
        ({"method.name": "infromation"}, "Did you mean 'information'?"),
        ({"method.smoothing": 0.1}, "method.smoothing: μ = 0.1 is too large for ξ = 0.02"),
        ({"method.start": [9, 9]}, "method.start: lies outside Ω"),
        (
            {"problem.kind": "quartik"},
            "problem.kind: 'quartik' is not a kind. Did you mean 'quartic'?",
        ),
        ({"constraint": {"kind": "ball"}}, "constraint.radius: missing"),
        ({"constraint.lower": [5, 0]}, "constraint.lower: Ω is empty"),
        ({"constraint.lower": [0, 0, 0]}, "has 3 entries, but x has 2"),
        ({"constraint.lower": [0, "a"]}, "constraint.lower.1: must be a number"),
        ({"network.nodes": 0}, "network.nodes: must be greater than or equal to 1"),
        ({"network.graphs.0.0": [1, 9]}, "network.graphs: an edge names the unknown node '9'"),
        ({"files": ["none.bin"]}, "files: there is no file"),
        ({"method.name": "mine.py:Mine"}, "copy it here with `phimesh init`"),
        ({"network.nodes": 8}, "cut off from the rest: 7, 8"),
        ({"network.links": "none.csv"}, "network.links: there is no file"),
        ({"faults": [{"kind": "loss", "probabilty": 1}]}, "faults.0.probabilty: unknown key. Did"),
        ({"faults": [{"kind": "crash", "nodes": [9]}]}, "faults.0: there is no node '9'"),
        ({"faults": [{"kind": "delay", "rounds": 1, "links": [[2, 1]]}]}, "there is no link 2 → 1"),
        (
            {"faults": [{"kind": "broker", "start": 5, "stop": 5}]},
            "faults.0: stop (5) must come after",
        ),
        ({"faults.3.kind": "loss"}, "faults.3.kind: '3' is no place in this list"),
        (
            {"problem": {"kind": "python", "dimension": 2, "cost": "meeting.py:cots"}},
            "Did you mean 'cost'?",
        ),
    ],
)
def test_a_wrong_key_is_named_with_its_file_and_its_fix(keys, words):
    with pytest.raises(phimesh.InputError, match=r"^quartic: ") as error:
        phimesh.Scenario.load("quartic", keys)
    assert words in str(error.value)


def test_bad_input_exits_with_2(tmp_path):
    (tmp_path / "s.toml").write_text("seed = 1\nname = “room”\n")
    output = command("sim", tmp_path / "s.toml", status=2)
    assert "s.toml" in output and "line 2" in output and "straight quotes" in output
    assert "bundled examples" in command("run", "nowhere.toml", status=2)
    assert "rounds" in command("sim", "testbed", "--out", tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()
