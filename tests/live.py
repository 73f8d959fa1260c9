"""Real processes and an outside MQTT client, for tests."""

import csv
import json
import os
import re
import subprocess
import sys
import time
import tomllib
import urllib.request
from collections import defaultdict, deque
from pathlib import Path

import msgpack
import numpy as np
import paho.mqtt.client as paho
from prometheus_client.parser import text_string_to_metric_families

from phimesh.examples.meeting import optimum

ROOT = Path(__file__).parent.parent
PHIMESH = [sys.executable, "-m", "phimesh"]
DEADLINE_SECONDS = 120


def until(condition, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.03)
    return value


def sets(**keys):
    """--set options; a double underscore stands for a dot."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]


def command(*arguments, status=0, env=None, cwd=None):
    done = subprocess.run(
        [*PHIMESH, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=3 * DEADLINE_SECONDS,
        env=os.environ | (env or {}),
        cwd=cwd,
    )
    output = done.stdout + done.stderr
    assert done.returncode == status, output
    assert "Traceback" not in output, output
    return output


class Process(subprocess.Popen):
    def __init__(self, arguments, log, env=None):
        self.log = log
        with log.open("w") as file:
            super().__init__(
                [*map(str, arguments)], stdout=file, stderr=file, env=os.environ | (env or {})
            )

    @property
    def output(self):
        return self.log.read_text()

    def says(self, text):
        until(lambda: text in self.output or self.poll() is not None, repr(text))
        assert text in self.output, self.output

    def ends(self, status=0):
        assert self.wait(DEADLINE_SECONDS) == status, self.output
        assert "Traceback" not in self.output, self.output


class Spy:
    """Another client of the broker. It keeps the latest messages of every topic."""

    def __init__(self, port):
        self.messages = defaultdict(lambda: deque(maxlen=2000))
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = []
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _c, _d, m: self.messages[m.topic].append(m.payload)
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        self.publish = self.client.publish
        until(lambda: subscribed)

    def state(self, network, node):
        heard = self.messages[f"phimesh/{network}/{node}/state"]
        return msgpack.unpackb(heard[-1]) if heard else {"round": -1}

    def json(self, network, node, leaf="estimate"):
        heard = self.messages[f"phimesh/{network}/{node}/{leaf}"]
        return json.loads(heard[-1]) if heard else {}

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def metric(port, name, **labels):
    """The sum of the matching samples, or 0 while the port is closed."""
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=30) as answer:
            text = answer.read().decode()
    except OSError:
        return 0
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def written(folder):
    path = folder / "scenario.toml"
    return tomllib.loads(path.read_text()).get("faults", []) if path.exists() else []


def last_round(folder):
    path = folder / "trajectory.csv"
    rows = path.read_text().splitlines() if path.exists() else []
    return int(rows[-2].split(",")[0]) if len(rows) > 2 else -1


def settled(spy, names, tolerance=0.25):
    """Whether these nodes of the `custom` example are at the optimum of their own costs."""
    estimates = [spy.json("custom", name).get("x", [99, 99]) for name in names]
    return np.linalg.norm(estimates - optimum(0, list(names)), axis=1).max() < tolerance


def blocks(page, language):
    """The fenced code of a page under docs/."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
