"""Agents that run by themselves, with no coordinator."""

import json
import signal

import msgpack
import numpy as np
import pytest

import phimesh
from phimesh.deploy.launch.private_broker import free_port
from tests.live import command, metric, sets, settled, summary, table, until
from tests.locate.ranges import HUDDLE, write_sensors

# A constant step keeps the nodes quick to follow, however long a slow machine takes.
STEADY = sets(method='{name="subgradient",schedule="constant",step=0.005}', rounds=10**9)
CLOCKED = [*STEADY, *sets(timing="clocked", rate_hz=50)]


@pytest.fixture
def node(start, private_broker):
    def node(names, *options, scenario="custom"):
        ids = [f"--id={name}" for name in names]
        return start("node", scenario, *ids, "--broker", private_broker.address, *options)

    return node


@pytest.mark.slow
def test_eight_agents_meet_junk_a_kill_and_a_broker_restart(node, private_broker, spy):
    private_broker.stop()
    port, options = free_port(), [*CLOCKED, *sets(method__step=0.01)]
    agents = {name: node(name, *options) for name in "1235678"}
    agents["4"] = node("4", *options, "--metrics-port", port)
    agents["1"].says(f"cannot reach the broker {private_broker.address}")
    private_broker.start()
    until(lambda: all(spy.state("custom", name)["round"] > 100 for name in agents))

    old = spy.messages["phimesh/custom/3/state"][0]
    wild = msgpack.packb(spy.state("custom", 3) | {"round": 10**9})
    for payload in [b"junk", old[:20], old, wild, bytes(10**6)] * 20:
        spy.publish("phimesh/custom/3/state", payload)
    spy.publish("phimesh/custom/3/status", b"{")
    spy.publish("phimesh/custom/control", b"\xff")
    for reason in ("malformed", "replayed", "round", "oversized"):
        until(
            lambda r=reason: metric(port, "phimesh_refused_messages_total", reason=r) >= 20, reason
        )
    agents["3"].kill()
    private_broker.stop()
    private_broker.start()
    spy.messages.clear()
    until(lambda: settled(spy, "1245678", 0.45), "seven nodes to settle")
    assert agents["4"].output.count("dropped a message") < 15

    node("3", *options)
    until(lambda: settled(spy, "12345678", 0.45), "eight nodes to settle")
    until(lambda: abs(spy.state("custom", 3)["round"] - spy.state("custom", 4)["round"]) < 10)
    assert spy.state("custom", 4)["round"] < 10**6


@pytest.mark.slow
def test_lockstep_waits_for_a_missing_neighbour_and_a_monitor_scores_it(
    tmp_path, node, start, private_broker
):
    options = sets(rounds=200, mixing__kind="robust")
    monitor = start(
        "monitor",
        "quartic",
        *options,
        "--broker",
        private_broker.address,
        "--out",
        tmp_path / "seen",
    )
    first = node("12345", *options, scenario="quartic")
    first.says("waiting for these neighbours, which are offline: 6")
    monitor.says("nothing has been heard from these nodes")
    for process in (node("6", *options, scenario="quartic"), first, monitor):
        process.ends()
    expected = phimesh.simulate(phimesh.Scenario.load(tmp_path / "seen"))
    seen = [float(row["x1"]) for row in table(tmp_path / "seen/trajectory.csv")]
    assert seen == expected.x[..., 0].ravel().tolist()


@pytest.mark.slow
def test_lockstep_goes_on_without_a_hung_or_killed_node_and_takes_it_back(node, spy):
    options = [*STEADY, *sets(network__nodes=4, network__patience=1)]
    others, third = node("124", *options), node("3", *options)
    until(lambda: settled(spy, "1234"))
    wild = msgpack.packb(spy.state("custom", 3) | {"round": 10**8})
    for _ in range(5):
        spy.publish("phimesh/custom/3/state", wild)
    for leave, come_back in ((signal.SIGSTOP, signal.SIGCONT), (signal.SIGKILL, None)):
        third.send_signal(leave)
        until(lambda: settled(spy, "124"), "three nodes to settle")
        third.send_signal(come_back) if come_back else node("3", *options)
        until(lambda: settled(spy, "1234"), "four nodes to settle")
    assert "going on without node 3" in others.output
    assert spy.state("custom", 4)["round"] < 10**8


@pytest.mark.slow
def test_a_second_copy_and_a_different_scenario_are_named(node, spy):
    first = node("1", *CLOCKED)
    until(lambda: spy.state("custom", 1)["round"] > 0)
    incarnation = spy.state("custom", 1)["run"]
    second = node("1", *CLOCKED)
    second.ends(1)
    assert "node 1 is already running" in second.output
    first.says("a second copy of node 1")
    until(
        lambda: (
            spy.json("custom", 1, "status").items()
            >= {"state": "online", "run": incarnation}.items()
        )
    )
    node("8", *CLOCKED, *sets(constraint__upper=9))
    first.says("neighbour 8 runs a different scenario")
    first.terminate()
    first.ends()
    until(lambda: spy.json("custom", 1, "status")["state"] == "offline")


def test_a_device_with_only_the_four_promised_fields_joins_plain_mixing(node, spy):
    node("1", *CLOCKED, *sets(network="{nodes=2}", mixing__kind="plain"))

    def pulled():
        t = spy.state("custom", 1)["round"] + 1
        spy.publish(
            "phimesh/custom/2/state", msgpack.packb({"v": 1, "round": t, "phi": 1, "x": [9, 9]})
        )
        return min(spy.state("custom", 1).get("x", [0])) > 5

    until(pulled)


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["clocked", "lockstep"])
def test_faults_are_injected_listed_and_cleared(node, spy, private_broker, timing):
    port = free_port()
    node("1234", *CLOCKED, *sets(timing=timing, network__nodes=4), "--metrics-port", port)
    until(lambda: spy.state("custom", 4)["round"] > 0)

    def fault(*words, status=0):
        return command("fault", *words, "--broker", private_broker.address, status=status)

    assert "taken by nodes 1, 2, 3, 4, for 1 s" in fault(
        "loss", "--probability", 0.5, "--duration", 1
    )
    until(
        lambda: (
            metric(port, "phimesh_messages_total", outcome="lost")
            and not metric(port, "phimesh_active_faults")
        )
    )
    assert "taken by node 3." in fault("crash", "nodes=[3]")
    spy.publish("phimesh/custom/2/state", msgpack.packb(spy.state("custom", 2) | {"round": 10**8}))
    assert "crash nodes=[3], at node 3" in fault("list")
    until(lambda: settled(spy, "124"))
    assert "there is no node '9'" in fault("pause", "--nodes", 9, status=2)
    assert "Cleared at node 3" in fault("clear")
    until(lambda: settled(spy, "1234"))
    assert spy.state("custom", 3)["round"] < 10**8


@pytest.mark.slow
def test_agents_take_no_orders_unless_allowed(node, spy, private_broker):
    node("1", *CLOCKED, *sets(control="false", name="closed"))
    node("1", *CLOCKED, *sets(control="false", name="open"), "--control")
    until(lambda: spy.json("closed", 1) and spy.json("open", 1))
    order = "fault", "broker", "--broker", private_broker.address
    assert "carries closed, open" in command(*order, status=2)
    assert "takes no orders" in command(*order, "--network", "closed", status=1)
    assert "taken by node 1" in command(*order, "--network", "open")


@pytest.mark.slow
def test_live_sensors_end_to_end(tmp_path, node, start, spy, private_broker):
    write_sensors(tmp_path, HUDDLE)
    keys = sets(
        problem__sensors=json.dumps(str(tmp_path / "sensors.csv")),
        constraint='{kind="box",lower=-60,upper=60}',
    )
    for name in HUDDLE:
        node([name], *keys, "--home-assistant", scenario="live")
    monitor = start(
        "monitor", "live", *keys, "--broker", private_broker.address, "--out", tmp_path / "seen"
    )
    until(lambda: all(spy.json("live", name).get("lost") for name in HUDDLE))

    def found():
        for name, position in HUDDLE.items():
            centimetres = round(100 * float(np.linalg.norm(np.subtract(position, (6, 4, 1)))), 1)
            spy.publish(f"tele/{name}/SENSOR", json.dumps({"SR04": {"Distance": centimetres}}))
        estimates = [spy.json("live", name) for name in HUDDLE]
        recorded = (tmp_path / "seen/readings.csv").exists() and table(
            tmp_path / "seen/readings.csv"
        )
        long_enough = recorded and float(recorded[-1]["time"]) - float(recorded[0]["time"]) > 12
        return long_enough and all(
            np.hypot(*np.subtract(e["x"], (6, 4))) < 0.15 and not e["lost"] for e in estimates
        )

    until(found)
    config = json.loads(spy.messages["homeassistant/sensor/phimesh_live_-a3/x/config"][-1])
    assert (config["state_topic"], config["unit_of_measurement"]) == (
        "phimesh/live/a3/steady",
        "m",
    )
    monitor.terminate()
    monitor.ends()
    assert summary(tmp_path / "seen")["nodes"]["a3"]["offset"] is not None
    replay = phimesh.Scenario.load(tmp_path / "seen", {"problem.readings": "readings.csv"})
    np.testing.assert_allclose(phimesh.simulate(replay).x[-1], [(6, 4)] * 4, atol=0.15)
