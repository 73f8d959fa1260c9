"""The [problem] table of a plant."""

from typing import Annotated, Any, Literal

from pydantic import Field

from phimesh.engine.field_types import (
    Code,
    Dimension,
    Name,
    NonNegative,
    Numbers,
    Positive,
    Section,
)
from phimesh.engine.problem.kind import ProblemKeys
from phimesh.engine.problem.live import LiveSpec


class ActuatorKeys(Section):
    topic: str
    field: Annotated[str, Field(min_length=1)] | None = None
    settle: NonNegative = 0.0


class PlantKeys(ProblemKeys):
    kind: Literal["plant"]
    dimension: Dimension
    safe: Numbers
    owns: dict[Name, list[int] | int] | None = None
    slew: Positive | list[Positive] | None = None
    whole: bool = False
    plant: Code | None = None
    live: LiveSpec | None = None
    actuators: ActuatorKeys | None = None
    cost: Code | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    code_keys = ("plant", "cost", "live.decode")
    uncompared = ("plant", "cost", "live", "actuators", "owns")
