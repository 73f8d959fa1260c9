"""How one agent is run, apart from its scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.faults.base import Fault
from phimesh.engine.protocol.flow_control import RoundLimit
from phimesh.engine.wire.status import Announcement


@dataclass(frozen=True)
class Options:
    control: bool = False
    scored: bool = False
    """Whether to host a scorer, for the regret metrics."""
    flags: frozenset[str] = frozenset()
    """For the applications that name them. `flags_set` makes them."""
    method_options: Mapping[str, Any] = field(default_factory=dict)
    """Added to `setting.options` for this node alone, such as what an earlier life learnt."""
    on_estimate: Callable[[Decision], None] | None = None
    # The rest are for a launcher that starts the agents together, and records them.
    round_limit: RoundLimit | None = None
    first_round: int = 0
    crashed_at: float | None = None
    """For the successor of an agent that was killed in `first_round`: the wall time of that."""
    faults: Mapping[str, Fault] | None = None
    on_row: Callable[[Node, State], None] | None = None
    on_status: Callable[[str, Announcement], None] | None = None
    on_crash: Callable[[], None] | None = None
    """Called when a scheduled crash begins, to make it real."""


def flags_set(**flags: bool) -> frozenset[str]:
    return frozenset(name for name, is_set in flags.items() if is_set)
