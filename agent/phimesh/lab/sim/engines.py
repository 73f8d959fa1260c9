"""The ways to run a scenario in virtual time."""

from collections.abc import Callable

from phimesh.engine.errors import InputError, suggest
from phimesh.lab.results.record import Record
from phimesh.lab.sim.single import Tallies, simulate_into

Engine = Callable[[Record, Callable[[], bool]], tuple[float, Tallies]]
"""Fills a record until its end, or until told not to proceed. Gives the seconds and the tallies."""


def _agents(record: Record, proceed: Callable[[], bool]) -> tuple[float, Tallies]:
    from phimesh.lab.sim.agents import run_agents

    return run_agents(record, proceed)


ENGINES: dict[str, Engine] = {"rounds": simulate_into, "agents": _agents}


def engine_named(name: str) -> Engine:
    if name not in ENGINES:
        raise InputError(f"engine: there is no engine {name!r}. {suggest(name, ENGINES)}")
    return ENGINES[name]
