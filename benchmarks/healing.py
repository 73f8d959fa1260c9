"""How real `phimesh node` processes heal: the table in docs/faults.md.

    python -m benchmarks.healing [ROW ...]

The rows are forged, frozen, restarted, device and total.
"""

import contextlib
import csv
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import paho.mqtt.client as paho
import tomli_w
from paho.mqtt.enums import CallbackAPIVersion

from phimesh.deploy.launch.private_broker import PrivateBroker
from tests import centres

PHIMESH = [sys.executable, "-m", "phimesh"]
CLOCKED = {"timing": "clocked", "rate_hz": 50}
Fields = dict[str, Any]


class Network:
    """Processes on the costs of `tests.centres`, and a client that hears and forges states."""

    def __init__(self, folder: Path, broker: PrivateBroker, keys: Fields) -> None:
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.states: dict[str, Fields] = {}
        self.largest_phi = 0.0
        self.forge: Callable[[str, Fields], None] | None = None
        self.folder = folder
        self._address = str(broker.address)
        scenario = {
            "problem": {"kind": "python", "cost": f"{centres.__file__}:cost", "dimension": 2},
            "constraint": {"kind": "box", "lower": -10, "upper": 10},
            "network": {"nodes": 8, "graphs": centres.GRAPHS},
            "method": {"schedule": "constant", "step": 0.01},
        }
        (folder / "centres.toml").write_text(tomli_w.dumps(scenario | keys))
        self.client = paho.Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _client, _data, message: self._hear(message)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe("phimesh/centres/+/state")
        self.client.loop_start()

    def _hear(self, message: paho.MQTTMessage) -> None:
        name = message.topic.split("/")[2]
        fields = msgpack.unpackb(message.payload)
        self.states[name] = fields
        self.largest_phi = max(self.largest_phi, fields["phi"])
        if self.forge:
            self.forge(name, fields)

    def send(self, name: str, fields: Fields) -> None:
        self.client.publish(f"phimesh/centres/{name}/state", msgpack.packb(fields))

    def start(self, names: str) -> None:
        for name in names:
            command = ["node", "centres.toml", "--id", name, "--broker", self._address]
            with (self.folder / f"{name}.log").open("ab") as log:
                self.processes[name] = subprocess.Popen(
                    [*PHIMESH, *command], cwd=self.folder, stderr=log
                )

    def reach(self, t: int, names: str) -> None:
        while any(self.states.get(name, {"round": -1})["round"] < t for name in names):
            time.sleep(0.01)

    def distance(self, names: str, after: float, seconds: float) -> float:
        """The nodes' mean distance from their optimum, over a span that begins `after` from now."""
        time.sleep(after)
        optimum = np.mean([centres.HOMES[name] for name in names], axis=0)
        samples = []
        for _ in range(30):
            time.sleep(seconds / 30)
            samples += [np.linalg.norm(self.states[name]["x"] - optimum) for name in names]
        return float(np.mean(samples))


@contextlib.contextmanager
def running(names: str, **keys: Any) -> Iterator[Network]:
    with tempfile.TemporaryDirectory() as folder, PrivateBroker() as broker:
        network = Network(Path(folder), broker, keys)
        try:
            network.start(names)
            yield network
        finally:
            network.client.loop_stop()
            for process in network.processes.values():
                process.kill()
                process.wait()


def forged() -> Iterator[tuple[str, float]]:
    errors = {"`sum` is 1e50": [1e50] * 3, "1e5 off in x": [0, 1e5, 0], "300 in φ": [300, 0, 0]}
    with running("12345678", **CLOCKED) as network:
        network.reach(500, "12345678")
        yield "Before any fault", network.distance("12345678", 5, 3)
        for words, error in errors.items():

            def forge(name: str, last: Fields, error: Any = error) -> None:
                if name == "3":  # the next message of this stream is two rounds on
                    network.forge = None
                    total = np.add(last["sum"], error).tolist()
                    later = {"round": last["round"] + 2, "age": last["age"] + 2}
                    network.send(name, last | later | {"count": last["count"] + 1, "sum": total})

            network.forge = forge
            yield f"5 to 8 s after one forged message: {words}", network.distance("12345678", 5, 3)


def frozen() -> Iterator[tuple[str, float]]:
    with running("12345678", **CLOCKED) as network:
        network.reach(700, "12345678")
        network.processes["3"].send_signal(signal.SIGSTOP)
        yield "4 to 7 s after SIGSTOP of node 3", network.distance("1245678", 4, 3)
        network.processes["3"].send_signal(signal.SIGCONT)
        yield "8 s after its SIGCONT", network.distance("12345678", 7.5, 1)


def restarted() -> Iterator[tuple[str, float]]:
    with running("12345", network={"nodes": 5, "topology": "ring", "degree": 3}) as network:
        for _ in range(5):
            network.reach(max((s["round"] for s in network.states.values()), default=0) + 400, "12")
            for name in "12":
                network.processes[name].kill()
                network.processes[name].wait()
            network.start("12")
            lives = {name: network.states[name]["run"] for name in "12"}
            while any(network.states[name]["run"] == run for name, run in lives.items()):
                time.sleep(0.01)
        network.reach(network.states["5"]["round"] + 400, "12345")
        yield "Largest φ, over five restarts of two neighbours in lockstep", network.largest_phi


def device() -> Iterator[tuple[str, float]]:
    with running("1", **CLOCKED, network={"nodes": 2}, mixing={"kind": "plain"}) as network:
        network.reach(1, "1")
        for t in [*range(300), *range(250)]:
            network.send("2", {"v": 1, "round": t, "phi": 1, "x": [9, 9]})
            time.sleep(0.02)
        network.processes["1"].terminate()
        network.processes["1"].wait()
        last_words = (network.folder / "1.log").read_text().splitlines()[-1]
        dropped = last_words.partition("messages dropped: ")[2].split()
        yield "Of a device's 250 messages after a restart, those refused", int((dropped or "0")[0])


def total() -> Iterator[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--set=rate_hz=50", "--set=rounds=1000", "--out", folder]
        subprocess.run([*PHIMESH, "run", "demo", *options], check=True, capture_output=True)
        n = len(json.loads(Path(folder, "summary.json").read_text())["nodes"])
        totals: dict[str, float] = defaultdict(float)
        with Path(folder, "trajectory.csv").open() as file:
            for row in csv.DictReader(file):
                totals[row["round"]] += float(row["phi"])
        distances = [100 * abs(phi / n - 1) for phi in totals.values()]
        yield "`run demo` at 50 Hz: median distance of Σφ from n, in %", float(np.median(distances))


def main(chosen: Sequence[str]) -> None:
    print("| Case | Figure |\n|---|---|")
    for row in (forged, frozen, restarted, device, total):
        if row.__name__ in chosen or not chosen:
            for words, figure in row():
                print(f"| {words} | {figure:.3g} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
