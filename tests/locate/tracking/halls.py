"""The tracker in drawn halls that go wrong.

    python -m tests.locate.tracking.halls [--seeds 5] [--first 1] [TROUBLE ...]

A seed draws the hall, its 4 to 8 range sensors, their rate and noise, and a walk with stops.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np

from tests.locate.installations import Installation

SECONDS = 120
SETTLED_SECONDS = 60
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


def measure(seed: int, trouble: str) -> list[float]:
    """RMSE, the shares that mislead and are flagged, and a message's bytes."""
    keys: dict[str, object] = {"faults": [FAULTS[trouble]] if trouble in FAULTS else []}
    if trouble == "paced":
        keys["problem.position_sd"] = 0.3
    with tempfile.TemporaryDirectory() as folder:
        outcome = hall(seed, trouble).track(Path(folder), keys)
    sent = outcome.summary["messages"]
    shares = outcome.misleading, outcome.flagged.mean()
    return [outcome.rmse(SETTLED_SECONDS), *shares, sent["bytes"] / sent["sent"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("troubles", nargs="*", metavar="TROUBLE", help=", ".join(TROUBLES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.troubles) - set(TROUBLES):
        parser.error(f"there is no trouble {unknown.pop()!r}; choose from {', '.join(TROUBLES)}")
    logging.disable()
    print("| Hall | Median RMSE | Each | Misleads: mean, worst | Median flagged | Bytes |")
    print("|---|---|---|---|---|---|")
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    for trouble in arguments.troubles or TROUBLES:
        rmse, misled, flagged, size = np.transpose([measure(seed, trouble) for seed in seeds])
        each = ", ".join(f"{one:.3f}" for one in rmse)
        print(
            f"| {trouble} | {np.median(rmse):.2f} m | {each} | {misled.mean():.2%}, "
            f"{misled.max():.2%} | {np.median(flagged):.0%} | {size.mean():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
