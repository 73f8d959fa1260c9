"""What someone really did to a node or the broker is recorded, and can be replayed."""

import signal

import numpy as np
import psutil
import pytest

from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.deploy.observe.outages import OutageDetector
from phimesh.engine.core.messages import State
from phimesh.engine.wire.status import Announcement, Roster
from phimesh.lab.results.record import Record
from tests.building import load_built
from tests.live import command, last_round, sets, summary, until, written

KEYS = {"timing": "clocked", "rate_hz": 20.0, "network.nodes": 3, "rounds": 400}


def watched(happens, **keys):
    """`happens(node, t)` gives the node's incarnation, or None while nothing comes from it."""
    record = Record(load_built("custom", KEYS | keys))
    roster, latest = Roster(), {}
    detector = OutageDetector(record.scenario, InjectedFaults(record), roster)
    for t in range(400):
        for node in "123":
            if life := happens(node, t):
                message = State(t, 1.0, np.zeros(2), life)
                detector.hear(node, message, t / 20, latest)
                latest[node] = message, t / 20
            elif life is False:
                roster.admit(node, Announcement(state="offline"))
        detector.look(latest)
    return [(s.description, s.start, s.stop) for s in record.spans.values() if s.observed]


def away(start, stop, meanwhile=None, then=1, nodes="2"):
    return lambda node, t: 1 if node not in nodes or t < start else meanwhile if t < stop else then


@pytest.mark.parametrize(
    ("happens", "faults"),
    [
        (away(100, 110), []),
        (away(100, 200), [("freeze nodes=[2]", 100, 200)]),
        (away(100, 200, False), [("freeze nodes=[2]", 100, 200)]),
        (away(100, 200, False, then=2), [("crash nodes=[2]", 100, 200)]),
        (away(100, 105, then=2), [("crash nodes=[2]", 100, 105)]),
        (away(100, 999, False), [("crash nodes=[2]", 100, None)]),
        (away(100, 200, nodes="123"), [("broker", 100, 200)]),
    ],
)
def test_the_monitor_tells_what_happened_from_the_messages(happens, faults):
    assert watched(happens) == faults


def test_a_scheduled_fault_is_not_recorded_twice():
    crash = {"kind": "crash", "nodes": [2], "start": 100, "stop": 200}
    assert watched(away(100, 200, False, then=2), faults=[crash]) == []


@pytest.mark.slow
def test_run_records_a_stop_a_hung_broker_and_a_kill_and_sim_replays_them(start, tmp_path):
    out = tmp_path / "run"
    run = start("run", "custom", *sets(**KEYS | {"rounds": 10**5}), "--out", out)
    until(lambda: last_round(out) > 10)
    children = {child.cmdline()[-1]: child for child in psutil.Process(run.pid).children()}
    (broker,) = (child for name, child in children.items() if name not in "123")
    for count, process in enumerate((children["2"], broker), 1):
        process.suspend()
        until(lambda count=count: len(written(out)) == count)
        process.resume()
        until(lambda: "stop" in written(out)[-1])
    children["3"].terminate()
    until(lambda: len(written(out)) == 3 and last_round(out) > written(out)[2]["start"] + 10)
    run.send_signal(signal.SIGINT)
    run.ends()
    found = summary(out)["faults"]
    assert [f["description"] for f in found] == ["freeze nodes=[2]", "broker", "crash nodes=[3]"]
    assert "(it really happened)" in run.output
    command("sim", out, *sets(rounds=found[2]["start"] + 10), "--out", tmp_path / "again")
    replayed = summary(tmp_path / "again")
    assert [f["start"] for f in replayed["faults"]] == [f["start"] for f in found]
    assert replayed["nodes"]["3"]["x"] is None


@pytest.mark.slow
def test_the_monitor_records_a_kill_and_a_restart_of_the_broker(start, private_broker, tmp_path):
    out, keys = (
        tmp_path / "seen",
        [*sets(**KEYS | {"rounds": 10**5}), f"--broker={private_broker.address}"],
    )
    nodes = [start("node", "custom", *keys, "--id", name) for name in "123"]
    monitor = start("monitor", "custom", *keys, "--out", out)
    until(lambda: last_round(out) > 0 and (out / "trajectory.csv").read_text().count(",3,") > 5)
    nodes[2].kill()
    until(lambda: written(out))
    private_broker.stop()
    until(lambda: len(written(out)) == 2)
    private_broker.start()
    until(lambda: "stop" in written(out)[1])
    until(lambda: last_round(out) > written(out)[1]["stop"])  # a summary has only what was scored
    monitor.send_signal(signal.SIGINT)
    monitor.ends()
    assert [f["description"] for f in summary(out)["faults"]][:2] == ["crash nodes=[3]", "broker"]
