"""What the tracker takes of a machine: `python -m benchmarks.tracker_cost`.

With `--against COMMIT`, the processor time is measured for that commit too.
"""

import argparse
import contextlib
import json
import math
import resource
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from subprocess import DEVNULL, run

import numpy as np
import psutil

from benchmarks import environments
from benchmarks.measures import MEBIBYTE, PHIMESH

ANCHORS = {"a": (0, 0), "b": (9, 0), "c": (9, 6), "d": (0, 6)}


SCENARIO = """
rate_hz = 20
timing = "clocked"
problem = { kind = "ranges", sensors = "sensors.csv", readings = "readings.csv" }
constraint = { kind = "box", lower = 0, upper = [9, 6] }
method = { name = "information" }
"""
SECONDS = 60
LOADS = (1, 5, "rounds"), (1, 5, "agents"), (10, 1, "agents")


def room(folder: Path, tags: int, hz: int) -> None:
    """Tags that go round in a circle. No two readings come at the same time."""
    rng = np.random.default_rng(0)
    readings = ["time,sensor,tag,value"]
    for tag, (name, anchor) in product(range(tags), ANCHORS.items()):
        for t in np.arange(rng.random() / hz, SECONDS, 1 / hz):
            place = 4.5 + 2 * math.cos(0.3 * t + tag), 3 + 2 * math.sin(0.3 * t + tag)
            readings.append(f"{t},{name},tag{tag},{rng.normal(math.dist(place, anchor), 0.08):.3f}")
    sensors = ["sensor,x,y", *(f"{name},{x},{y}" for name, (x, y) in ANCHORS.items())]
    (folder / "readings.csv").write_text("\n".join(readings))
    (folder / "sensors.csv").write_text("\n".join(sensors))
    (folder / "room.toml").write_text(SCENARIO)


def cost(python: Path, tags: int, hz: int, engine: str) -> tuple[float, float]:
    """The processor's seconds, and a message's bytes. Agents encode and check their messages."""
    command = (
        python,
        "-m",
        "phimesh",
        "sim",
        "room.toml",
        f"--engine={engine}",
        "--out=run",
        "--no-report",
    )
    with tempfile.TemporaryDirectory() as folder:
        room(Path(folder), tags, hz)
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        run(command, cwd=folder, check=True, capture_output=True)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        sent = json.loads(Path(folder, "run/summary.json").read_text())["messages"]
    return seconds, sent["bytes"] / sent["sent"]


def at_100_hz() -> tuple[int, float]:
    """The most ticks that any process of `run walk` misses, and the most memory that one holds."""
    most = 0
    with tempfile.TemporaryDirectory() as folder:
        command = "run", "walk", "--set=timing=clocked", "--no-report", "--out", folder
        parent = psutil.Popen([*PHIMESH, *command], stdout=DEVNULL, stderr=DEVNULL)
        while parent.poll() is None:
            with contextlib.suppress(psutil.Error):
                most = max([most, *(child.memory_info().rss for child in parent.children())])
            time.sleep(0.5)
        nodes = json.loads(Path(folder, "summary.json").read_text())["nodes"].values()
    return max(node["missed_ticks"] for node in nodes), most / MEBIBYTE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    commit = parser.parse_args().against
    pythons = {"this tree": Path(sys.executable)}
    if commit:
        pythons[commit] = environments.of_commit(commit)
    missed, mebibytes = at_100_hz()
    print(f"One tag at 100 Hz: {missed} missed ticks, {mebibytes:.1f} MiB")
    for (tags, hz, engine), (name, python) in product(LOADS, pythons.items()):
        seconds, size = np.median([cost(python, tags, hz, engine) for _ in range(3)], axis=0)
        print(f"{tags} tags at {hz} Hz, {engine}, {name}: {seconds:.1f} s, {size:.0f} bytes")


if __name__ == "__main__":
    main()
