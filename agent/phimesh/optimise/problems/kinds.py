"""The kinds of problem that need no recording: their keys, and how each is built."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import generator
from phimesh.engine.core.sets import Box, Constraint
from phimesh.engine.core.sets.projection import Projection
from phimesh.engine.core.sets.simplex import Simplex
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import (
    Code,
    Count,
    Dimension,
    NonNegative,
    Number,
    Positive,
)
from phimesh.engine.inputs.options import UserFunctions
from phimesh.engine.problem.base import Problem
from phimesh.engine.problem.kind import Ground, ProblemKeys, ProblemKind
from phimesh.engine.problem.limits import MAX_LIMITS, OwnLimits, count_limits
from phimesh.optimise.problems.python import Python
from phimesh.optimise.problems.python_arrays import PythonOnArrays
from phimesh.optimise.problems.quartic import Quartic
from phimesh.optimise.problems.sparse import Sparse
from phimesh.optimise.problems.targets import Targets, draw_sensors

DEFAULT_TARGETS = 3
# The paper gives no frequencies. Its shrinking step can follow these, in rad/s.
SLOW_FREQUENCIES = (0.003, 0.009)


class QuarticSpec(ProblemKeys):
    kind: Literal["quartic"]


class TargetsSpec(ProblemKeys):
    kind: Literal["targets"]
    amplitude: list[Number] | None = None
    frequency: list[Number] | None = None
    phase: list[Number] | None = None
    sensors: list[list[Number]] | None = None
    noise: NonNegative = 0.0
    speed: Positive = 1.0
    calibrate: bool = False
    uncompared = ("amplitude", "frequency", "phase", "sensors", "speed")


class SparseSpec(ProblemKeys):
    kind: Literal["sparse"]
    dimension: Annotated[int, Field(ge=1, le=100)] = 8
    measurements: Annotated[int, Field(ge=1, le=100)] = 3
    support: Count = 2
    noise: NonNegative = 0.1
    ridge: NonNegative | None = None
    lasso: NonNegative | None = None
    uncompared = ("ridge", "lasso")


class PythonSpec(ProblemKeys):
    kind: Literal["python"]
    cost: Code
    dimension: Dimension
    gradient: Code | None = None
    optimum: Code | None = None
    batched: bool = False
    same_draws: bool = False
    inequality: Code | None = None
    inequality_count: Annotated[int, Field(ge=1, le=MAX_LIMITS)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    code_keys = ("cost", "gradient", "optimum", "inequality")
    uncompared = (*code_keys, "batched", "inequality_count")


def count_targets(spec: TargetsSpec) -> int:
    lists = {"amplitude": spec.amplitude, "frequency": spec.frequency, "phase": spec.phase}
    lengths = {key: len(value) for key, value in lists.items() if value is not None}
    from_sensors = len(spec.sensors[0]) // 2 if spec.sensors else DEFAULT_TARGETS
    count = max(next(iter(lengths.values()), from_sensors), 1)
    for key, length in lengths.items():
        if length != count:
            raise InputError(f"problem.{key}: has {length} entries. Give {count}, one a target.")
    return count


def build_targets(
    spec: TargetsSpec, nodes: list[str], omega: Constraint, seed: int, rate_hz: float
) -> Targets:
    count = count_targets(spec)

    def given_or_drawn(key: str, low: float, high: float) -> Array:
        given = getattr(spec, key)
        return np.array(given) if given else generator(seed, key).uniform(low, high, count)

    if spec.sensors is None:
        sensors = draw_sensors(len(nodes), 2 * count, generator(seed, "sensors"))
    elif len(spec.sensors) == len(nodes) and {len(row) for row in spec.sensors} == {2 * count}:
        sensors = np.array(spec.sensors)
    else:
        raise InputError(
            f"problem.sensors: give {len(nodes)} rows, one for each node, of {2 * count} numbers, "
            "a position and a velocity for each target."
        )
    return Targets(
        given_or_drawn("amplitude", 0, 3),
        given_or_drawn("frequency", *SLOW_FREQUENCIES) * spec.speed,
        given_or_drawn("phase", 0, np.pi),
        sensors,
        spec.noise,
        nodes,
        rate_hz,
        seed,
        omega,
    )


def build_sparse(spec: SparseSpec, seed: int, nodes: list[str], omega: Constraint) -> Sparse:
    if spec.support > spec.dimension:
        raise InputError(f"problem.support: must be at most problem.dimension, {spec.dimension}.")
    if isinstance(omega, Projection):
        raise InputError(
            "constraint.kind: the optimum of `sparse` cannot be found from a projection alone. "
            "Use another kind of set."
        )
    if omega.center.any() and not isinstance(omega, Box | Simplex):
        raise InputError("constraint.center: `sparse` can be scored only on a ball about 0. Use 0.")
    d = spec.measurements
    ridge = 1 / (100 * d * d * len(nodes)) if spec.ridge is None else spec.ridge
    lasso = 1 / (20 * d) if spec.lasso is None else spec.lasso
    return Sparse(spec.dimension, d, spec.support, spec.noise, ridge, lasso, nodes, seed, omega)


def build_python(
    spec: PythonSpec, nodes: list[str], omega: Constraint, seed: int, code: UserFunctions
) -> Python:
    kind = PythonOnArrays if spec.batched else Python
    problem = kind(
        spec.dimension,
        nodes,
        code.load(spec.cost, "problem.cost"),
        None if spec.gradient is None else code.load(spec.gradient, "problem.gradient"),
        None if spec.optimum is None else code.load(spec.optimum, "problem.optimum"),
        seed,
        spec.same_draws,
    )
    if isinstance(problem, PythonOnArrays):
        problem.check(omega)
    return problem


def build_limits(
    spec: PythonSpec, nodes: list[str], start: Array, code: UserFunctions
) -> list[OwnLimits]:
    if spec.inequality is None:
        if spec.inequality_count is not None:
            raise InputError("problem.inequality: missing, though its count is given. Add it.")
        return []
    function = code.load(spec.inequality, "problem.inequality")
    count = spec.inequality_count or count_limits(function, nodes, start)
    return [OwnLimits(function, node, count) for node in nodes]


class QuarticKind(ProblemKind[QuarticSpec]):
    def build(self, keys: QuarticSpec, ground: Ground) -> tuple[Constraint, Problem]:
        omega = ground.omega(Quartic.dimension)
        return omega, Quartic(len(ground.nodes), omega)


class TargetsKind(ProblemKind[TargetsSpec]):
    def build(self, keys: TargetsSpec, ground: Ground) -> tuple[Constraint, Problem]:
        omega = ground.omega(2 * count_targets(keys))
        return omega, build_targets(keys, ground.nodes, omega, ground.seed, ground.rate_hz)


class SparseKind(ProblemKind[SparseSpec]):
    def build(self, keys: SparseSpec, ground: Ground) -> tuple[Constraint, Problem]:
        omega = ground.omega(keys.dimension)
        return omega, build_sparse(keys, ground.seed, ground.nodes, omega)


class PythonKind(ProblemKind[PythonSpec]):
    def build(self, keys: PythonSpec, ground: Ground) -> tuple[Constraint, Problem]:
        omega = ground.omega(keys.dimension)
        problem = build_python(keys, ground.nodes, omega, ground.seed, ground.code)
        problem.inequalities = build_limits(keys, ground.nodes, ground.start(omega), ground.code)
        return omega, problem


QUARTIC = QuarticKind(QuarticSpec)
TARGETS = TargetsKind(TargetsSpec)
SPARSE = SparseKind(SparseSpec)
PYTHON = PythonKind(PythonSpec)
