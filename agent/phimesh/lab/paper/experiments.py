"""What is run. docs/paper.md lists each setting that the paper leaves open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phimesh.engine.errors import RunError
from phimesh.lab.api import Scenario, simulate, sweep
from phimesh.lab.experiments.sweep import SWEEP_FILES, Case
from phimesh.lab.experiments.tables import write_tables
from phimesh.lab.results.claims import claim
from phimesh.lab.results.stored import load_run
from phimesh.lab.results.stored_run import StoredRun

BASELINES = ("mirror-descent", "gradient-tracking", "pseudoconvex")
TRACKERS = {
    "Algorithm 1, shrinking step": {"name": "zeroth-order", "step": 0.5},
    "Algorithm 1, constant step": {"name": "zeroth-order", "step": 0.04, "schedule": "constant"},
    "Algorithm 2, constant step": {"name": "subgradient", "step": 0.04, "schedule": "constant"},
    "information": {"name": "information"},
}


@dataclass(frozen=True)
class Size:
    quartic_rounds: int
    target_rounds: int
    sparse_rounds: int
    sparse_trials: int
    trials: int
    horizons: Sequence[int]
    losses: Sequence[float]
    loss_rounds: int
    loss_trials: int
    speeds: Sequence[float]
    speed_rounds: int
    speed_trials: int


FULL = Size(
    5000,
    30_000,
    1000,
    100,
    20,
    (300, 1000, 3000, 10_000, 30_000),
    (0, 0.001, 0.01, 0.1, 0.3, 0.5),
    5000,
    6,
    (1, 10, 30, 100, 300),
    3000,
    3,
)
QUICK = Size(1500, 3000, 250, 4, 4, (200, 800, 3200), (0, 0.01, 0.3), 1000, 2, (10, 100), 1200, 1)


@dataclass(frozen=True)
class Outcomes:
    quartic: StoredRun
    targets: StoredRun
    algorithms: list[Case]
    methods: list[Case]
    dimensions: list[Case]
    horizons: list[Case]
    losses: list[Case]
    speeds: list[Case]


def run_experiments(
    folder: Path, size: Size, progress: Callable[[str, int, int], bool]
) -> Outcomes:
    """Each experiment's data goes to its own folder under `folder`."""

    def single(name: str, scenario: Scenario) -> StoredRun:
        if not progress(name, 0, 1):
            raise RunError("stopped before the figures were drawn.")
        simulate(scenario, folder / name, report=False)
        return load_run(folder / name)

    def grid(
        name: str, scenario: Scenario, vary: Mapping[str, Sequence[Any]], trials: int
    ) -> list[Case]:
        cases = sweep(scenario, vary, trials, progress=lambda *count: progress(name, *count))
        claim(folder / name, SWEEP_FILES, (), force=False)
        write_tables(folder / name, cases)
        return cases

    quartic = Scenario.load("quartic", {"rounds": size.quartic_rounds})
    targets = Scenario.load("targets", {"rounds": size.target_rounds})
    sparse = Scenario.load("sparse", {"rounds": size.sparse_rounds})
    lossy = quartic.having(
        {"rounds": size.loss_rounds, "faults.0.kind": "loss", "faults.0.probability": 0}
    )
    methods = grid(
        "example-3-methods",
        sparse,
        {"method.name": ("zeroth-order", *BASELINES)},
        size.sparse_trials,
    )
    smaller, larger = grid(
        "example-3-dimensions", sparse, {"problem.dimension": (6, 10)}, size.sparse_trials
    )
    return Outcomes(
        quartic=single("example-1", quartic),
        targets=single("example-2", targets),
        algorithms=grid(
            "example-1-algorithms",
            quartic,
            {"method.name": ("zeroth-order", "subgradient")},
            size.trials,
        ),
        methods=methods,
        dimensions=[smaller, Case({"problem.dimension": 8}, methods[0].trials), larger],
        horizons=grid(
            "horizon",
            quartic.having({"method.schedule": "theorem"}),
            {"rounds": size.horizons},
            size.trials,
        ),
        losses=grid(
            "loss",
            lossy,
            {"mixing.kind": ("plain", "robust"), "faults.0.probability": size.losses},
            size.loss_trials,
        ),
        speeds=grid(
            "speed",
            targets.having({"rounds": size.speed_rounds}),
            {"method": list(TRACKERS.values()), "problem.speed": size.speeds},
            size.speed_trials,
        ),
    )
