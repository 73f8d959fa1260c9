"""A board under MicroPython, with Mosquitto and ordinary agents."""

import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import urllib.request
from pathlib import Path

import msgpack
import numpy as np
import pytest

from phimesh.deploy.launch.private_broker import free_port
from tests.deploy.board.folders import FAR, device, to_single_precision, write_scenario
from tests.live import blocks, metric, until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("mosquitto_path")]
LOSS = [{"kind": "loss", "probability": 0.2}]


@pytest.fixture
def board(start, micropython, umqtt):
    def power_on(folder, script="main.py", heap="100k", env=None):
        shutil.copy(Path(__file__).with_name("rig.py"), folder)
        program = [micropython, "-X", f"heapsize={heap}"]
        return start(folder / script, program=program, env=umqtt | (env or {}))

    return power_on


def states(spy, node):
    return [*spy.messages[f"phimesh/lab/{node}/state"]]


def wait_rounds(spy, node, rounds):
    goal = spy.state("lab", node)["round"] + rounds
    until(lambda: spy.state("lab", node)["round"] >= goal, f"round {goal}")


def reaches(spy, optimum, tolerance, nodes="234"):
    """Wait until two spans of 40 rounds in a row, both from now on, are at the optimum."""

    def settled():
        latest = [states(spy, node)[-80:] for node in nodes]
        if min(map(len, latest)) < 80:
            return False
        x = np.array([[msgpack.unpackb(state)["x"] for state in own] for own in latest])
        return np.abs(x.mean(axis=0).reshape(2, 40, -1).mean(axis=1) - optimum).max() < tolerance

    for node in nodes:
        spy.messages[f"phimesh/lab/{node}/state"].clear()
    until(settled, f"the optimum {optimum}")


def test_the_network_reaches_the_optimum_of_all_the_costs_through_every_mishap(
    tmp_path, private_broker, spy, start, board
):
    url = str(private_broker.address)
    path = write_scenario(tmp_path, rate_hz=50, faults=LOSS, network__topology="ring")
    folder = device(path, tmp_path / "board", broker=url)
    (folder / "sensor.py").write_text(FAR)
    to_single_precision(folder)
    first = board(folder, "rig.py", heap="200k")  # the rounding makes the code longer
    agents = start("node", path, "--id=2", "--id=3", "--id=4", "--broker", url)
    with_board, without = (-8 + 2 + 0 + 1) / 4, 1.0
    reaches(spy, with_board, 0.25, "1234")

    first.kill()
    reaches(spy, without, 0.25)
    second = board(folder, "rig.py", heap="200k")
    reaches(spy, with_board, 0.25, "1234")
    assert abs(spy.state("lab", "1")["round"] - spy.state("lab", "2")["round"]) < 50

    private_broker.stop()
    second.says("No broker")
    private_broker.start()
    reaches(spy, with_board, 0.25, "1234")
    assert second.poll() is None, second.output
    assert not re.search("far outside|went down|not a state|share of φ", agents.output)


def test_eight_neighbours_six_coordinates_and_junk_fit_a_small_heap(
    tmp_path, private_broker, spy, start, board
):
    url = str(private_broker.address)
    path = write_scenario(tmp_path, network__nodes=9, problem__dimension=6, faults=LOSS)
    folder = device(path, tmp_path / "board", broker=url)
    (folder / "sensor.py").write_text(FAR)
    start("node", path, *(f"--id={k}" for k in range(2, 10)), "--broker", url)
    node = board(folder, "rig.py")

    def heaps():
        assert node.poll() is None, node.output
        return [int(size) for size in re.findall(r"heap (\d+)\n", node.output)]

    until(lambda: spy.state("lab", "9")["round"] > 20 and len(heaps()) > 1)
    before, dice = len(heaps()), random.Random(2)
    junk = [b"[" * 4000, b"\xdc\x0f\x00" + b"\x80" * 3840, b"[" + b"{}," * 1300 + b"1]", b"null"]
    junk += [b"x" * 500_000, b'{"state": "online", "run": []}', b'{"state": "online", "deaf": 1}']
    for payload in junk + [dice.randbytes(dice.randrange(1, 300)) for _ in range(40)]:
        for topic in "2/state", "3/status", "1/status":
            spy.publish(f"phimesh/lab/{topic}", payload)
    until(lambda: len(heaps()) > before + 7 and spy.json("lab", "1", "status").get("deaf") == [])
    assert "Dropped a message on phimesh/lab/2/state" in node.output
    assert max(heaps()) < 75_000
    # It steps up when a neighbour is first left out. A leak would show in every sample.
    assert np.median(np.diff(heaps())) < 200


def test_it_logs_in_outlives_a_hung_broker_and_gives_way_to_a_running_copy(
    tmp_path, mosquitto_path, start, board
):
    port, passwords, password = free_port(), tmp_path / "passwords", "pä'ss\\\"word"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "zoë", password], check=True)
    stay = "user root\n" * (os.getuid() == 0)
    config = tmp_path / "broker.conf"
    config.write_text(f"listener {port} 127.0.0.1\npassword_file {passwords}\n{stay}")
    broker = start("-c", config, program=[mosquitto_path])
    with socket.socket() as probe:
        until(lambda: probe.connect_ex(("127.0.0.1", port)) == 0)
    path, url = write_scenario(tmp_path, network__patience=2), f"mqtt://127.0.0.1:{port}"
    login = "--username=zoë", f"--password={password}"
    without = device(path, tmp_path / "without", *login, broker=url)
    board(without).says("refused the login")
    first = board(device(path, tmp_path / "with", *login, "--write-password", broker=url))
    first.says("fill in cost()")
    broker.send_signal(signal.SIGSTOP)
    first.says("heartbeats do not come back")
    broker.send_signal(signal.SIGCONT)
    until(lambda: first.output.count("Connected") > 1)
    second = board(without, env={"PHIMESH_PASSWORD": password})
    second.says("already running elsewhere")
    assert "is running" not in second.output
    first.kill()
    second.says("is running")


def test_the_guide_ends_with_a_board_on_the_live_page(tmp_path, private_broker, spy, start, board):
    page, url = "guides/board.md", str(private_broker.address)
    path, (sensors,) = tmp_path / "room.toml", blocks(page, "csv")
    path.write_text(blocks(page, "toml")[0])
    (tmp_path / "sensors.csv").write_text(sensors)
    folder = device(path, tmp_path / "door", node="door", broker=url)
    flaky = "\nsound, calls = read, []\ndef read():\n    calls.append(0)\n"
    flaky += "    return sound() if len(calls) % 3 else [][0]\n"
    (folder / "sensor.py").write_text(blocks(page, "python")[0] + flaky)
    node, web, metrics = board(folder), free_port(), free_port()
    start("node", path, "--id=window", "--id=shelf", "--broker", url)
    start("monitor", path, "--broker", url, "--web-port", web, "--metrics-port", metrics)
    ranges = re.findall(r"-t (\S+) -m (\S+)", "".join(blocks(page, "sh")))

    def is_shown():
        for topic, reading in ranges:
            spy.publish(topic, reading.rstrip(";"))
        if not metric(metrics, "phimesh_node_up", node="door"):
            return False
        with urllib.request.urlopen(f"http://127.0.0.1:{web}/api/state", timeout=30) as answer:
            nodes = json.load(answer)["nodes"]
        links = [state for shown in nodes.values() for state in shown["links"].values()]
        x = nodes["door"]["x"] or [0, 0]
        return links == ["ok"] * 6 and np.allclose(x, [4, 3], atol=0.1) and nodes["door"]["phi"] > 0

    until(is_shown, "the board on the page")
    assert spy.json("room", "door")["x"] == pytest.approx([4, 3], abs=0.2)
    assert float(spy.messages["room/door/range"][-1]) == 5
    assert "The sensor failed: IndexError" in node.output
