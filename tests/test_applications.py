"""The engine needs no application, and no application needs another."""

import shutil
import subprocess
import sys

import pytest

from tests.live import ROOT, command, sets, summary

SOURCE = ROOT / "agent" / "phimesh"


def copy_without(folder, *applications):
    """The environment in which `python -m phimesh` lacks these folders."""
    shutil.copytree(SOURCE, folder / "phimesh")
    for name in applications:
        shutil.rmtree(folder / "phimesh" / name, ignore_errors=True)
    return {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return copy_without(tmp_path_factory.mktemp("bare"), "locate", "plants")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [["sim"], ["run", "--processes=2"], ["sweep", "--vary=method.step=0.1,0.2", "--trials=2"]],
)
def test_the_paper_runs_and_is_reported_without_the_applications(bare, tmp_path, words):
    verb, *options = words
    env = bare | {"PHIMESH_REPORT": "1"}
    command(verb, "quartic", *options, *sets(rounds=60), "--out", tmp_path, env=env)
    assert "regret" in (tmp_path / "report.html").read_text(encoding="utf-8")
    if verb != "sweep":
        assert summary(tmp_path)["rounds"] == 60


def test_a_testbed_is_written_without_the_applications(bare, tmp_path):
    command("compose", "quartic", "--out", tmp_path, env=bare)
    assert "monitor" in (tmp_path / "docker-compose.yml").read_text()
    assert not (tmp_path / "agent/phimesh/locate").exists()


def test_what_needs_a_deleted_application_is_refused_by_name(bare):
    assert "'ranges' is not a kind" in command("check", "walk", env=bare, status=2)
    listing = command("--help", env=bare)
    assert "sweep" in listing and "calibrate" not in listing


def test_a_scenario_loads_only_the_applications_that_it_asks_for():
    code = (
        "import sys, phimesh\n"
        "phimesh.simulate(phimesh.Scenario.load('quartic', {'rounds': 3}))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "phimesh.optimise" in loaded
    assert not {"phimesh.locate", "phimesh.plants"} & set(loaded)
