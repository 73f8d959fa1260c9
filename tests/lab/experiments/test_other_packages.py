"""Runs, sweeps and shipments whose method comes from another package."""

import json
import pickle

import pytest

import phimesh
from phimesh.lab.experiments import shipment
from phimesh.lab.experiments.trials import TrialJob
from phimesh.lab.results.page import Page
from tests.building import built_from
from tests.engine.scenario.test_packages import quartic, site  # noqa: F401

NAMES = ["averaging", "acme.rules:Averaging"]
pytestmark = pytest.mark.usefixtures("site")


def upgrade(folder):
    metadata = folder / "site/acme_pack-1.2.dist-info/METADATA"
    metadata.write_text(metadata.read_text().replace("1.2", "1.3"))


@pytest.mark.parametrize("name", NAMES)
def test_a_runs_folder_has_the_packages_name_and_version(tmp_path, name):
    phimesh.simulate(quartic(**{"method.name": name}), tmp_path / "out", report=False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["packages"] == {"acme-pack": "1.2"}


def test_a_sweep_records_the_package_and_resumes_only_with_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "write", lambda page, folder: None)

    def sweep():
        return phimesh.sweep(quartic(), {"method.name": NAMES}, 2, tmp_path / "out")

    first, second = sweep()
    assert first.figures() == second.figures() == sweep()[0].figures()
    assert json.loads((tmp_path / "out/sweep.json").read_text())["packages"] == {"acme-pack": "1.2"}
    with (tmp_path / "site/acme/rules.py").open("a") as file:
        file.write("EDITED = True\n")
    with pytest.raises(phimesh.InputError, match="has changed since it began"):
        sweep()
    upgrade(tmp_path)
    with pytest.raises(phimesh.InputError, match="other versions of acme-pack"):
        sweep()


@pytest.mark.parametrize("name", NAMES)
def test_a_worker_runs_the_same_version_and_refuses_another(tmp_path, name):
    pytest.importorskip("cloudpickle")
    scenario = quartic(**{"method.name": name})
    (tmp_path / shipment.SHIPMENT).write_bytes(shipment.pack([built_from(scenario).raw]))
    (tmp_path / shipment.JOBS).write_bytes(pickle.dumps([TrialJob(0, [0], False, "rounds")]))
    ((trial,),) = shipment._run_jobs(tmp_path)
    assert trial.solution == phimesh.simulate(scenario).summary["solution"]
    upgrade(tmp_path)
    with pytest.raises(
        phimesh.RunError, match=r"has acme-pack 1\.3, where you have acme-pack 1\.2"
    ):
        shipment._run_jobs(tmp_path)
