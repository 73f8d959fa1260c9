"""The tables in docs/plants.md: `python -m benchmarks.plants [PLANT ...]`."""

import argparse
import logging
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import median
from typing import Any

import numpy as np

import phimesh
from benchmarks.plant_libraries import LIBRARIES
from benchmarks.plant_models import KINDS, Rig, draw
from phimesh.engine.core.arrays import Array

ROUNDS = 4000
EARLY_ROUNDS = 1000
FAULTY_ROUNDS = 1000, 1500
LIBRARY_ROUNDS = 1200
# SPSA's probe, as a share of the range, and its step, for a total scaled to a possible gain of 1.
TUNINGS = list(product((0.01, 0.02, 0.04, 0.08), [*np.geomspace(1e-4, 0.3, 8).tolist(), 1, 3]))
# A library takes a hundred times longer over a round.
FEW_TUNINGS = [(0.02, 0.01), (0.04, 0.003), (0.04, 0.03)]


def faults(nodes: int) -> dict[str, dict[str, Any]]:
    start, stop = FAULTY_ROUNDS
    halves = [half.tolist() for half in np.array_split(np.arange(nodes) + 1, 2)]
    return {
        "loss": {"kind": "loss", "probability": 0.3},
        "crash": {"kind": "crash", "nodes": [2], "start": start, "stop": stop},
        "partition": {"kind": "partition", "groups": halves, "start": start, "stop": stop},
    }


def spsa(rig: Rig, rounds: int, probe: float, step: float) -> float:
    """Spall's method, with all readings and actuators in one place. Gives the second half's gain.

    Its gains are constant, as most of these optima move.
    """
    draws = np.random.default_rng(rig.seed)
    span = rig.upper - rig.lower
    scale = rig.cost_unit * rig.possible(0)

    def total(t: int, shares: Array) -> float:
        x = rig.lower + shares * span
        return float(rig.measure(t, (x.round() if rig.whole else x) * rig.setting_unit).sum())

    centre = (rig.safe - rig.lower) / span
    for t in range(0, rounds, 2):
        centre = np.clip(centre, probe, 1 - probe)
        signs = draws.choice([-1.0, 1.0], len(span))
        rise = total(t, centre + probe * signs) - total(t + 1, centre - probe * signs)
        centre -= step * rise / (2 * probe * scale) * signs
    return rig.gain(rounds // 2, rounds)


def best_spsa(rigs: Sequence[Rig], rounds: int, tunings: Sequence[tuple[float, float]]) -> str:
    """It is tuned on the very seeds that it is scored on."""
    gains = {one: median(spsa(rig, rounds, *one) for rig in rigs) for one in tunings}
    probe, step = max(gains, key=gains.__getitem__)
    return f"{gains[probe, step]:.3f} (probe {probe:g}, step {step:.1g})"


def seek(rig: Rig, rounds: int, **keys: Any) -> Rig:
    if diagnosis := phimesh.simulate(rig.scenario(rounds, **keys)).summary["diagnosis"]:
        print(f"seed {rig.seed} has the diagnosis {diagnosis}")
    return rig


def plain_cells(rigs: Sequence[Rig], rounds: int) -> Iterator[str]:
    late = [seek(rig, rounds).gain(rounds // 2, rounds) for rig in rigs]
    yield f"{median(late):.3f} (least {min(late):.3f})"
    yield f"{median(rig.gain(0, EARLY_ROUNDS) for rig in rigs):.2f}"
    yield best_spsa(rigs, rounds, TUNINGS if rounds == ROUNDS else FEW_TUNINGS)


def faulty_cells(rigs: Sequence[Rig], rounds: int) -> Iterator[str]:
    for fault in faults(rigs[0].noise.shape[1]).values():
        late = median(seek(rig, rounds, faults=[fault]).gain(rounds // 2, rounds) for rig in rigs)
        yield f"{late:.3f} ({median(rig.gain(*FAULTY_ROUNDS) for rig in rigs):.2f} during)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=[*KINDS], help=f"of {[*KINDS, *LIBRARIES]}")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--faults", action="store_true", help="the table with faults")
    asked = parser.parse_args()
    if unknown := set(asked.plants) - {*KINDS, *LIBRARIES}:
        parser.error(f"there is no plant {min(unknown)!r}")
    logging.getLogger("phimesh").setLevel(logging.ERROR)
    headings = ["Second half", "First 1,000 rounds", "SPSA, second half"]
    if asked.faults:
        headings = ["30% loss", "A crash", "A partition"]
    print(f"| Plant | {' | '.join(headings)} |\n|---|---|---|---|")
    for name in asked.plants:
        rigs = [draw(name, s) if name in KINDS else LIBRARIES[name](s) for s in asked.seeds]
        rounds = ROUNDS if name in KINDS or asked.faults else LIBRARY_ROUNDS
        cells = faulty_cells(rigs, rounds) if asked.faults else plain_cells(rigs, rounds)
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
