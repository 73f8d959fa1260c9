"""Single measurements of phimesh, taken from outside as a user would."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
import psutil

from phimesh.deploy.launch.private_broker import PrivateBroker, free_port

PHIMESH = [sys.executable, "-m", "phimesh"]
MEBIBYTE = 2**20


def sets(keys: Mapping[str, object]) -> list[str]:
    return [f"--set={key}={value}" for key, value in keys.items()]


@dataclass(frozen=True)
class Outcome:
    seconds: float
    """Of the whole command, with its start-up and its report."""
    mebibytes: float
    """The most that any one of its processes held."""
    summary: dict[str, Any]
    """Empty for a sweep."""


@dataclass(frozen=True)
class Subject:
    """The phimesh that `python` imports, and a broker for it."""

    python: Path
    broker: PrivateBroker

    def finish(self, *arguments: str) -> Outcome:
        """Run a command into a fresh folder."""
        with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
            command = [str(self.python), "-m", "phimesh", *arguments, "--out", out]
            started = time.perf_counter()
            with subprocess.Popen(command, stdout=log, stderr=log) as process:
                _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - started
            if status:
                log.seek(0)
                sys.exit(f"{' '.join(command)} failed:\n{log.read()[-2000:]}")
            file = Path(out) / "summary.json"
            summary = json.loads(file.read_text()) if file.exists() else {}
        unit = 1 if sys.platform == "darwin" else 1024
        return Outcome(seconds, usage.ru_maxrss * unit / MEBIBYTE, summary)

    def run(self, scenario: str, keys: Mapping[str, object]) -> dict[str, Any]:
        address = str(self.broker.address)
        return self.finish("run", scenario, *sets(keys), "--broker", address).summary

    @contextlib.contextmanager
    def agent(self, scenario: str, *options: str) -> Iterator[psutil.Popen]:
        address = "--broker", str(self.broker.address), "--metrics-port", str(free_port())
        command = [str(self.python), "-m", "phimesh", "node", scenario, *address, *options]
        process = psutil.Popen(command, stderr=subprocess.DEVNULL)
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
            process.wait()


def sweep_seconds(subject: Subject, keys: Mapping[str, object]) -> float:
    """Eighty trials of the paper's Example I, at two rates of loss."""
    keys = {"rounds": 3000, "faults.0.kind": "loss", **keys}
    grid = "--vary=faults.0.probability=0.1,0.3", "--trials=40"
    return subject.finish("sweep", "quartic", *sets(keys), *grid).seconds


def lockstep(subject: Subject, keys: Mapping[str, object]) -> float:
    """Rounds a second of the paper's Example II, with robust mixing."""
    return float(subject.run("targets", {"mixing.kind": "robust", **keys})["rounds_per_second"])


def simulated(subject: Subject, keys: Mapping[str, object]) -> float:
    """Node updates a second of the same example in `sim`, scoring and writing included."""
    keys = {"rounds": 5000, "mixing.kind": "robust", **keys}
    summary = subject.finish("sim", "targets", *sets(keys)).summary
    return float(len(summary["nodes"]) * summary["rounds_per_second"])


def _three_links_each(nodes: int, rounds: int) -> dict[str, object]:
    network = f'{{nodes={nodes},topology="random",degree=3,period=1}}'
    return {"rounds": rounds, "problem": '{kind="targets"}', "network": network}


def updates_at_scale(subject: Subject, nodes: int) -> float:
    return nodes * lockstep(subject, _three_links_each(nodes, 50_000 // nodes))


def missed_ticks(subject: Subject, rounds: int) -> float:
    nodes = subject.run("testbed", {"rounds": rounds})["nodes"].values()
    return float(max(node["missed_ticks"] for node in nodes))


@contextlib.contextmanager
def _listening(broker: PrivateBroker, topic: str) -> Iterator[list[tuple[float, int]]]:
    """The time and size of each message."""
    heard: list[tuple[float, int]] = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)  # type: ignore[attr-defined]
    client.on_message = lambda _c, _d, m: heard.append((time.perf_counter(), len(m.payload)))
    client.connect("127.0.0.1", broker.port)
    client.subscribe(topic)
    client.loop_start()
    try:
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def seconds_to_ready(subject: Subject) -> float:
    """From starting the process to its first broadcast."""
    with _listening(subject.broker, "phimesh/testbed/1/state") as heard:
        started = time.perf_counter()
        with subject.agent("testbed", "--id=1") as process:
            while not heard and process.poll() is None:
                time.sleep(0.005)
        return heard[0][0] - started


def agent_mebibytes(subject: Subject, rounds: int) -> float:
    """The most that an agent holds in lockstep with one neighbour, while it serves metrics."""
    keys = sets({"rounds": rounds, "network": "{nodes=2}", "mixing.kind": "robust"})
    most = 0
    with (
        subject.agent("quartic", "--id=1", *keys) as first,
        subject.agent("quartic", "--id=2", *keys),
    ):
        with contextlib.suppress(psutil.Error):
            while first.poll() is None:
                most = max(most, first.memory_info().rss)
                time.sleep(0.25)
        if first.wait():
            sys.exit("The agent whose memory was to be measured has failed.")
    return float(most / MEBIBYTE)


def message_bytes(subject: Subject) -> float:
    """A state message's size, with three links a node and m = 6."""
    with _listening(subject.broker, "phimesh/targets/10/state") as heard:
        lockstep(subject, _three_links_each(50, 400))
    return heard[-1][1]


def broker_microseconds(subject: Subject) -> float:
    """The broker's processor time for one such message and its three deliveries."""
    nodes = 50
    rounds = 400
    (server,) = (child for child in psutil.Process().children() if child.name() == "mosquitto")
    before = sum(server.cpu_times()[:2])
    lockstep(subject, _three_links_each(nodes, rounds))
    return float(1e6 * (sum(server.cpu_times()[:2]) - before) / (nodes * rounds))
