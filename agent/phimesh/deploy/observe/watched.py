"""What the metrics and the live page ask of whoever follows a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from phimesh.deploy.observe.seam import Observer
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record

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
