"""The seam `monitor`: what an application adds to `monitor`, `run` and `serve`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from prometheus_client.core import Metric

from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.record import Record

if TYPE_CHECKING:
    from phimesh.deploy.observe.watched import Watched


@dataclass(frozen=True)
class Post:
    """From where a network is watched, and what is kept of it."""

    beside_nodes: bool = False
    """Whether this command runs the nodes too, so that they write to its log themselves."""
    folder: Path | None = None
    """The value of `--out`."""
    record_to: Path | None = None
    force: bool = False


class Observer:
    """An application's view of a running network. Each hook does nothing by default.

    Making one may refuse the `Post`, but replaces no file.
    """

    topics: Sequence[str] = ()
    records = False
    """Whether it writes the file of `--record`."""

    def begin(self, record: Record) -> None:
        """A run begins, or the network has started again and the record has a new folder."""

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """A message on any observer's topics. Under `run`, this is on a thread of its own."""

    def listened(self, connected: bool) -> None:
        """Called a few times a second, on the thread that hears."""

    def hear_estimate(self, node: str, payload: bytes) -> None:
        """May raise `Refused`. Under `run`, estimates go straight to the record instead."""

    def update(self, watched: "Watched") -> None:
        """Called a few times a second, on the thread that writes the record."""

    def metrics(self, watched: "Watched") -> Iterator[Metric]:
        """Called on the thread of a scrape."""
        return iter(())

    def tallies(self) -> dict[str, dict[str, Any]]:
        """What the nodes would have counted, for a monitor that cannot ask them."""
        return {}

    def close(self) -> None:
        """May be called more than once."""

    def last_words(self) -> list[str]:
        """Lines for the user, when the command ends."""
        return []


class MonitorSeam(Protocol):
    def observer(self, scenario: BuiltScenario, post: Post) -> Observer: ...


def observers_for(scenario: BuiltScenario, post: Post) -> list[Observer]:
    if post.record_to is not None and not scenario.problem.live:
        raise InputError(
            f"--record: {scenario.raw.origin} has no [problem.live] table, so no readings come."
        )
    seams: list[MonitorSeam] = scenario.at_seam("monitor")
    observers = [seam.observer(scenario, post) for seam in seams]
    if post.record_to is not None and not any(observer.records for observer in observers):
        raise InputError("--record: this kind of problem cannot be replayed. Use --out instead.")
    return observers
