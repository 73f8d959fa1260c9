"""A scenario's top-level keys. Each table's keys are in the module that builds it."""

from typing import Annotated, Literal

from pydantic import Field

from phimesh.core.sets import AnySetKeys
from phimesh.core.sets.space import SpaceKeys
from phimesh.faults.kinds import AnyFault
from phimesh.field_types import Count, Name, Section
from phimesh.problems.keys import CostSpec
from phimesh.scenario.expect import ExpectSpec
from phimesh.scenario.method_keys import MethodSpec, MixingSpec
from phimesh.scenario.networks import NetworkSpec
from phimesh.scenario.zones import MAX_ZONES, ZoneSpec
from phimesh.sensors.build import AnySensorsSpec

MAX_FAULTS = 1000


class Spec(Section):
    format: Literal[1] = 1
    name: Name
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    rounds: Count | None = None
    rate_hz: Annotated[float, Field(ge=1e-3, le=1e6)] = 100.0
    timing: Literal["lockstep", "clocked"] | None = None
    record_every: Count = 1
    control: bool = False
    files: list[str] = Field(default_factory=list)
    problem: Annotated[CostSpec | AnySensorsSpec, Field(discriminator="kind")]
    constraint: AnySetKeys = Field(default_factory=lambda: SpaceKeys(kind="none"))
    network: NetworkSpec = Field(default_factory=NetworkSpec)
    method: MethodSpec = Field(default_factory=MethodSpec)
    mixing: MixingSpec = Field(default_factory=MixingSpec)
    zones: Annotated[list[ZoneSpec], Field(max_length=MAX_ZONES)] | None = None
    faults: list[AnyFault] = Field(default_factory=list, max_length=MAX_FAULTS)
    expect: ExpectSpec = Field(default_factory=ExpectSpec)
