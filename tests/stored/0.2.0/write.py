"""Writes the folders beside this file. Run it here, with the Python of release 0.2.0."""

import contextlib
import json
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import phimesh

LOSS = {"faults": [{"kind": "loss", "probability": 0.1}], "mixing.kind": "robust"}
BRIEF = {"rounds": 301, "record_every": 60}
FAULTS = [
    {"kind": "freeze", "nodes": [2], "start": 40, "stop": 50},
    {"kind": "crash", "nodes": [3], "start": 100, "stop": 150},
    {"kind": "noise", "sd": 0.01},
    {"kind": "lie", "nodes": [1], "start": 200, "stop": 220},
    {"kind": "sensor", "nodes": [4], "mode": "stuck", "start": 20, "stop": 60},
]
EXPECT = {"expect": {"final_error": 9, "invariants": True}}
SIMPLEX = {"constraint": {"kind": "simplex"}, "method.estimator": "central", "method.start": 0.5}
RUNS = {
    "replays/quartic-faults": ("quartic", BRIEF | {"faults": FAULTS, "mixing.kind": "robust"}),
    "replays/custom-loss": ("custom", BRIEF | LOSS | EXPECT),
    "replays/chargers": ("chargers", BRIEF),
    "replays/simplex": ("quartic", BRIEF | SIMPLEX),
}
for name, (example, keys) in RUNS.items():
    phimesh.simulate(phimesh.Scenario.load(example, keys), name, report=False)

brief = "--set rounds=41 --set record_every=10 --no-report"
for words in (
    "run quartic --processes 1 --out others/run",
    "sim quartic --trials 2 --out others/trials",
):
    subprocess.run([sys.executable, "-m", "phimesh", *f"{words} {brief}".split()], check=True)


def track(out, places, tags, more_sensors="", more_readings=""):
    """Tags that stand still among these sensors, for two seconds."""
    sensors = "".join(f"{name},{x},{y}\n" for name, (x, y) in places.items())
    readings = "".join(
        f"{k / 4},{name},{math.dist(place, at):.3f},{tag}\n"
        for k in range(8)
        for name, place in places.items()
        for tag, at in tags.items()
    )
    truth = "".join(f"{t},{x},{y},{tag}\n" for t in (0, 2) for tag, (x, y) in tags.items())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sensors.csv").write_text(f"sensor,x,y\n{sensors}{more_sensors}")
        Path(folder, "readings.csv").write_text(f"time,sensor,value,tag\n{readings}{more_readings}")
        Path(folder, "truth.csv").write_text(f"time,x,y,tag\n{truth}")
        files = {name: f"{name}.csv" for name in ("sensors", "readings", "truth")}
        keys = {
            **{"rate_hz": 10, "record_every": 5, "method": {"name": "information"}},
            "problem": {"kind": "ranges", **files},
            "constraint": {"kind": "box", "lower": 0, "upper": 5},
        }
        phimesh.simulate(phimesh.Scenario(keys, folder), out, report=False)


PLACES = {"door": (0, 0), "window": (5, 0), "shelf": (5, 4), "desk": (0, 4)}
track("tracker/tags", PLACES, {"keys": (1, 1), "phone": (3, 2)})
# That release dropped "# 3", and took "Total" for a sensor and "kyes" for a tag.
odd = PLACES | {"# 3": (2, 4)}
track("tracker/odd-rows", odd, {"keys": (1, 1)}, "Total,12,12\n", "1,door,1.4,kyes\n,Total,99,\n")

scenario, steps = phimesh.Scenario.load("custom", LOSS | {"rounds": 8}), {"method.step": [0.1, 0.2]}
phimesh.sweep(scenario, steps, 2, "finished-sweep")
shutil.rmtree("finished-sweep/figures")
Path("finished-sweep/report.html").unlink()
with contextlib.suppress(phimesh.RunError):
    phimesh.sweep(scenario, steps, 4, "sweep", progress=lambda n, _: n < 2)

examples = "beacons", "chargers", "custom", "demo", "live", "sparse", "targets", "walk"
settings = {name: phimesh.Scenario.load(name)._built.settings for name in examples}
Path("settings.json").write_text(json.dumps(settings) + "\n")
