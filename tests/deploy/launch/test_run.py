"""`phimesh run`: real processes through a real broker."""

import json
import re
import signal

import psutil
import pytest

import phimesh
from phimesh.deploy.launch.private_broker import free_port
from tests.live import PHIMESH, command, metric, sets, summary, table, until

LINK_FAULTS = (
    '[{kind="loss",probability=0.1,burst=2},{kind="delay",jitter=2},'
    '{kind="duplicate",probability=0.1},{kind="garbage",probability=0.1}]'
)


def simulated(folder):
    """The trajectory that the simulator gives for a run's scenario."""
    phimesh.simulate(phimesh.Scenario.load(folder), folder / "sim", report=False)
    return (folder / "sim/trajectory.csv").read_text()


def rounds_of(folder, node):
    return [int(row["round"]) for row in table(folder / "trajectory.csv") if row["node"] == node]


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("quartic", []),
        ("custom", ["--processes=2", *sets(faults=LINK_FAULTS)]),
        ("walk", ["--processes=1"]),
        (
            "sparse",
            [
                "--processes=2",
                *sets(method__name="gradient-tracking", network__nodes=5, method__step=0.1),
            ],
        ),
    ],
)
def test_run_and_sim_give_the_same_trajectory(tmp_path, scenario, options):
    output = command("run", scenario, *sets(rounds=300), *options, "--out", tmp_path)
    assert "warning" not in output
    assert (tmp_path / "trajectory.csv").read_text() == simulated(tmp_path)


def test_the_packaged_broker_serves_where_mosquitto_is_absent_and_any_name_works(tmp_path):
    options = sets(
        rounds=200, name='"a b/#"', network='{nodes=["x y", "+", "é.*"]}', mixing__kind="robust"
    )
    output = command(
        "run", "quartic", *options, "--processes=2", "--out", tmp_path, env={"PATH": ""}
    )
    assert "private NATS" in output
    assert (tmp_path / "trajectory.csv").read_text() == simulated(tmp_path)


@pytest.mark.slow
def test_a_second_run_on_one_broker_is_not_misled_and_each_round_has_one_message(
    tmp_path, private_broker, spy
):
    for out in ("a", "b"):
        spy.messages.clear()
        options = "--processes=1", "--broker", private_broker.address, "--out", tmp_path / out
        command("run", "custom", *sets(rounds=100), *options)
    assert (tmp_path / "b/trajectory.csv").read_text() == simulated(tmp_path / "a")
    assert spy.state("custom", 1)["round"] == 99
    assert spy.json("custom", 1).keys() == {"x", "round", "time"}
    assert spy.json("custom", 1, "status")["state"] == "offline"


@pytest.mark.slow
def test_a_crash_kills_the_process_and_an_outage_stops_the_broker(tmp_path, start):
    faults = (
        '[{kind="crash",nodes=[3],start=100,stop=200},{kind="pause",nodes=[1],start=250,stop=300},'
        '{kind="broker",start=400,stop=450}]'
    )
    out, seen = tmp_path / "out", {}
    run = start("run", "custom", *sets(rounds=900, network__nodes=4, faults=faults), "--out", out)

    def watch():
        for child in psutil.Process(run.pid).children():
            try:
                seen[child.pid] = child.cmdline()[-1:] or seen.get(child.pid)
            except psutil.Error:
                continue
        return run.poll() is not None

    until(watch)
    run.ends()
    assert list(seen.values()).count(["3"]) == 2
    assert sum(str(name).endswith("broker.conf']") for name in seen.values()) == 2
    assert rounds_of(out, "3") == [*range(100), *range(200, 900)]
    assert rounds_of(out, "1") == [*range(250), *range(300, 900)]
    assert summary(out)["consensus_error"] < 0.45 and not any(map(psutil.pid_exists, seen))


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["lockstep", "clocked"])
def test_nodes_that_share_a_process_act_a_crash_out(tmp_path, timing):
    faults = '[{kind="crash",nodes=[2],start=50,stop=120},{kind="crash",nodes=[3],start=200}]'
    options = sets(rounds=300, timing=timing, network__nodes=4, faults=faults)
    command("run", "custom", *options, "--processes=1", "--out", tmp_path)
    assert not set(rounds_of(tmp_path, "2")) & set(range(50, 119))
    assert max(rounds_of(tmp_path, "2")) > 200 > max(rounds_of(tmp_path, "3"))


@pytest.mark.slow
def test_killing_the_parent_leaves_no_process_and_metrics_are_served(tmp_path, start):
    port = free_port()
    run = start(
        "run", "testbed", "--processes=2", "--metrics-port", port, "--out", tmp_path / "out"
    )
    until(
        lambda: (
            metric(port, "phimesh_regret", node="6") > 0 and metric(port, "phimesh_node_up") == 6
        )
    )
    children = psutil.Process(run.pid).children()
    assert len(children) == 3
    run.send_signal(signal.SIGKILL)

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(gone, children)))


def test_an_unreachable_broker_is_named(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert url in command("run", "--broker", url, "--out", tmp_path / "out", status=1)
    assert not (tmp_path / "out").exists()


def test_too_few_file_descriptors_are_explained(start):
    limited = ["sh", "-c", 'ulimit -n 100; exec "$@"', "-", *PHIMESH]
    run = start("run", "quartic", *sets(network="{nodes=200}"), program=limited)
    run.ends(1)
    assert re.search(r"file descriptors.*ulimit -n", run.output)


@pytest.mark.long
def test_the_indoor_recording_through_a_broker(tmp_path, recordings):
    output = command("run", recordings / "uwb-indoor.toml", "--out", tmp_path)
    assert "8 nodes in 8 process" in output
    assert summary(tmp_path)["worst_rmse"] <= 0.30


@pytest.mark.slow
def test_a_run_ends_although_an_order_holds_a_node_and_its_only_sender_down(
    tmp_path, start, private_broker, spy
):
    address, out = ("--broker", private_broker.address), tmp_path / "out"
    run = start(
        "run", "quartic", *sets(rounds=3000), "--control", "--processes=2", *address, "--out", out
    )
    until(lambda: spy.state("quartic", 1)["round"] > 0)
    order = {"v": 1, "id": "f", "action": "inject", "fault": {"kind": "crash", "nodes": [6, 1]}}
    spy.publish("phimesh/quartic/control", json.dumps(order))
    run.ends()
    assert summary(out)["complete"]
    assert summary(out)["faults"][0]["description"] == "crash nodes=[6, 1]"


@pytest.mark.slow
def test_a_live_run_that_hears_nothing_says_so_at_its_end(tmp_path):
    output = command("run", "live", *sets(rounds=20), "--processes=1", "--out", tmp_path)
    assert "add --broker" in output
    assert "No valid reading came from these sensors: door, window, shelf, desk." in output


def test_a_workers_standard_input_is_not_the_pipe_that_a_thread_waits_on(tmp_path):
    """On Windows, SciPy's libraries look at it as they load, and would hang behind that thread."""
    (tmp_path / "looks.py").write_text(
        "import os, sys\n"
        "def cost(node, t, x):\n"
        "    if sys.argv[0] == '-c':\n"
        "        assert os.path.samestat(os.fstat(0), os.stat(os.devnull))\n"
        "    return float(x @ x)\n"
    )
    (tmp_path / "s.toml").write_text(
        'rounds = 10\n[problem]\nkind = "python"\ncost = "looks.py:cost"\ndimension = 1\n'
        '[constraint]\nkind = "box"\nlower = -1\nupper = 1\n[network]\nnodes = 2\n'
    )
    command("run", tmp_path / "s.toml", "--processes=1", "--out", tmp_path / "out")
    nodes = summary(tmp_path / "out")["nodes"].values()
    assert all(node["queries"] and not node["failures"] for node in nodes)
