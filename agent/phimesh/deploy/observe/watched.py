"""A running network as it is seen from outside, by phimesh and by each application."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from prometheus_client.core import Metric

from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record


class Observer:
    """An application's view of a running network. Each hook does nothing by default."""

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


AnyObserver = TypeVar("AnyObserver", bound=Observer)


@dataclass(eq=False)
class Watched:
    """A running network, as `run`, `serve` or `monitor` sees it from outside."""

    record: Record
    up: Callable[[], dict[str, bool]]
    """Every node, in the order of the record's rows, and whether it is running."""
    statuses: Callable[[], Mapping[str, Announcement]]
    """The latest status of each node that has given one."""
    observers: Sequence[Observer]
    on_screen: bool = False
    """Whether a browser shows the live page. Costly views may be renewed less often if not."""

    def observer(self, kind: type[AnyObserver]) -> AnyObserver | None:
        return next((one for one in self.observers if isinstance(one, kind)), None)

    def update(self) -> None:
        for observer in self.observers:
            observer.update(self)
