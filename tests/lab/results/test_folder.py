import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.thinning import Thinned
from tests.live import command, sets, summary, table, until

STORED = sorted((Path(__file__).parents[2] / "stored").glob("format-*"))


def test_the_folder_holds_what_is_promised(tmp_path):
    result = phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": 30}), tmp_path)
    rows = table(tmp_path / "trajectory.csv")
    assert list(rows[0]) == ["round", "time", "node", "phi", "x1", "x2"]
    assert list(rows[0].values()) == ["0", "0.0", "1", "1.0", "-0.5", "1.5"]
    assert [float(row["x2"]) for row in rows] == result.x[..., 1].ravel().tolist()
    assert summary(tmp_path).items() >= {"format": 1, "rounds": 30, "worst_rmse": None}.items()
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 5
    assert 'src="http' not in page and "<script" not in page


def test_the_report_can_be_left_for_later(tmp_path):
    output = command("sim", "quartic", *sets(rounds=5), "--no-report", "--out", tmp_path)
    assert f"Folder: {tmp_path}" in output and summary(tmp_path)["complete"]
    assert not (tmp_path / "report.html").exists()


def test_every_kth_round_is_recorded_and_all_are_scored():
    scenario = phimesh.Scenario.load("quartic", {"rounds": 300})
    thin, whole = phimesh.simulate(scenario.having({"record_every": 7})), phimesh.simulate(scenario)
    np.testing.assert_array_equal(thin.x, whole.x[::7])
    assert thin.summary["worst_average_regret"] == whole.summary["worst_average_regret"]


def test_a_long_series_is_thinned_evenly():
    sample = Thinned(1, limit=100)
    for block in np.arange(10_000.0).reshape(-1, 50, 1):
        sample.add(block)
    assert sample.rows[:, 0].tolist() == list(range(0, 10_000, 128))


def test_nothing_is_overwritten_unasked(tmp_path):
    scenario = phimesh.Scenario.load("quartic", {"rounds": 3})
    phimesh.simulate(scenario, tmp_path, report=False)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(phimesh.InputError, match="--force"):
        phimesh.simulate(scenario, tmp_path)
    with pytest.raises(phimesh.InputError, match="would replace"):
        phimesh.simulate(phimesh.Scenario.load(tmp_path), tmp_path, force=True)
    phimesh.simulate(scenario.having({"rounds": 4}), tmp_path, force=True, report=False)
    assert summary(tmp_path)["rounds"] == 4 and (tmp_path / "notes.txt").read_text() == "mine"


def test_names_stay_text(tmp_path):
    names = ["=1+1", "<script>a</script>", 'x, "y"', r"$\frac$", "_é"]
    keys = {"rounds": 5, "name": "<b>", "network": {"nodes": names}}
    phimesh.simulate(phimesh.Scenario.load("quartic", keys), tmp_path)
    assert [row["node"] for row in table(tmp_path / "trajectory.csv")[:5]] == ["'=1+1", *names[1:]]
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page


@pytest.mark.slow
@pytest.mark.parametrize(("verb", "number"), [("sim", signal.SIGINT), ("run", signal.SIGTERM)])
def test_an_interruption_leaves_a_valid_folder(tmp_path, start, verb, number):
    out = tmp_path / "out"
    process = start(verb, "quartic", *sets(rounds=10**9), "--report", "--out", out)
    until(
        lambda: (out / "trajectory.csv").exists() and (out / "trajectory.csv").stat().st_size > 1000
    )
    process.send_signal(number)
    process.ends()
    assert len(table(out / "trajectory.csv")) == 6 * summary(out)["rounds"] > 0
    assert (out / "report.html").exists() and not summary(out)["complete"]


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_folders_of_every_released_format_open_and_repeat(tmp_path, stored):
    old = shutil.copytree(stored, tmp_path / "old")
    again = phimesh.simulate(phimesh.Scenario.load(old), tmp_path / "new", report=False)
    rows, x = table(old / "trajectory.csv"), again.x[..., 0][~np.isnan(again.phi)]
    # A node that returns now begins from its neighbours, so a replay holds until the first does.
    back = min(f["stop"] for f in summary(old)["faults"] if "crash" in f["description"])
    early = [float(row["x1"]) for row in rows if int(row["round"]) < back]
    assert len(x) == len(rows) and len(early) > len(rows) / 2
    np.testing.assert_allclose(x[: len(early)], early, atol=1e-7)
    command("report", old)
    command("report", old, tmp_path / "new", "--out", tmp_path / "both")
    assert (old / "figures/decisions.pdf").exists() and (
        tmp_path / "both/figures/consensus-error.png"
    ).exists()


@pytest.mark.slow
def test_the_quick_paper_shows_the_trends(tmp_path):
    command("paper", "--quick", "--out", tmp_path)
    assert [len(list(tmp_path.glob(f"figures/*.{kind}"))) for kind in ("png", "pdf")] == [11, 11]
    found = json.loads((tmp_path / "findings.json").read_text())
    exponents = found["Exponent of regret's growth"]
    assert max(exponents.values()) < 1 and exponents["Theorem 2's settings"] < 0.6
    by_dimension = list(found["Example III: mean average regret by dimension"].values())
    assert by_dimension == sorted(by_dimension)
    methods = found["Example III: mean average regret"]
    assert methods["zeroth-order"] < 2 * min(methods.values())
    plain, robust = (
        found[f"Worst average regret by loss, {kind} mixing"] for kind in ("plain", "robust")
    )
    assert plain["0.01"] > 4 * plain["0"] and robust["0.3"] < 2 * robust["0"]
    shrinking = found["Worst RMSE by speed: Algorithm 1, shrinking step"]
    assert (
        shrinking["10"] < shrinking["100"] > 10 * found["Worst RMSE by speed: information"]["100"]
    )
