"""Sweeps and chaos on a real Dask scheduler and two workers, all on loopback."""

import json
import shutil
import sys

import psutil
import pytest

import phimesh
from phimesh.lab.experiments import shipment
from phimesh.lab.experiments.cluster import workers_at
from phimesh.lab.experiments.sweep import Sweep
from tests.building import load_built
from tests.live import Process, command, table, until

pytest.importorskip("distributed")
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SCENARIO = """
rounds = 30
[problem]
kind = "python"
dimension = 1
cost = "code/cost.py:cost"
[constraint]
kind = "box"
lower = -9
upper = 9
[network]
links = "{links}"
"""
COST = """
import os, pathlib, time
from {module} import HOME

def cost(node, t, x):
    trap = pathlib.Path({trap!r})
    if t == 5 and trap.exists():
        trap.rename(trap.with_name(f"caught-{{os.getpid()}}"))
        time.sleep(600)
    return float((x[0] - HOME * int(node)) ** 2)
"""


class Dask:
    def __init__(self, folder):
        self.folder, self.processes, file = folder, [], folder / "scheduler.json"
        self.start("scheduler", "--port", 0, "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), "the scheduler")
        self.address = json.loads(file.read_text())["address"]
        options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
        self.workers = [self.start("worker", self.address, *options) for _ in range(2)]
        for worker in self.workers:
            worker.says("Registered to")

    def start(self, verb, *arguments):
        log = self.folder / f"{len(self.processes)}.log"
        self.processes.append(Process([*DASK, verb, *arguments, *LOOPBACK], log))
        return self.processes[-1]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    cluster = Dask.__new__(Dask)
    try:
        cluster.__init__(tmp_path_factory.mktemp("dask"))
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def project(folder, module, home=1):
    """A scenario whose code imports a neighbour, and whose links are named by an absolute path."""
    code, links = folder / "project" / "code", folder / "elsewhere" / "links.csv"
    code.mkdir(parents=True)
    links.parent.mkdir()
    links.write_text("source,target,delivery\n1,2,0.8\n2,1,0.8\n")
    (code / f"{module}.py").write_text(f"HOME = {home}\n")
    (code / "cost.py").write_text(COST.format(module=module, trap=str(folder / "trap")))
    (code.parent / "s.toml").write_text(SCENARIO.format(links=links.as_posix()))
    return code.parent / "s.toml"


def figures(cases):
    return [trial.figures for case in cases for trial in case.trials]


@pytest.mark.slow
def test_workers_need_no_files_and_give_the_results_of_a_local_run(dask, tmp_path, monkeypatch):
    raw = load_built(project(tmp_path, "homes_far")).raw
    local, remote = (Sweep(raw, {"method.step": [0.1, 0.2]}, 1) for _ in range(2))
    expected = figures(local.run(lambda *_: True))

    def pack_and_remove(raws):
        packed = shipment.pack(raws)
        for name in "project", "elsewhere":
            shutil.rmtree(tmp_path / name)
        return packed

    monkeypatch.setattr("phimesh.lab.experiments.cluster.pack", pack_and_remove)
    with workers_at(dask.address) as workers:
        assert figures(remote.run(lambda *_: True, workers)) == expected
    assert not (tmp_path / "project").exists() and expected[0] != expected[1]


@pytest.mark.slow
def test_a_programs_own_callable_travels_and_its_mistakes_come_back(dask):
    def cost(node, t, x):
        return float(x @ x + int(node) * x[0])

    keys = {"rounds": 20, "problem": {"kind": "python", "dimension": 2, "cost": cost}}
    scenario = phimesh.Scenario.load("custom", keys)
    assert figures(phimesh.sweep(scenario, scheduler=dask.address)) == figures(
        phimesh.sweep(scenario)
    )
    with pytest.raises(phimesh.InputError, match=r"on a worker: problem\.optimum failed"):
        phimesh.sweep(scenario.having({"problem.optimum": lambda t: 1 / 0}), scheduler=dask.address)


@pytest.mark.slow
def test_a_worker_with_another_phimesh_is_refused(dask, monkeypatch):
    monkeypatch.setattr(shipment, "_source_digest", lambda: "another")
    with pytest.raises(phimesh.RunError, match="another version"):
        phimesh.sweep(phimesh.Scenario.load("quartic"), scheduler=dask.address)


@pytest.mark.long
def test_chaos_finds_there_what_it_finds_here(dask, tmp_path):
    chaos = "chaos", project(tmp_path, "homes"), "--seeds=4", "--set=mixing.kind=plain"
    chaos += ("--set=rounds=200", "--set=expect.consensus_error=1e-9", "--out")
    command(*chaos, tmp_path / "here", status=3)
    command(*chaos, tmp_path / "there", "--scheduler", dask.address, status=3)
    for name in "schedules.csv", "summary.json", "0/scenario.toml":
        assert (tmp_path / "here" / name).read_text() == (tmp_path / "there" / name).read_text()


@pytest.mark.long
def test_a_lost_worker_loses_no_trial(dask, tmp_path, start):
    """This comes late, as it leaves the cluster with one worker."""
    source, out = project(tmp_path, "homes_lost"), tmp_path / "out"
    expected = figures(phimesh.sweep(phimesh.Scenario.load(source), trials=3))
    (tmp_path / "trap").touch()
    grid = "--vary=seed=0", "--trials=3"
    sweep = start("sweep", source, *grid, "--out", out, "--scheduler", dask.address)
    (caught,) = until(lambda: list(tmp_path.glob("caught-*")), "a trial under way")
    trial = psutil.Process(int(caught.name.partition("-")[2]))
    (worker,) = (worker for worker in dask.workers if worker.pid == trial.ppid())
    worker.kill()
    sweep.ends()
    found = [float(row["consensus_error"]) for row in table(out / "trials.csv")]
    assert found == [one["consensus_error"] for one in expected]
    assert not trial.is_running() or trial.status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_a_sweep_that_loses_its_scheduler_says_so_and_resumes_without_one(dask, tmp_path, start):
    """This comes last, as it ends the cluster."""
    sweep = (
        "sweep",
        project(tmp_path, "homes"),
        "--vary=seed=0",
        "--trials=2",
        "--out",
        tmp_path / "s",
    )
    (tmp_path / "trap").touch()
    process = start(*sweep, "--scheduler", dask.address)
    until(lambda: list(tmp_path.glob("caught-*")), "a trial under way")
    dask.processes[0].kill()
    process.ends(1)
    assert "the scheduler was lost" in process.output
    command(*sweep)
    assert len(table(tmp_path / "s/trials.csv")) == 2


@pytest.mark.parametrize("address", ["", "127.0.0.1", "carrier-pigeon://127.0.0.1:1"])
def test_an_address_that_is_none_is_bad_input(address, tmp_path):
    with pytest.raises(phimesh.InputError, match="tcp://HOST:PORT"):
        phimesh.sweep(phimesh.Scenario.load("quartic"), out=tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(phimesh.InputError, match=r"phimesh\[cluster\]"):
        phimesh.sweep(phimesh.Scenario.load("quartic"), scheduler="tcp://127.0.0.1:1")
