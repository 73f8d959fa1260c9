"""`information` beside a central filter, on recordings and on variations of them.

    python -m benchmarks.tracking SCENARIO... [--variations] [--set KEY=VALUE]

Each scenario is a `ranges` or `rssi` recording of one tag, with truth. The variations keep the
defaults from fitting one recording: it is played backwards, at twice the speed, and with every
other sensor silent.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from benchmarks import central_filter
from phimesh.engine.core.arrays import Array
from phimesh.engine.inputs.source import parse_assignments
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.results.record import Record
from phimesh.lab.sim.single import simulate_into
from phimesh.locate.results.sensing import sensing_of
from phimesh.locate.sensors.problem import Sensors

MIN_SENSORS = 4


def _retimed(problem: Sensors, start: float, pace: float) -> Sensors:
    def retime(times: Array, values: Array) -> tuple[Array, Array]:
        moved = (times - start) / pace
        order = moved.argsort(kind="stable")
        return moved[order], values[order]

    assert problem.recordings and problem.tracks and problem.rounds
    recordings = [retime(*series) for series in problem.recordings]
    rounds = int(problem.rounds / abs(pace))
    return replace(
        problem, recordings=recordings, tracks=[retime(*problem.tracks[0])], rounds=rounds
    )


def variations(problem: Sensors) -> Iterator[tuple[str, Sensors]]:
    assert problem.recordings and problem.tracks
    yield "as recorded", problem
    end = max(problem.tracks[0][0][-1], *(times[-1] for times, _ in problem.recordings))
    yield "backwards", _retimed(problem, end, -1)
    yield "twice as fast", _retimed(problem, 0, 2)
    if len(problem.models) >= 2 * MIN_SENSORS:
        kept = [(t[:0], v[:0]) if k % 2 else (t, v) for k, (t, v) in enumerate(problem.recordings)]
        yield "half the sensors", replace(problem, recordings=kept)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--variations", action="store_true")
    arguments = parser.parse_args()
    overrides = {"method.name": "information", **parse_assignments(arguments.set)}
    print("| Recording | Worst node | Flagged | Central EKF | With offsets | Weighted centroid |")
    print("|---|---|---|---|---|---|")
    for path in arguments.scenarios:
        built = RawScenario.read(path).having(overrides).build()
        assert isinstance(built.problem, Sensors)
        for name, problem in islice(variations(built.problem), None if arguments.variations else 1):
            built.problem = problem
            built.rounds = problem.rounds
            record = Record(built)
            simulate_into(record)
            ours = record.scorer.rmse.max()
            plain, calibrated = (central_filter.rmse(problem, offsets) for offsets in (False, True))
            flagged = sensing_of(record).summary()["flagged"]
            figures = f"{ours:.3f} m | {flagged:.1%} | {plain:.3f} m | {calibrated:.3f} m | "
            if built.spec.problem.kind == "rssi":
                figures += f"{central_filter.centroid_rmse(problem):.3f} m"
            print(f"| {path.stem}, {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
