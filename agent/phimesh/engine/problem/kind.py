"""A kind of problem declares its own keys, and builds itself from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import Field

from phimesh.engine.applications import problem_kinds, stated
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets import Constraint
from phimesh.engine.field_types import Code, Name, NonNegative, Section
from phimesh.engine.inputs.options import UserFunctions
from phimesh.engine.problem.base import Problem

MAX_METRICS = 20


class ProblemKeys(Section):
    """The keys that every kind of problem has. A kind narrows `kind` to its name, and adds keys."""

    query_noise: NonNegative = 0.0
    objective: bool | None = None
    metrics: Annotated[dict[Name, Code], Field(max_length=MAX_METRICS)] | None = None
    kind: str

    data_keys: ClassVar[tuple[str, ...]] = ()
    """Those that name a file, which a run's folder then keeps a copy of."""
    code_keys: ClassVar[tuple[str, ...]] = ()
    """Those that name Python. One in a table within [problem] is dotted."""
    uncompared: ClassVar[tuple[str, ...]] = ()
    """Those that may differ between nodes, or that the fingerprint covers. The rest must agree."""


@dataclass(frozen=True)
class Ground:
    """What the rest of the scenario gives a problem to build on."""

    nodes: list[str]
    listed_nodes: object
    """`network.nodes`, as it was written."""
    seed: int
    rate_hz: float
    folder: Path
    code: UserFunctions
    omega: Callable[[int], Constraint]
    """Builds Ω, with this many coordinates."""
    start: Callable[[Constraint], Array]
    """The first decision in that Ω."""


Keys = TypeVar("Keys", bound=ProblemKeys)


class ProblemKind(ABC, Generic[Keys]):
    method: ClassVar[str | None] = None
    """The default of `method.name`, if that is not the paper's."""

    def __init__(self, keys: type[Keys]) -> None:
        self.keys = keys

    @abstractmethod
    def build(self, keys: Keys, ground: Ground) -> tuple[Constraint, Problem]:
        """Ω, and the problem on it."""

    def places(self, keys: Keys, folder: Path, listed_nodes: object) -> Mapping[str, Array]:
        """The nodes that the problem's own files name, and where they stand."""
        return {}

    def make_room(self, table: dict[str, Any], key: str) -> None:
        """`key` of the raw [problem] table is about to be overridden. Remove what it replaces."""

    def replay(self, table: Mapping[str, Any], run_folder: Path) -> Mapping[str, Any]:
        """The overrides with which a stored run of a live problem can be simulated again."""
        return {}


def kind_in(keys: Mapping[str, Any]) -> ProblemKind[Any] | None:
    """The kind that a scenario's raw keys name, if there is one of that name."""
    name = stated(keys, "problem", "kind")
    return kind_named(name) if name in problem_kinds() else None


def kind_named(name: str) -> ProblemKind[Any]:
    application = problem_kinds()[name]
    kind: ProblemKind[Any] = application.load(application.problems[name])
    return kind
