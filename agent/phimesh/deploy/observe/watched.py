"""What the metrics and the live page ask of whoever follows a network: `run` or `monitor`."""

from collections.abc import Mapping
from typing import Protocol

from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record


class Watched(Protocol):
    """A running network, as seen from outside."""

    record: Record

    def up(self) -> dict[str, bool]:
        """Every node, in the order of the record's rows, and whether it is running."""

    def statuses(self) -> Mapping[str, Announcement]:
        """The latest status of each node that has given one."""
