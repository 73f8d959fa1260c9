"""One simulation into a record: batched over its nodes where it can be, else node by node."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any, TypeAlias

from phimesh.engine.core.messages import State
from phimesh.engine.core.pieces import piece_rounds
from phimesh.engine.core.rounds import NEAR_ROUNDS
from phimesh.engine.faults.kinds import Trait
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Rows
from phimesh.lab.sim.batched import Batch, Diverged, can_batch
from phimesh.lab.sim.driver import Simulation, horizon
from phimesh.lab.sim.unison import in_unison, run_in_unison

log = logging.getLogger("phimesh")
PROGRESS_SECONDS = 0.2

Tallies: TypeAlias = dict[str, dict[str, Any]]


def simulate_into(
    record: Record,
    proceed: Callable[[], bool] = lambda: True,
    done: Callable[[Simulation], bool] | None = None,
) -> tuple[float, Tallies]:
    """Run to the end, or until `proceed` says no. Gives the seconds taken, and the tallies.

    A run that goes node by node asks `done` after each round, and is complete once that says yes.
    """
    if any(Trait.NEEDS_PACKETS in fault.traits for fault in record.scenario.spec.faults):
        log.warning("an uplink fault does nothing under this engine. Use --engine agents.")
    started = time.perf_counter()
    tallies = None
    if record.folder is not None:
        record.log_for_nodes()
    if in_unison(record.scenario):
        tallies = run_in_unison(record, proceed)
    elif record.scenario.config.built_in and can_batch(record.scenario):
        # The nodes then start over, and the record passes over the rounds that it already has.
        with contextlib.suppress(Diverged):
            tallies = _batched(record, proceed)
    tallies = tallies or _node_by_node(record, proceed, done)
    return time.perf_counter() - started, tallies


def _batched(record: Record, proceed: Callable[[], bool]) -> Tallies:
    batch = Batch([record.scenario])
    for (block,) in batch.run(horizon(record.scenario)):
        record.add_block(block)
        record.spending.add(block.rounds, batch.spent[0])
        if not proceed():
            break
    return {node: batch.tally(node) for node in record.scenario.nodes}


def _node_by_node(
    record: Record, proceed: Callable[[], bool], done: Callable[[Simulation], bool] | None
) -> Tallies:
    scenario = record.scenario
    rounds = horizon(scenario)
    rows = Rows(scenario.problem.dimension)
    index = scenario.network.index
    piece = piece_rounds(len(index), scenario.problem.dimension)

    def observe(runner: NodeRunner, message: State) -> None:
        rows.add(index[runner.name], message)
        record.watch(runner.node, message)

    simulation = Simulation(scenario, observe)
    record.count_spending_anew()  # a batch may have run some of these rounds
    for runner in simulation.runners.values():
        record.follow(runner)
    lag = NEAR_ROUNDS if scenario.clocked else 0  # how late a slow clock's rows may be
    asked = time.perf_counter()
    while simulation.t < rounds:
        simulation.step()
        if done is not None and done(simulation):
            record.end = simulation.t
            break
        if simulation.t % piece == 0:
            record.add(rows.drain(), simulation.t - lag)
        if (now := time.perf_counter()) - asked > PROGRESS_SECONDS:
            asked = now
            if not proceed():
                break
    record.add(rows.drain(), simulation.t)
    return {name: runner.tally() for name, runner in simulation.runners.items()}
