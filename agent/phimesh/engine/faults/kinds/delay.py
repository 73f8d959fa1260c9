from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from phimesh.engine.core.messages import State
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, Strike, Trait

MAX_DELAY_ROUNDS = 2000

_Rounds: TypeAlias = Annotated[int, Field(ge=0, le=MAX_DELAY_ROUNDS)]


class Delay(LinkFault):
    """Messages come `rounds` late, and up to `jitter` more, which also reorders them."""

    kind: Literal["delay"]
    rounds: _Rounds = 0
    jitter: _Rounds = 0
    traits = Trait.REFUSED

    @model_validator(mode="after")
    def _delays(self) -> Self:
        if not self.rounds and not self.jitter:
            raise ValueError("a delay needs rounds or jitter above 0")
        return self

    def striker(self, site: FaultSite) -> Strike:
        draws = site.uniforms()

        def strike(message: State, fate: Fate) -> None:
            fate.delay += self.rounds + int(float(draws[message.round]) * (self.jitter + 1))

        return strike
