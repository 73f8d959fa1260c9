from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phimesh.engine.faults.base import Condition, FaultSite, NodeFault, Slowness, Trait
from phimesh.engine.field_types import Positive

Milliseconds = Annotated[float, Field(ge=0, le=60_000)]


class SlowUplink(NodeFault):
    """Each packet between the node and the broker is late, and waits its turn on a thin line."""

    kind: Literal["uplink"]
    milliseconds: Milliseconds = 0.0
    jitter: Milliseconds = 0.0
    kbps: Positive | None = None
    traits = Trait.NEEDS_PACKETS | Trait.HOLDS_UP

    @model_validator(mode="after")
    def _slows(self) -> Self:
        if not (self.milliseconds or self.jitter or self.kbps):
            raise ValueError("an uplink fault needs milliseconds, jitter or kbps")
        return self

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        per_byte = 8 / (1000 * self.kbps) if self.kbps else 0.0
        condition.slowness.append(Slowness(self.milliseconds / 1000, self.jitter / 1000, per_byte))
