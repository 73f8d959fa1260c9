"""What earlier releases stored still opens, replays and resumes."""

import filecmp
import json
import re
import shutil

import numpy as np
import pytest

import phimesh
from phimesh.engine.scenario.schema import schema_for
from phimesh.lab.experiments.identity import Identity
from phimesh.lab.experiments.tables import write_trials
from phimesh.lab.results.page import Page
from phimesh.lab.results.report import comparison_page, run_page
from phimesh.lab.results.stored import load_run
from tests.building import built_from, load_built
from tests.live import ROOT, command, summary, table

STORED = ROOT / "tests" / "stored"
RELEASED, SECOND = STORED / "0.1.0", STORED / "0.2.0"
REPLAYS, OTHERS = (sorted(STORED.glob(f"*/{group}/*")) for group in ("replays", "others"))
PLANS = [json.loads(line) for line in (RELEASED / "plans.jsonl").read_text().splitlines()]
LOSS = {"faults": [{"kind": "loss", "probability": 0.1}], "mixing.kind": "robust", "rounds": 8}
STEPS = {"method.step": [0.1, 0.2]}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """It would take most of a short sweep's time."""
    monkeypatch.setattr(Page, "write", lambda page, folder: folder)


def by_name(path):
    return f"{path.parts[-3]}/{path.name}"


@pytest.mark.parametrize("stored", REPLAYS, ids=by_name)
def test_a_simulation_replays(stored):
    again = phimesh.simulate(phimesh.Scenario.load(stored))
    rows = [list(map(float, row.values())) for row in table(stored / "trajectory.csv")]
    states = np.concatenate([again.phi[..., None], again.x], axis=2)
    up = ~np.isnan(again.phi)
    np.testing.assert_allclose(states[up], np.array(rows)[:, 3:], rtol=0, atol=1e-8)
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
    assert again.keys() >= old.keys() - {"trials"} and again["rounds"] == old["rounds"]
    for now, then in zip(again["faults"], old["faults"], strict=True):
        assert set(now["description"].split()) <= set(then["description"].split())


def test_old_folders_are_compared_with_a_new_one(tmp_path):
    phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": 20}), tmp_path, report=False)
    page = comparison_page([load_run(folder) for folder in (*OTHERS, tmp_path)])
    assert len(list(page.plates)) == 5
    assert len({tuple(row) for row in page.tables["Runs"]}) == 1


@pytest.mark.parametrize("began", PLANS, ids=lambda began: began["example"])
def test_any_sweep_is_recognised(tmp_path, began):
    """This also fails if a bundled example's values, or the bytes of its files, are changed."""
    (tmp_path / "sweep.json").write_text(json.dumps(began["plan"]))
    (tmp_path / "journal.jsonl").touch()
    scenario = phimesh.Scenario.load(began["example"], began["keys"])
    with pytest.raises(phimesh.RunError, match="stopped after 0"):
        phimesh.sweep(scenario, began["plan"]["vary"], 1, tmp_path, progress=lambda *_: False)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_a_sweep_resumes_with_its_trials(tmp_path, version, caplog):
    caplog.set_level("INFO", "phimesh")
    out = shutil.copytree(STORED / version / "sweep", tmp_path / "sweep")
    scenario, counts = phimesh.Scenario.load("custom", LOSS), []
    with pytest.raises(phimesh.InputError, match="the scenario has changed"):
        phimesh.sweep(scenario.having({"mixing.leak": 0.002}), STEPS, 4, out)
    phimesh.sweep(scenario, STEPS, 4, out, progress=lambda done, total: counts.append(done))
    assert counts[0] == 2 and f"phimesh {version} began this" in caplog.text
    fresh = [trial for case in phimesh.sweep(scenario, STEPS, 4) for trial in case.trials]
    for row, trial in zip(table(out / "trials.csv"), fresh, strict=True):
        assert None not in row and None not in row.values()
        for figure in "worst_average_regret", "total_phi":
            assert float(row[figure]) == pytest.approx(trial.figures[figure], abs=1e-8)


def test_a_finished_sweep_runs_no_trial_again(tmp_path):
    out = shutil.copytree(SECOND / "finished-sweep", tmp_path / "sweep")
    cases = phimesh.sweep(phimesh.Scenario.load("custom", LOSS), STEPS, 2, out)
    assert sum(len(case.trials) for case in cases) == 4
    assert filecmp.cmp(
        out / "journal.jsonl", SECOND / "finished-sweep/journal.jsonl", shallow=False
    )
    for now, then in zip(
        *(table(f / "trials.csv") for f in (out, SECOND / "finished-sweep")), strict=True
    ):
        assert now.items() >= then.items()


@pytest.mark.parametrize("stored", sorted(STORED.glob("*/tracker/*")), ids=by_name)
def test_a_trackers_folder_opens_with_the_sensors_and_tags_that_it_had(stored):
    run, old = load_run(stored), summary(stored)
    assert {"map", "doubt"} <= {plate.name for plate in run_page(run).plates}
    scenario = phimesh.Scenario.load(stored)
    assert list(scenario.nodes) == list(old["nodes"])
    assert list(built_from(scenario).problem.tags) == run.layout["tags"]
    again = phimesh.simulate(scenario).summary
    assert again.keys() >= old.keys() and again["rounds"] == old["rounds"]
    assert again["skipped_readings"] == old["skipped_readings"]
    np.testing.assert_allclose(again["nodes"]["door"]["x"][:2], [1, 1], atol=0.1)


def test_a_new_folder_says_which_version_wrote_it(tmp_path):
    scenario = phimesh.Scenario.load("quartic", {"rounds": 2})
    phimesh.simulate(scenario, tmp_path / "run", report=False)
    with pytest.raises(phimesh.RunError):
        phimesh.sweep(scenario, out=tmp_path / "sweep", progress=lambda *_: False)
    for name in "run/summary.json", "sweep/sweep.json":
        assert json.loads((tmp_path / name).read_text())["version"] == phimesh.__version__
    assert f"phimesh {phimesh.__version__}" in (tmp_path / "run/scenario.toml").read_text()
    newest = re.search(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text())[1]
    assert newest == phimesh.__version__ and command("--version").split()[-1] == newest


def test_the_columns_of_trials_keep_their_places(tmp_path):
    first = json.loads((RELEASED / "sweep" / "journal.jsonl").read_text().strip().split("\n")[0])
    released = ["trial", "trial_seed", "status", *first["figures"]]
    write_trials(tmp_path, phimesh.sweep(phimesh.Scenario.load("quartic", {"rounds": 2})))
    assert list(table(tmp_path / "trials.csv")[0])[: len(released)] == released


def test_a_key_that_a_later_release_adds_changes_no_hash():
    today = schema_for({"problem": {"kind": "python"}})

    class Later(today):
        colour: str = "red"

    def hashes(spec):
        built, identity = load_built("custom"), Identity()
        built.spec = spec.model_validate(built.raw.keys)
        identity.add(built)
        return identity.hash, identity.released_hash

    assert hashes(Later) == hashes(today) and None not in hashes(today)
