"""The seam `monitor`: what an application adds to `monitor`, `run` and `serve`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from phimesh.deploy.observe.watched import Observer
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario

__all__ = ["MonitorSeam", "Observer", "Post", "observers_for"]


@dataclass(frozen=True)
class Post:
    """From where a network is watched, and what is kept of it."""

    beside_nodes: bool = False
    """Whether this command runs the nodes too, so that they write to its log themselves."""
    folder: Path | None = None
    """The value of `--out`."""
    record_to: Path | None = None
    force: bool = False


class MonitorSeam(Protocol):
    def observer(self, scenario: BuiltScenario, post: Post) -> Observer:
        """It may refuse the post, but replaces no file."""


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
