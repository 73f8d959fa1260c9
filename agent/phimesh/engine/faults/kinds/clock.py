from typing import Annotated, Literal

from pydantic import Field

from phimesh.engine.faults.base import Condition, FaultSite, NodeFault, Trait


class ClockSkew(NodeFault):
    """The clock runs (1 + `drift`) times as fast, and jumps by `offset` seconds at the start."""

    kind: Literal["clock"]
    drift: Annotated[float, Field(gt=-1, le=10)] = 0.0
    offset: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    traits = Trait.SKIPS_ROUNDS | Trait.NEEDS_CLOCK

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        condition.pace *= 1 + self.drift

    def leap_seconds(self) -> float:
        return self.offset
