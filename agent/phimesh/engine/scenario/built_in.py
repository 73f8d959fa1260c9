"""A built-in method takes its options from the scenario's keys. A user's has a table of them."""

from typing import Any, ClassVar, NamedTuple

from phimesh.engine.core.method import Method
from phimesh.engine.core.network import Network
from phimesh.engine.core.sets import Constraint
from phimesh.engine.problem.base import Problem
from phimesh.engine.scenario.schema import Spec


class MethodGround(NamedTuple):
    """What the rest of the scenario gives a method to build on."""

    spec: Spec
    problem: Problem
    omega: Constraint
    network: Network


class BuiltInMethod(Method):
    acts: ClassVar[bool] = False
    """Whether it does with one measurement a round, of what it has applied."""

    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        """What becomes `setting.options`. Raise `InputError` if the method does not fit."""
        return {}
