"""What release 0.1.0 stored still opens, replays and resumes."""

import json
import shutil

import numpy as np
import pytest

import phimesh
from phimesh.experiments.tables import write_trials
from phimesh.results.report import comparison_page, run_page
from phimesh.results.stored import load_run
from phimesh.scenario.identity import Identity
from phimesh.scenario.schema import Spec
from tests.live import ROOT, summary, table

RELEASED = ROOT / "tests" / "stored" / "0.1.0"
REPLAYS, OTHERS = (sorted((RELEASED / group).iterdir()) for group in ("replays", "others"))
PLANS = [json.loads(line) for line in (RELEASED / "plans.jsonl").read_text().splitlines()]
LOSS = {"faults": [{"kind": "loss", "probability": 0.1}], "mixing.kind": "robust", "rounds": 8}
STEPS = {"method.step": [0.1, 0.2]}


def by_name(path):
    return path.name


@pytest.mark.parametrize("stored", REPLAYS, ids=by_name)
def test_a_simulation_replays(stored):
    again = phimesh.simulate(phimesh.Scenario.load(stored))
    rows = [list(map(float, row.values())) for row in table(stored / "trajectory.csv")]
    states = np.concatenate([again.phi[..., None], again.x], axis=2)
    expected = np.array(rows)[:, 3:].reshape(states.shape)
    np.testing.assert_allclose(states, expected, rtol=0, atol=1e-8)
    for figure in "worst_average_regret", "consensus_error", "total_phi":
        assert again.summary[figure] == pytest.approx(summary(stored)[figure], abs=1e-7)


@pytest.mark.parametrize("stored", OTHERS, ids=by_name)
def test_any_other_folder_opens_whole_and_runs_again(stored):
    run, old = load_run(stored), summary(stored)
    page = run_page(run)
    assert len(list(page.plates)) >= 4
    assert page.headlines["worst average regret"] == old["worst_average_regret"]
    assert [row["node"] for row in page.tables["Nodes"]] == list(old["nodes"])
    assert all(np.isfinite(path[0]).all() for path in run.paths.values())
    again = phimesh.simulate(phimesh.Scenario.load(stored)).summary
    assert again.keys() >= old.keys() and again["rounds"] == old["rounds"]
    for now, then in zip(again["faults"], old["faults"], strict=True):
        assert set(now["description"].split()) <= set(then["description"].split())


def test_old_folders_are_compared_with_a_new_one(tmp_path):
    phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": 20}), tmp_path, report=False)
    page = comparison_page([load_run(folder) for folder in (*OTHERS, tmp_path)])
    assert len(list(page.plates)) == 4
    assert len({tuple(row) for row in page.tables["Runs"]}) == 1


@pytest.mark.parametrize("began", PLANS, ids=lambda began: began["example"])
def test_any_sweep_is_recognised(tmp_path, began):
    """This also fails if a bundled example's values, or the bytes of its files, are changed."""
    (tmp_path / "sweep.json").write_text(json.dumps(began["plan"]))
    (tmp_path / "journal.jsonl").touch()
    scenario = phimesh.Scenario.load(began["example"], began["keys"])
    with pytest.raises(phimesh.RunError, match="stopped after 0"):
        phimesh.sweep(scenario, began["plan"]["vary"], 1, tmp_path, progress=lambda *_: False)


def test_a_sweep_resumes_with_its_trials(tmp_path):
    out = shutil.copytree(RELEASED / "sweep", tmp_path / "sweep")
    scenario, counts = phimesh.Scenario.load("custom", LOSS), []
    with pytest.raises(phimesh.InputError, match="the scenario has changed"):
        phimesh.sweep(scenario.having({"mixing.leak": 0.002}), STEPS, 4, out)
    phimesh.sweep(scenario, STEPS, 4, out, progress=lambda done, total: counts.append(done))
    assert counts[0] == 2
    fresh = [trial for case in phimesh.sweep(scenario, STEPS, 4) for trial in case.trials]
    for row, trial in zip(table(out / "trials.csv"), fresh, strict=True):
        assert None not in row and None not in row.values()
        for figure in "worst_average_regret", "total_phi":
            assert float(row[figure]) == pytest.approx(trial.figures[figure], abs=1e-8)


def test_the_columns_of_trials_keep_their_places(tmp_path):
    first = json.loads((RELEASED / "sweep" / "journal.jsonl").read_text().strip().split("\n")[0])
    released = ["trial", "trial_seed", "status", *first["figures"]]
    write_trials(tmp_path, phimesh.sweep(phimesh.Scenario.load("quartic", {"rounds": 2})))
    assert list(table(tmp_path / "trials.csv")[0])[: len(released)] == released


def test_a_key_that_a_later_release_adds_changes_no_hash():
    class Later(Spec):
        colour: str = "red"

    def hashes(spec):
        built, identity = phimesh.Scenario.load("custom")._built, Identity()
        built.spec = spec.model_validate(built.raw.keys)
        identity.add(built)
        return identity.hash, identity.released_hash

    assert hashes(Later) == hashes(Spec) and None not in hashes(Spec)
