"""The [method] and [mixing] tables."""

from typing import Annotated, Any, Literal

from pydantic import Field

from phimesh.engine.core.estimators import EstimatorName
from phimesh.engine.field_types import Number, Numbers, Positive, Section


class MethodSpec(Section):
    noise: Positive | None = None
    acceleration: Positive | None = None
    name: str | type = "zeroth-order"
    step: Positive = 0.5
    schedule: Literal["sqrt", "constant", "theorem"] = "sqrt"
    smoothing: Positive = 0.001
    shrink: Annotated[float, Field(gt=0, lt=1)] = 0.02
    estimator: EstimatorName = "two-point"
    directions: Annotated[int, Field(ge=1, le=100)] = 1
    dual_pace: Positive = 1.0
    start: Numbers | None = None
    dynamics: list[list[Number]] | None = None
    metric: Positive | list[Positive] = 1.0
    insist: bool = False
    options: dict[str, Any] = Field(default_factory=dict)


class MixingSpec(Section):
    kind: Literal["robust", "plain", "trimmed"] = "robust"
    floor: Annotated[float, Field(ge=0, lt=1)] | None = None
    leak: Annotated[float, Field(ge=0, lt=1)] = 0.001
    tolerate: Annotated[int, Field(ge=0, le=10_000)] | None = None
    resolution: Annotated[float, Field(ge=1e-12, lt=1e15)] | None = None
