"""Writes the folders beside this file. Run it here, with the Python of release 0.3.0."""

import contextlib
from pathlib import Path

import phimesh

waypoints = {"nodes": 5, "topology": "radio", "range": 0.7, "positions": "waypoints"}
for name, example, keys in ("liars", "liars", {}), ("waypoints", "custom", {"network": waypoints}):
    scenario = phimesh.Scenario.load(example, {"rounds": 121, "record_every": 60, **keys})
    phimesh.simulate(scenario, f"replays/{name}", report=False)

scenario = phimesh.Scenario.load(Path("../0.2.0/tracker/tags"), {"problem.position_sd": 0.1})
phimesh.simulate(scenario, "tracker/paced", report=False)

keys = {"rounds": 8, "mixing.kind": "robust", "faults": [{"kind": "loss", "probability": 0.1}]}
with contextlib.suppress(phimesh.RunError):
    scenario, steps = phimesh.Scenario.load("custom", keys), {"method.step": [0.1, 0.2]}
    phimesh.sweep(scenario, steps, 4, "sweep", progress=lambda done, _: done < 2)
