"""`sim --trials` computes each trial once, however often it is stopped."""

import json
from threading import Event

import pytest

import phimesh
from phimesh.cli import view
from phimesh.cli.sim import sim as sim_command
from phimesh.lab.experiments.sweep import Sweep
from tests.live import command, summary, table

SCENARIO = """
rounds = 5
[problem]
kind = "python"
dimension = 1
cost = "cost.py:cost"
[constraint]
kind = "box"
lower = -1
upper = 1
[network]
nodes = 2
"""
COST = """
def cost(node, t, x):
    if (node, t) == ("1", 4):
        with open({calls!r}, "a") as file:
            file.write(".")
    return float(x @ x + x[0])
"""
QUERIES = 2  # in each round of Algorithm 1


@pytest.mark.parametrize("kept", [pytest.param(0, marks=pytest.mark.slow), 2])
def test_trials_are_computed_once_and_resumed(tmp_path, kept):
    calls, out = tmp_path / "calls", tmp_path / "run"
    (tmp_path / "s.toml").write_text(SCENARIO)
    (tmp_path / "cost.py").write_text(COST.format(calls=str(calls)))
    sim = "sim", tmp_path / "s.toml", "--out", out, "--trials"
    command(*sim, 4)
    assert len(calls.read_text()) == 4 * QUERIES
    trials, whole = table(out / "trials.csv"), summary(out)

    lines = (out / "trials.jsonl").read_text().split("\n")[1:]
    assert json.loads(lines[0])["index"] == 0
    (out / "trials.jsonl").write_text("\n".join([*lines[:kept], lines[kept][:20]]))
    (out / "trials.csv").unlink()
    calls.write_text("")
    assert "--trials has changed" in command(*sim, 5, status=2)
    command(*sim, 4)
    assert len(calls.read_text()) == (4 - kept) * QUERIES
    assert table(out / "trials.csv") == trials
    assert summary(out) | {"rounds_per_second": 0} == whole | {"rounds_per_second": 0}


def test_nothing_passes_until_every_trial_has_ended(tmp_path, monkeypatch):
    def stop(*_):
        raise phimesh.RunError("stopped")

    def sim():
        keys = "--set=rounds=2", "--set=expect.consensus_error=99"
        arguments = ["quartic", *keys, "--trials=2", f"--out={tmp_path}"]
        sim_command.main(arguments, standalone_mode=False)

    monkeypatch.setattr(view, "conclude", lambda *_: None)
    monkeypatch.setattr(view, "catch_interruption", Event)
    with monkeypatch.context() as patch, pytest.raises(phimesh.RunError, match="stopped"):
        patch.setattr(Sweep, "run", stop)
        sim()
    assert not summary(tmp_path)["expect"]["consensus_error"]["passed"]
    monkeypatch.setattr("phimesh.lab.results.report.draw_ahead", lambda folder: [])
    sim()
    assert summary(tmp_path)["expect"]["consensus_error"]["passed"]
