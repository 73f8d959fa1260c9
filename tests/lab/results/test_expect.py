"""[expect] gives verdicts, and what is not known never passes."""

import math

import numpy as np
import pytest

import phimesh
from phimesh.cli.check import check
from phimesh.engine.scenario.expect import ExpectSpec
from phimesh.lab.experiments.sweep import Sweep
from phimesh.lab.results.record import Record
from phimesh.lab.results.recovery import recoveries
from phimesh.lab.results.rows import Block
from phimesh.lab.results.verdicts import judge
from tests.building import built_from, load_built
from tests.live import command, sets, summary, table

CUT = {"kind": "partition", "groups": [[1, 2, 3]], "start": 150, "stop": 200}
STEADY = {"method.schedule": "constant", "method.step": 0.01, "method.name": "subgradient"}
LOSS = {"kind": "loss", "probability": 0.1}
NO_OPTIMUM = {"problem": {"kind": "python", "dimension": 2, "cost": "meeting.py:cost"}}


def verdicts(expect, **keys):
    keys = {"rounds": 300, "mixing.kind": "robust", "expect": expect} | keys
    return phimesh.simulate(phimesh.Scenario.load("quartic", keys)).summary["expect"]


@pytest.mark.slow
def test_sim_prints_faults_and_verdicts_and_exits_with_3(tmp_path):
    faults = "[{kind='pause', nodes=[2], start=100, stop=120}, {kind='broker', start=999}]"
    keys = sets(rounds=300, faults=faults, expect="{final_error=1e-6, consensus_error=9}")
    output = command("sim", "custom", *keys, "--report", "--out", tmp_path, status=3)
    assert "warning: faults.1: starts after the last round" in output
    assert "pause nodes=[2], from round 100 to 120: recovered in" in output
    assert "FAIL  final_error" in output and "pass  consensus_error" in output
    found = summary(tmp_path)
    assert found["expect"]["final_error"] == {
        "limit": 1e-6,
        "value": found["final_error"],
        "passed": False,
        "note": "",
    }
    page = (tmp_path / "report.html").read_text()
    assert page.index("FAIL") < page.index("recovered in") < page.index("<img")


@pytest.mark.parametrize("value", [None, math.nan, math.inf, -math.inf, 1.01])
def test_only_a_finite_figure_within_its_limit_passes(value):
    expect = ExpectSpec(final_error=1)
    assert not judge(expect, {"final_error": value}, ())["final_error"]["passed"]
    assert judge(expect, {"final_error": 1.0}, ())["final_error"]["passed"]
    assert not judge(expect, {"final_error": 1.0}, (), cut_short=True)["final_error"]["passed"]


@pytest.mark.parametrize(
    ("example", "keys", "key", "fix"),
    [
        ("custom", NO_OPTIMUM, "final_error", "Set problem.optimum"),
        ("custom", NO_OPTIMUM, "worst_rmse", "Set problem.optimum"),
        ("custom", NO_OPTIMUM, "worst_average_regret", "Set problem.optimum"),
        ("walk", {}, "worst_average_regret", "no regret"),
        ("custom", {"rounds": 1000}, "worst_rmse", "Run over 1,000 rounds"),
    ],
)
def test_a_figure_that_cannot_be_known_is_refused_before_the_run(tmp_path, example, keys, key, fix):
    scenario = phimesh.Scenario.load(example, keys | {"expect": {key: 1}})
    for run in phimesh.simulate, phimesh.sweep:
        with pytest.raises(phimesh.InputError, match=f"expect.{key}: .*{fix}"):
            run(scenario, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_check_refuses_what_no_run_could_know():
    with pytest.raises(phimesh.InputError, match="Run over 1,000 rounds"):
        check(["quartic", "--set=rounds=100", "--set=expect.worst_rmse=1"], standalone_mode=False)
    # Chaos may yet add the faults.
    check(["quartic", "--set=expect.recovery_seconds=1"], standalone_mode=False)


def test_recovery_is_that_of_the_slowest_fault_that_ends():
    def recovery(*faults):
        return verdicts({"recovery_seconds": 60}, faults=faults, **STEADY)["recovery_seconds"]

    both = recovery(CUT, LOSS, LOSS | {"stop": 300})
    assert both["passed"] and 0 < both["value"] < 0.1
    assert recovery(LOSS) == {"limit": 60, "value": 0, "passed": True, "note": ""}
    unseen = recovery(CUT, CUT | {"stop": 298})
    assert unseen["value"] is None and not unseen["passed"]
    with pytest.raises(phimesh.InputError, match="no fault happens"):
        phimesh.sweep(phimesh.Scenario.load("quartic", {"expect.recovery_seconds": 1}))


def test_a_fault_in_the_wake_of_another_is_not_measured_against_its_trouble():
    rounds = np.arange(1000.0)
    trouble = np.where((rounds >= 200) & (rounds < 600), 9.0, 1.0)
    assert recoveries(rounds, trouble, [(400, 500), (200, 450), (800, 810)]) == [100, 150, 0]
    wrecked = np.where(rounds >= 200, 9.0, 1.0)
    assert recoveries(rounds, wrecked, [(200, 210), (600, 610)]) == [None, None]


def test_invariants_hold_under_robust_mixing_and_not_under_plain():
    faults = [LOSS | {"probability": 0.3}, {"kind": "crash", "nodes": [2], "start": 20}]
    assert verdicts({"invariants": True}, faults=faults)["invariants"]["passed"]
    plain = verdicts({"invariants": True}, faults=faults, **{"mixing.kind": "plain"})
    assert "Σφ has fallen" in plain["invariants"]["note"]


def test_a_method_that_leaves_omega_or_diverges_breaks_them():
    class Runaway(phimesh.Method):
        def update(self, now, mixed):
            self.x = 1e4 * mixed

    found = verdicts({"invariants": True}, rounds=20, **{"method.name": Runaway})["invariants"]
    assert "node 1, round 1: its decision is" in found["note"] and "diverged" in found["note"]


def crash(node, start, stop=None):
    return {"kind": "crash", "nodes": [node], "start": start, "stop": stop}


@pytest.mark.parametrize(
    ("rounds", "phi", "x", "faults", "words"),
    [
        (slice(7, 8), 1.0, math.nan, [], "node 2, round 7: its decision is not finite"),
        (slice(7, 8), 1230.0, 0.0, [], "node 2, round 7: φ is 1230"),
        (slice(100, 400), math.nan, math.nan, [], "node 2 stalled from round 100 to 400"),
        (slice(100, 400), math.nan, math.nan, [crash(3, 100, 400)], "node 2 stalled"),
        (slice(100, 400), math.nan, math.nan, [crash(2, 100, 400)], ""),
        (slice(100, None), math.nan, math.nan, [crash(2, 100, 200)], "no rounds from 100"),
        (slice(100, None), math.nan, math.nan, [crash(2, 100)], ""),
    ],
)
def test_they_are_judged_from_the_rows_of_any_driver(rounds, phi, x, faults, words):
    keys = {"rounds": 600, "expect.invariants": True, "faults": faults}
    record = Record(load_built("quartic", keys))
    block = Block(np.arange(600), np.ones((600, 6)), np.zeros((600, 6, 2)))
    block.phi[rounds, 1], block.x[rounds, 1] = phi, x
    for first in range(0, 600, 50):
        record.add_block(block.select(block.rounds // 50 * 50 == first))
    verdict = record.close("run", 60, {})["expect"]["invariants"]
    assert verdict["passed"] == (not words) and words in verdict["note"]


@pytest.mark.slow
def test_a_sweep_fails_if_one_trial_does_and_other_limits_need_no_new_trials(tmp_path):
    scenario = phimesh.Scenario.load("quartic", {"rounds": 40})
    (case,) = phimesh.sweep(scenario, trials=3)
    *_, second, worst = sorted(case.trials, key=lambda trial: trial.figures["final_error"])
    sweep = "sweep", "quartic", "--set=rounds=40", "--vary=seed=1", "--trials=3", "--out", tmp_path
    output = command(*sweep, *sets(expect__final_error=second.figures["final_error"]), status=3)
    assert f"in 1 of 3 trials, at worst with seed {worst.seed}" in output
    assert sorted(row["failed"] for row in table(tmp_path / "trials.csv")) == [
        "",
        "",
        "final_error",
    ]
    assert "FAIL" in (tmp_path / "report.html").read_text()

    for expect, kept in ({"final_error": 9}, 3), ({"invariants": True}, 0):
        again = Sweep(built_from(scenario.having({"expect": expect})).raw, {"seed": [1]}, 3)
        again.keep_in(tmp_path)
        assert len(again.finished) == kept


@pytest.mark.slow
def test_a_sweep_says_that_its_cost_fails(tmp_path):
    (tmp_path / "c.py").write_text(
        "def never(node, t, x):\n    return 1 / 0\n"
        "def once(node, t, x):\n    return x @ x if t != 3 else {}['key']\n"
    )
    costs = ",".join(f"{tmp_path.as_posix()}/c.py:{name}" for name in ("once", "never"))
    grid = "--set=rounds=9", f"--vary=problem.cost={costs}", "--trials=2"
    output = command("sweep", "custom", *grid, "--out", tmp_path / "s", status=1)
    assert "in 4 of 4 trials" in output and "KeyError: 'key' (c.py, line 4)" in output
    assert "every round at every node, in 1 of 2 cases" in output
    assert "The cost failed" in (tmp_path / "s/report.html").read_text()
