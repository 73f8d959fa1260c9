"""Writes the folders beside this file. Run it here, with the Python of release 0.4.0."""

import contextlib
import json
import math
import random
import subprocess
import sys
import time
from pathlib import Path

import paho.mqtt.client as paho
from phimesh.inputs.source import example_names
from phimesh.launch.private_broker import PrivateBroker

import phimesh

LOSS = {"faults": [{"kind": "loss", "probability": 0.1}], "mixing.kind": "robust"}
STATIONS = {
    "living_room": (1.5, 0.3),
    "kitchen": (7.5, 0.3),
    "bedroom": (2, 7.7),
    "office": (7, 7.7),
}

scenario = phimesh.Scenario.load("demo", {"rounds": 121, "record_every": 60})
phimesh.simulate(scenario, "replays/demo", report=False)

keys = {"rounds": 61, "record_every": 30, "method.name": "trust-region"}
phimesh.simulate(phimesh.Scenario.load("custom", keys), "others/trust-region", report=False)

zones = [
    {"name": "west", "polygon": [[0, 0], [2, 0], [2, 5], [0, 5]], "floor": "ground"},
    {"name": "east", "polygon": [[2, 0], [5, 0], [5, 5], [2, 5]], "floor": "ground"},
]
scenario = phimesh.Scenario.load(Path("../0.2.0/tracker/tags"), {"zones": zones})
phimesh.simulate(scenario, "tracker/zones", report=False)

with contextlib.suppress(phimesh.RunError):
    scenario = phimesh.Scenario.load("custom", LOSS | {"rounds": 8})
    steps = {"method.step": [0.1, 0.2]}
    phimesh.sweep(scenario, steps, 4, "sweep", progress=lambda done, _: done < 2)

built = {name: phimesh.Scenario.load(name)._built for name in example_names()}
told = {name: {"scenario": b.fingerprint, "settings": b.settings} for name, b in built.items()}
Path("statuses.json").write_text(json.dumps(told) + "\n")

# A phone lies in the kitchen for a minute, while the service keeps its state and the readings.
with PrivateBroker() as broker:
    words = f"serve home --broker {broker.address} --state service --record service"
    service = subprocess.Popen([sys.executable, "-m", "phimesh", *words.split()])
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    rng = random.Random(0)
    for _ in range(60):
        for station, at in STATIONS.items():
            rssi = -58 - 26 * math.log10(math.dist(at, (7.2, 1.6))) + rng.gauss(0, 2)
            payload = json.dumps({"rssi": round(rssi, 1)})
            client.publish(f"espresense/devices/phone:kim/{station}", payload)
        time.sleep(1)
    service.terminate()
    service.wait()
