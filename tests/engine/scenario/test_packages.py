"""Users' code in other packages, and the traits that a user's method may set."""

import sys
import tomllib

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs.packages import Package
from phimesh.engine.scenario.bundle import packages_used
from tests.building import built_from
from tests.live import command, sets

CODE = """
import phimesh

class Averaging(phimesh.Method):
    def update(self, now, mixed):
        self.x = mixed + self.setting.options.get("push", 0.0)

def cost(node, t, x):
    return float(x @ x)
"""


def install(site, name, entries, code=CODE):
    """As pip would leave it."""
    (site / name).mkdir(parents=True)
    (site / name / "__init__.py").touch()
    (site / name / "rules.py").write_text(code)
    info = site / f"{name}_pack-1.2.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}-pack\nVersion: 1.2\n")
    (info / "RECORD").write_text(f"{name}/__init__.py,,\n{name}/rules.py,,\n")
    (info / "entry_points.txt").write_text("\n".join(["[phimesh.methods]", *entries]))


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = tmp_path / "site"
    install(
        site, "acme", ["averaging = acme.rules:Averaging", "subgradient = acme.rules:Averaging"]
    )
    install(site, "broken", ["unsound = broken.rules:Averaging"], "import absent_library")
    monkeypatch.syspath_prepend(site)
    yield site
    for module in [name for name in sys.modules if name.startswith(("acme", "broken", "rival"))]:
        del sys.modules[module]


def quartic(**keys):
    return phimesh.Scenario.load("quartic", {"rounds": 3, "method.start": 0, **keys})


@pytest.mark.parametrize("name", ["averaging", "acme.rules:Averaging"])
def test_a_packages_method_runs_with_its_options(site, name):
    scenario = quartic(**{"method.name": name, "method.options.push": 0.25})
    assert np.allclose(phimesh.simulate(scenario).x[-1], 0.5)
    assert packages_used(built_from(scenario)) == [Package("acme-pack", "1.2")]
    assert "broken" not in sys.modules


def test_a_built_in_name_cannot_be_taken_over(site):
    built = built_from(quartic(**{"method.name": "subgradient"}))
    assert built.config.built_in and packages_used(built) == []


def test_a_folder_names_a_packages_code_and_replays(site, tmp_path):
    problem = {"kind": "python", "cost": "acme.rules:cost", "dimension": 2}
    first = phimesh.simulate(quartic(problem=problem), tmp_path / "run", report=False)
    stored = tomllib.loads((tmp_path / "run/scenario.toml").read_text())
    assert stored["problem"]["cost"] == "acme.rules:cost"
    assert "acme-pack" in (tmp_path / "run/summary.json").read_text()
    assert np.array_equal(phimesh.simulate(phimesh.Scenario.load(tmp_path / "run")).x, first.x)


@pytest.mark.slow
def test_workers_and_testbeds_know_of_the_package(site, tmp_path):
    keys = sets(rounds=5, method__name="averaging")
    env = {"PYTHONPATH": str(site)}
    command("run", "quartic", *keys, "--processes=2", "--out", tmp_path / "run", env=env)
    said = command("compose", "quartic", *keys, "--out", tmp_path / "bed", env=env)
    assert "acme-pack" in said and "EXTRA_PACKAGES" in said


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nowhere.rules:Rule", "there is no module 'nowhere'. Install its package"),
        ("acme.ruels:Averaging", "there is no module 'acme.ruels'"),
        ("acme.rules:Averagin", "defines no 'Averagin'. Did you mean 'Averaging'"),
        ("averagin", "Did you mean 'averaging'"),
        ("unsound", "importing broken.rules failed: ModuleNotFoundError.*absent_library"),
        ("acme.rules:cost", "must subclass phimesh.Method"),
        ("a b:Rule", "names no code"),
    ],
)
def test_what_cannot_be_loaded_is_explained(site, name, words):
    with pytest.raises(phimesh.InputError, match=f"method.name: .*{words}"):
        quartic(**{"method.name": name})


def test_a_file_without_its_suffix_is_pointed_out(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    problem = {"kind": "python", "cost": "mine:cost", "dimension": 1}
    with pytest.raises(phimesh.InputError, match=r'write "mine\.py"'):
        phimesh.Scenario({"problem": problem, "network": {"nodes": 2}}, tmp_path)


def test_two_packages_with_one_name_are_both_named(site):
    install(site, "rival", ["averaging = rival.rules:Averaging"])
    with pytest.raises(phimesh.InputError, match=r"acme\.rules:Averaging, rival\.rules:Averaging"):
        quartic(**{"method.name": "averaging"})


TRAITS = [name for name in phimesh.Method.__annotations__ if not name.startswith("_")]


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize("trait", TRAITS)
def test_any_trait_of_a_users_method_works_or_is_refused_by_name(trait, engine):
    def update(self, now, mixed):
        self.x = mixed

    method = type("Mine", (phimesh.Method,), {trait: True, "update": update})
    try:
        result = phimesh.simulate(quartic(**{"method.name": method}), engine=engine)
    except phimesh.InputError as error:
        assert "Mine" in str(error)
    else:
        assert trait != "tracks" and np.isfinite(result.x).all()
