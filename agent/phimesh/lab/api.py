"""Scenarios, simulations and sweeps, for programs."""

import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from phimesh.engine.inputs.graph_objects import with_link_lists
from phimesh.engine.inputs.source import plain
from phimesh.engine.scenario.bundle import as_recorded
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.advice.warnings import advice
from phimesh.lab.experiments.chaos.attempt import Schedule
from phimesh.lab.experiments.chaos.findings import write_findings
from phimesh.lab.experiments.chaos.search import ChaosSearch
from phimesh.lab.experiments.cluster import workers_at
from phimesh.lab.experiments.naming import Names
from phimesh.lab.experiments.sweep import Progress, Sweep
from phimesh.lab.experiments.tables import write_tables
from phimesh.lab.outcomes import Cases, Result
from phimesh.lab.results.claims import hold
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Trajectory
from phimesh.lab.sim.driver import Simulation, horizon
from phimesh.lab.sim.engines import Engine, engine_named
from phimesh.lab.sim.single import simulate_into

PathLike = str | os.PathLike[str]
log = logging.getLogger("phimesh")


def _as_in_a_file(overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {key: with_link_lists(value, key) for key, value in overrides.items()}


class Scenario:
    """A checked scenario. Anything wrong with it raises `InputError`."""

    def __init__(self, keys: Mapping[str, Any], folder: PathLike = ".") -> None:
        """Build one from the keys of a scenario file. Paths are relative to `folder`.

        Where a file would say `"file.py:name"`, the callable or class itself may be given.
        `network.graphs` may hold networkx graphs.
        """
        keys = {"name": "scenario", **plain(with_link_lists(keys))}
        self._built = RawScenario(keys, Path(folder).resolve(), "scenario").build()

    @classmethod
    def load(cls, source: PathLike, overrides: Mapping[str, Any] | None = None) -> Self:
        """Read a TOML file or a bundled example. `overrides` has dotted keys, as `--set` does."""
        return cls._of(RawScenario.read(source).having(_as_in_a_file(overrides or {})))

    def having(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with some dotted keys changed."""
        return self._of(self._built.raw.having(_as_in_a_file(overrides)))

    @classmethod
    def _of(cls, raw: RawScenario) -> Self:
        scenario = cls.__new__(cls)
        scenario._built = raw.build()
        return scenario

    @property
    def name(self) -> str:
        return self._built.spec.name

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._built.nodes

    @property
    def dimension(self) -> int:
        return self._built.problem.dimension

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.nodes)} nodes, dimension {self.dimension}>"


def simulate(
    scenario: Scenario,
    out: PathLike | None = None,
    *,
    force: bool = False,
    report: bool = True,
    engine: str = "rounds",
) -> Result:
    """Run the nodes in virtual time. With `out`, also write the run's folder.

    The engine "agents" runs the whole protocol too, on a broker in memory.
    """
    return _simulated(scenario, engine_named(engine), engine, out, force, report)


def simulate_until(scenario: Scenario, done: Callable[[Simulation], bool]) -> Result:
    """`done` is asked after each round, unless the method runs in batches."""
    return _simulated(scenario, partial(simulate_into, done=done), "rounds")


def _simulated(
    scenario: Scenario,
    run: Engine,
    engine: str,
    out: PathLike | None = None,
    force: bool = False,
    report: bool = False,
) -> Result:
    built = scenario._built
    if (replay := as_recorded(built.raw)) is not built.raw:
        built = replay.build()
    horizon(built)
    for warning in advice(built):
        log.warning("%s", warning)
    most_rounds = math.ceil(horizon(built) / built.spec.record_every)
    trajectory = Trajectory(len(built.nodes), built.problem.dimension, most_rounds)
    with hold(folder := None if out is None else Path(out)):
        record = Record(built, folder, force)
        record.listeners.append(trajectory.add)
        seconds, tallies = run(record, lambda: True)
        if record.end != built.rounds:
            record.scorer.score_objective_on(trajectory.whole())
        summary = record.close("sim", seconds, tallies, engine=engine)
        if record.folder is not None and report:
            from phimesh.lab.results.report import write_report

            write_report(record.folder)
    whole = trajectory.whole()
    return Result(
        built.nodes,
        whole.rounds,
        whole.rounds / built.spec.rate_hz,
        whole.phi,
        whole.x,
        record.series(),
        summary,
    )


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 1,
    out: PathLike | None = None,
    *,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
    engine: str = "rounds",
    scheduler: str | None = None,
    names: Names | None = None,
) -> Cases:
    """Simulate every mix of the values in `vary`, `trials` times each, on all cores.

    With `out`, the tables and the report are written there, and an unfinished sweep is resumed.
    `progress(done, total)` is called as trials end; returning False stops with a `RunError`.
    `scheduler` is the address of a Dask cluster to run the trials on.
    `names` has a name for each case, or for some keys of `vary` a name for each of their values.
    """
    folder = None if out is None else Path(out)
    grid = {
        key: [with_link_lists(value, key) for value in values]
        if isinstance(values, list)
        else values
        for key, values in plain(vary or {}).items()
    }
    planned = Sweep(scenario._built.raw, grid, trials, engine, plain(names))
    for warning in planned.advice:
        log.warning("%s", warning)
    with hold(folder):
        with workers_at(scheduler) as workers:
            if folder is not None:
                planned.keep_in(folder, force)
            cases = planned.run(_heeding(progress), workers)
        if folder is not None:
            from phimesh.lab.experiments.plots import sweep_page

            write_tables(folder, cases)
            sweep_page(scenario.name, cases).write(folder)
    return Cases(cases)


def chaos(
    scenario: Scenario,
    seeds: int = 50,
    out: PathLike | None = None,
    *,
    first_seed: int = 0,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
    scheduler: str | None = None,
) -> list[Schedule]:
    """Run the real agents under `seeds` random schedules of faults, and shrink those that fail.

    A schedule has passed if its `failures` are empty. The other arguments are as for `sweep`.
    """
    search = ChaosSearch(scenario._built.raw, seeds, first_seed)
    with hold(folder := None if out is None else Path(out)), workers_at(scheduler) as workers:
        if folder is not None:
            search.keep_in(folder, force)
        schedules = search.run(workers, _heeding(progress))
        if folder is not None:
            write_findings(search, folder)
    return schedules


def _heeding(progress: Callable[[int, int], object] | None) -> Progress:
    return lambda done, total: progress is None or progress(done, total) is not False
