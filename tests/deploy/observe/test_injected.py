"""Faults that were injected by hand are kept in the run's folder."""

import json
import signal

import pytest

import phimesh
from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.engine.wire.status import ActiveFault, Announcement
from phimesh.lab.results.record import Record
from tests.building import load_built
from tests.live import command, sets, summary, table, until
from tests.pages import address, ask, down

LOSS = {"kind": "loss", "probability": 0.5}


def status(t, state="online", **faults):
    listed = [
        ActiveFault(id=key, kind="loss", description="loss", start=5, injected=True, keys=keys)
        for key, keys in faults.items()
    ]
    return Announcement(state=state, round=t, faults=listed)


def kept(folder, story, scheduled=()):
    record = Record(load_built("demo", {"faults": list(scheduled)}), folder)
    injected = InjectedFaults(record)
    for node, announcement in story:
        injected.hear(node, announcement)
        injected.save()
    faults = load_built(folder).spec.faults
    return [(fault.kind, fault.start, fault.stop) for fault in faults]


def test_a_fault_lasts_until_its_last_holder_lets_go(tmp_path):
    held = [("1", status(5, f1=LOSS)), ("2", status(5, f1=LOSS)), ("1", status(0, "offline"))]
    scheduled = [{"kind": "pause", "nodes": ["4"], "start": 1, "stop": 2}]
    assert kept(tmp_path / "a", held, scheduled) == [("pause", 1, 2), ("loss", 5, None)]
    assert kept(tmp_path / "b", [*held, ("2", status(40))]) == [("loss", 5, 40)]
    assert kept(tmp_path / "c", [*held, ("2", status(5))]) == [("loss", 5, 6)]


@pytest.mark.parametrize("keys", [None, {"kind": "crash", "nodes": ["99"]}, {"kind": 7}])
def test_a_fault_that_cannot_be_replayed_does_not_spoil_the_folder(tmp_path, caplog, keys):
    assert kept(tmp_path, [("1", status(5, f1=keys, f2=LOSS))]) == [("loss", 5, None)]
    assert "cannot replay" in caplog.text


def absent(folder, node):
    rows = table(folder / "trajectory.csv")
    return {int(r["round"]) for r in rows} - {int(r["round"]) for r in rows if r["node"] == node}


@pytest.mark.slow
def test_an_endless_run_that_was_broken_by_hand_replays(start, private_broker, tmp_path):
    shared = "testbed", *sets(rate_hz=20), f"--broker={private_broker.address}", "--web-port=0"
    monitor = start("monitor", *shared, "--out", tmp_path / "monitor")
    page = address(monitor)
    run = start("run", *shared, "--processes=1", "--out", tmp_path / "run")
    until(lambda: not down(page))
    assert ask(address(run), "POST", "/api/faults", LOSS)[0] == 200
    command("fault", "crash", "--nodes=3", "--duration=1", shared[2])
    until(lambda: [f["active"] for f in ask(page)[1]["faults"]] == [False, True] and not down(page))
    (listed,) = json.loads(command("fault", "list", "--json", shared[2]))
    assert (listed["keys"], listed["nodes"]) == (LOSS, list("123456"))

    for name, process in (("monitor", monitor), ("run", run)):
        process.send_signal(signal.SIGINT)
        process.ends()
        real, replay = tmp_path / name, tmp_path / f"{name}-replay"
        replayed = phimesh.simulate(phimesh.Scenario.load(real), replay, report=False).summary
        assert replayed["rounds"] == summary(real)["rounds"]
        assert [f["description"].split()[0] for f in replayed["faults"]] == ["loss", "crash"]
        assert len(absent(replay, "3")) >= 15
        assert len(absent(replay, "3") ^ absent(real, "3")) <= 6
