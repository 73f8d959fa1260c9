"""One command at a time writes to a folder, and none removes what is the user's."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import phimesh
from phimesh.cli import phimesh as cli
from phimesh.lab.results.claims import hold, new_folder
from phimesh.lab.results.page import Page
from phimesh.lab.results.salvage import salvage
from phimesh.lab.results.style import Plate, panels
from tests.live import ROOT, command, sets, summary, table, until
from tests.releases import COMMITS, release

BRIEF = phimesh.Scenario.load("custom", {"rounds": 3})
STORED = sorted((ROOT / "tests/stored").glob("0.*/**/scenario.toml"))
STORED = [path.parent for path in STORED if not path.parent.name.isdigit()]
MINE = "notes.txt", "scenario.tmp", "files/notes.py", "figures/mine.png", "figures/a/b.pdf", "7/x"
CALLS = {
    "simulate": lambda out, **keys: phimesh.simulate(BRIEF, out, report=False, **keys),
    "sweep": lambda out, **keys: phimesh.sweep(BRIEF, out=out, progress=lambda *_: False, **keys),
    "chaos": lambda out, **keys: phimesh.chaos(
        BRIEF.having({"rounds": 200}), 1, out, progress=lambda *_: False, **keys
    ),
}


def add(folder, names=MINE):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def files(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths if p.is_file()}


def mine(folder):
    return {name for name, content in files(folder).items() if content == b"mine"}


def assert_only_the_users_files_outlast_force(folder, names=MINE):
    add(folder, names)
    kept = {name for name in files(folder) if name == "readings.csv"}
    phimesh.simulate(
        phimesh.Scenario.load("quartic", {"rounds": 2}), folder, force=True, report=False
    )
    new = {"trajectory.csv", "series.csv", "summary.json", "network.json", "scenario.toml"}
    assert files(folder).keys() == {*names, *new, *kept} and mine(folder) == set(names)


def test_commands_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(new_folder, ["demo"] * 16))) == 16


@pytest.mark.parametrize("call", CALLS)
def test_a_call_keeps_out_of_a_folder_that_is_in_use(tmp_path, call):
    with hold(tmp_path), pytest.raises(phimesh.InputError, match="another phimesh command"):
        CALLS[call](tmp_path, force=True)
    assert not files(tmp_path)


@pytest.mark.slow
def test_every_command_keeps_out_of_a_running_ones_folder_until_that_is_killed(tmp_path, start):
    out = tmp_path / "out"
    slow = sets(rounds=10**9, timing="clocked", rate_hz=5)
    first = start("run", "quartic", *slow, "--processes=1", "--out", out)
    until((out / "network.json").exists)
    for words in (
        "sim quartic",
        "monitor quartic --broker mqtt://127.0.0.1:1",
        "sweep quartic --vary seed=1",
        "chaos quartic",
        "paper",
        "compose testbed",
        f"report {STORED[0]}",
    ):
        with pytest.raises(phimesh.InputError, match="another phimesh command is writing there"):
            cli.main([*words.split(), f"--out={out}", "--force"])
    assert "another phimesh" in command("run", "quartic", "--out", out, "--force", status=2)
    until(lambda: len(table(out / "trajectory.csv")) > 12)
    first.kill()
    first.wait()
    assert salvage(out).summary["rounds"] >= 2
    phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": 2}), out, force=True, report=False)
    assert len(table(out / "trajectory.csv")) == 12 and summary(out)["complete"]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_force_spares_the_users_files_in_a_stored_folder(tmp_path, stored):
    names = (*MINE, "figures/regret.png", "summary.csv")
    out = shutil.copytree(stored, tmp_path / "out")
    assert_only_the_users_files_outlast_force(out, [n for n in names if not (out / n).exists()])


@pytest.mark.slow
@pytest.mark.parametrize("call", ["sweep", "chaos"])
def test_force_spares_the_users_files_when_a_long_job_begins_anew(tmp_path, call):
    CALLS["simulate"](tmp_path)
    add(tmp_path)
    for _ in range(2):
        with pytest.raises(phimesh.RunError, match="stopped after 0"):
            CALLS[call](tmp_path, force=True)
    assert not (tmp_path / "trajectory.csv").exists()
    assert_only_the_users_files_outlast_force(tmp_path)


def test_the_copy_of_an_imported_module_is_phimeshs_own(tmp_path):
    (tmp_path / "bowls").mkdir()
    (tmp_path / "bowls/__init__.py").write_text("from .round import cost")
    (tmp_path / "bowls/round.py").write_text("def cost(node, t, x): return x @ x")
    (tmp_path / "model.py").write_text("from bowls import cost")
    problem = {"kind": "python", "cost": "model.py:cost", "dimension": 1}
    scenario = phimesh.Scenario(
        {"rounds": 2, "problem": problem, "network": {"nodes": 2}}, tmp_path
    )
    phimesh.simulate(scenario, tmp_path / "out", report=False)
    assert "files/bowls/round.py" in files(tmp_path / "out")
    assert_only_the_users_files_outlast_force(tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scenario.toml", "report.html", "files/meeting.py"])
@pytest.mark.parametrize("call", CALLS)
def test_not_even_force_replaces_a_users_file_of_the_same_name(tmp_path, call, name):
    add(tmp_path, [name])
    with pytest.raises(phimesh.InputError, match=f"holds {name}, which phimesh did not write"):
        CALLS[call](tmp_path, force=True)
    assert files(tmp_path) == {name: b"mine"}


def test_force_never_removes_an_input_of_a_sweeps_later_case(tmp_path):
    CALLS["simulate"](tmp_path)
    costs = {"problem.cost": ["meeting.py:cost", f"{tmp_path}/files/meeting.py:cost"]}
    with pytest.raises(phimesh.InputError, match="would replace"):
        CALLS["sweep"](tmp_path, vary=costs, force=True)


def test_a_scenario_that_was_copied_from_a_run_is_the_users(tmp_path):
    shutil.copy(STORED[0] / "scenario.toml", tmp_path)
    with pytest.raises(phimesh.InputError, match="did not write"):
        CALLS["simulate"](tmp_path, force=True)


def test_nothing_is_removed_through_a_link_or_outside_the_folder(tmp_path):
    CALLS["simulate"](out := tmp_path / "out")
    add(tmp_path, ["data/meeting.py", "other.txt"])
    shutil.rmtree(out / "files")
    (out / "files").symlink_to(tmp_path / "data")
    text = (out / "scenario.toml").read_text()
    (out / "scenario.toml").write_text(text.replace("files = []", 'files = ["files/../other.txt"]'))
    phimesh.simulate(phimesh.Scenario.load("quartic", {"rounds": 2}), out, force=True, report=False)
    assert mine(tmp_path) >= {"data/meeting.py", "other.txt"}


def test_a_report_replaces_its_own_figures_and_keeps_the_users(tmp_path, caplog):
    def write(*names):
        Page("", "", [Plate(name, "", "", panels()[0]) for name in names]).write(tmp_path)
        return {name.removeprefix("figures/") for name in files(tmp_path)} - {"report.html"}

    add(tmp_path, ["figures/map.png"])
    assert write("map") == {"map.png", "map.pdf"} and "map.png is not phimesh's" in caplog.text
    assert write("größe") == {"map.png", "größe.png", "größe.pdf"}
    shutil.copy(tmp_path / "figures/größe.png", tmp_path / "figures/for the paper.png")
    assert write() == {"map.png", "for the paper.png"} and mine(tmp_path) == {"figures/map.png"}


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
def test_force_spares_the_users_files_beside_an_earlier_releases_figures(tmp_path, version):
    old, run, testbed = release(version, tmp_path), tmp_path / "run", tmp_path / "testbed"
    replay = "demo" if version == "0.4.0" else "custom-loss"
    shutil.copytree(ROOT / "tests/stored" / version / "replays" / replay, run)
    draw = "import sys, itertools, pathlib, phimesh.results.report as r\n"
    draw += "import phimesh.results.stored as s\n"
    draw += "page = r.run_page(s.load_run(run := pathlib.Path(sys.argv[1])))\n"
    draw += "page.plates = itertools.islice(page.plates, 2)\npage.write(run)"  # as `report` does
    subprocess.run([sys.executable, "-c", draw, run], env=os.environ | old, check=True)
    shutil.copy(run / "figures/regret.png", run / "figures/regret-kept.png")
    add(run)
    CALLS["simulate"](run, force=True)
    assert {n for n in files(run) if "figures" in n} == {*MINE[3:5], "figures/regret-kept.png"}
    assert mine(run) == set(MINE)

    command("compose", "custom", "--locked", "--out", testbed, env=old)
    names = "agent/phimesh/a.txt", "broker/my.key", "dashboards/a.json", "scenario/b", "secrets/c"
    add(testbed, names)
    (testbed / "broker/my.key").chmod(0o600)
    for out in testbed, tmp_path / "fresh":
        cli.main(["compose", "quartic", f"--out={out}", "--force"], standalone_mode=False)
    assert files(testbed) == files(tmp_path / "fresh") | dict.fromkeys(names, b"mine")
    assert (testbed / "broker/my.key").stat().st_mode & 0o777 == 0o600


def test_init_replaces_only_plain_files_of_the_examples_names(tmp_path):
    add(tmp_path, ["meeting.py/notes.txt"])
    command("init", "custom", "--out", tmp_path, "--force", status=2)
    assert mine(tmp_path) == {"meeting.py/notes.txt"}


@pytest.mark.parametrize("verb", ["monitor", "run"])
def test_a_recording_replaces_only_a_recording(tmp_path, verb):
    for name in "live.toml", "live-sensors.csv", "walk-readings.csv":
        shutil.copy(ROOT / "agent/phimesh/examples" / name, tmp_path)
    os.link(tmp_path / "live-sensors.csv", tmp_path / "linked.csv")
    before = files(tmp_path)
    for name, words in {
        "live-sensors.csv": "would replace",
        "linked.csv": "would replace",
        "live.toml": "would replace",
        "walk-readings.csv": "is not a recording",
        "out/series.csv": "the run's folder needs",
    }.items():
        options = f"--record={tmp_path / name}", f"--out={tmp_path / 'out'}", "--force"
        with pytest.raises(phimesh.InputError, match=re.escape(words)):
            cli.main([verb, str(tmp_path / "live.toml"), *options, "--broker=mqtt://127.0.0.1:1"])
    assert files(tmp_path) == before
