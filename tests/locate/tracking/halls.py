"""The tracker in drawn halls that go wrong, perhaps beside another commit.

    python -m tests.tracking.halls [--seeds 5] [--first 1] [--against COMMIT] [TROUBLE ...]

A seed draws the hall, its 4 to 8 range sensors, their rate and noise, and a walk with stops.
"""

import argparse
import json
import logging
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import environments
from tests.building import built_from
from tests.locate.installations import Installation, Outcome

SECONDS, SETTLED_SECONDS = 120, 60
SPOTS = (0, 0), (1, 0), (1, 1), (0, 1), (0.5, 1), (0.5, 0), (1, 0.5), (0, 0.5)
SPAN = {"start": 1200, "stop": 1600}
FAULTS = {
    "pause": {"kind": "pause", "nodes": ["b"], **SPAN},
    "partition": {"kind": "partition", "groups": [["a", "b"]], **SPAN},
    "delay": {"kind": "delay", "rounds": 50, "jitter": 20, **SPAN},
    "loss": {"kind": "loss", "probability": 0.9, **SPAN},
}
TROUBLES = "sound", "mistyped", "paced", "moved", "swapped", *FAULTS


def hall(seed: int, trouble: str) -> Installation:
    rng = np.random.default_rng([seed, 2718])
    size = rng.uniform(7, 20) * np.array([1, rng.uniform(0.6, 0.9)])
    spots = np.abs(SPOTS - rng.uniform(0, 0.08, (8, 2)))[: rng.choice([4, 4, 5, 6, 8])]
    anchors = dict(zip("abcdefgh", spots, strict=False))
    stops = rng.uniform(0.1, 0.9, (100, 2)).repeat(2, axis=0)
    legs = np.linalg.norm(np.diff(stops, axis=0) * size, axis=1) / rng.uniform(0.6, 1.4)
    times = np.cumsum([0, *legs + (legs == 0) * rng.exponential(2, len(legs))])
    turn, victim = rng.uniform(0, 2 * np.pi), rng.choice(list(anchors))
    shove = rng.uniform(1, 2.5) * np.array([np.cos(turn), np.sin(turn)])
    apart = (spots[1] - spots[0]) * size
    errors = {
        "mistyped": {victim: shove},
        "paced": {name: rng.normal(0, 0.3, 2) for name in anchors},
        "swapped": {"a": apart, "b": -apart},
    }
    return Installation(
        size=tuple(size.tolist()),
        anchors=anchors,
        path=lambda t: [np.interp(t, times, axis) for axis in stops.T],
        seconds=SECONDS,
        hz=rng.choice([2, 3, 5, 10]),
        noise=rng.uniform(0.04, 0.15),
        seed=seed,
        carried=lambda t, name: shove * (trouble == "moved" and name == victim and t > 50),
        mistyped=errors.get(trouble, {}),
    )


def measure(python: Path, seed: int, trouble: str, ours: bool) -> list[float]:
    """RMSE, the shares that mislead and are flagged, a message's bytes, and processor seconds."""
    keys: dict[str, object] = {"faults": [FAULTS[trouble]] if trouble in FAULTS else []}
    if trouble == "paced" and ours:
        keys["problem.position_sd"] = 0.3
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scenario = hall(seed, trouble).write(folder, keys)
        stated = built_from(scenario).spec.model_dump(exclude_unset=True, mode="json")
        (folder / "hall.toml").write_text("")
        sets = [f"--set={key}={_toml(value)}" for key, value in stated.items()]
        command = python, "-m", "phimesh", "sim", "hall.toml", "--out=run", "--no-report", *sets
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        outcome = Outcome(scenario, folder / "run", simulate=False)
    sent = outcome.summary["messages"]
    shares = outcome.misleading, outcome.flagged.mean()
    return [outcome.rmse(SETTLED_SECONDS), *shares, sent["bytes"] / sent["sent"], seconds]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_toml(item)}" for key, item in value.items()) + "}"
    return f"[{','.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("troubles", nargs="*", metavar="TROUBLE", help=", ".join(TROUBLES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    if unknown := set(arguments.troubles) - set(TROUBLES):
        parser.error(f"there is no trouble {unknown.pop()!r}; choose from {', '.join(TROUBLES)}")
    pythons = {"": Path(sys.executable)}
    if arguments.against:
        pythons[f", {arguments.against}"] = environments.of_commit(arguments.against)
    logging.disable()
    print("| Hall | Median RMSE | Misleads: mean, worst | Median flagged | Bytes | Seconds |")
    print("|---|---|---|---|---|---|")
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    for trouble in arguments.troubles or TROUBLES:
        for label, python in pythons.items():
            runs = [measure(python, seed, trouble, not label) for seed in seeds]
            rmse, misled, flagged, size, seconds = np.transpose(runs)
            print(
                f"| {trouble}{label} | {np.median(rmse):.2f} m "
                f"| {misled.mean():.1%}, {misled.max():.1%} | {np.median(flagged):.0%} "
                f"| {size.mean():.0f} | {seconds.mean():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
