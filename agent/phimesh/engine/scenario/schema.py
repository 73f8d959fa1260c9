"""A scenario's top-level keys. Each table's keys are in the module that builds it."""

import operator
from collections.abc import Mapping
from functools import cache, reduce
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from phimesh.engine.applications import Application, asked_for, problem_kinds, stated
from phimesh.engine.core.sets import AnySetKeys
from phimesh.engine.core.sets.space import SpaceKeys
from phimesh.engine.faults.kinds import AnyFault
from phimesh.engine.field_types import Count, Name, Section
from phimesh.engine.problem.kind import ProblemKeys, kind_named
from phimesh.engine.scenario.expect import ExpectSpec
from phimesh.engine.scenario.method_keys import MethodSpec, MixingSpec
from phimesh.engine.scenario.networks import NetworkSpec

MAX_FAULTS = 1000


class Spec(Section):
    """`schema_for` adds the keys of the applications that a scenario asks for."""

    format: Literal[1] = 1
    name: Name
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    rounds: Count | None = None
    rate_hz: Annotated[float, Field(ge=1e-3, le=1e6)] = 100.0
    timing: Literal["lockstep", "clocked"] | None = None
    record_every: Count = 1
    control: bool = False
    files: list[str] = Field(default_factory=list)
    problem: ProblemKeys
    constraint: AnySetKeys = Field(default_factory=lambda: SpaceKeys(kind="none"))
    network: NetworkSpec = Field(default_factory=NetworkSpec)
    method: MethodSpec = Field(default_factory=MethodSpec)
    mixing: MixingSpec = Field(default_factory=MixingSpec)
    faults: list[AnyFault] = Field(default_factory=list, max_length=MAX_FAULTS)
    expect: ExpectSpec = Field(default_factory=ExpectSpec)


def schema_for(keys: Mapping[str, Any]) -> type[Spec]:
    """What a scenario with these raw keys is checked against."""
    kind = stated(keys, "problem", "kind")
    # All kinds are loaded only to tell the user which there are.
    kinds = (kind,) if kind in problem_kinds() else tuple(problem_kinds())
    return _schema(kinds, asked_for(keys))


@cache
def _schema(kinds: tuple[str, ...], applications: tuple[Application, ...]) -> type[Spec]:
    problem: Any = reduce(operator.or_, [kind_named(kind).keys for kind in kinds])
    if len(kinds) > 1:
        problem = Annotated[problem, Field(discriminator="kind")]
    tables = [one.load(table) for one in applications for table in one.tables.values()]
    schema: type[Spec] = create_model("Spec", __base__=(*tables, Spec), problem=(problem, ...))
    return schema
