from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from phimesh.engine.faults.base import Activity, FaultSite, NodeFault, ScenarioFacts, Trait
from phimesh.engine.field_types import Name


class Join(NodeFault):
    """The nodes are not running until `start`. With a `stop`, they leave again."""

    kind: Literal["join"]
    nodes: Annotated[list[Name], Field(min_length=1)]
    traits = Trait.LOSES_SUMS

    def absence(self, site: FaultSite) -> Activity:
        return _Otherwise(self.when)

    def flaw(self, facts: ScenarioFacts) -> str | None:
        if facts.injected:
            return "a node that is running has joined already. Start a new one with `phimesh node`."
        if facts.rewires:
            return None
        return "a node can join only a network that rewires. Set network.rewire = true."


@dataclass(frozen=True)
class _Otherwise:
    when: Activity

    def active(self, t: int) -> bool:
        return not self.when.active(t)

    def next_change(self, t: int) -> float:
        return self.when.next_change(t)
