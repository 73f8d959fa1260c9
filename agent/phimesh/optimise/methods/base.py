"""The keys of [method] that the optimisers read."""

from typing import Any

from phimesh.engine.core.arrays import vector
from phimesh.engine.core.sets import Box
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.built_in import BuiltInMethod, MethodGround


class Optimiser(BuiltInMethod):
    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        spec = ground.spec
        keys = spec.method
        m = len(ground.omega.center)
        if keys.dynamics is not None and [len(row) for row in keys.dynamics] != [m] * m:
            raise InputError(f"method.dynamics: must be a matrix of {m} rows of {m} numbers.")
        metric = vector(keys.metric, m, "method.metric")
        separable = isinstance(ground.omega, Box) or spec.constraint.kind == "none"
        if len(set(metric)) > 1 and not separable:
            raise InputError("method.metric: on any set but a box it must be one number.")
        return {
            "dynamics": keys.dynamics,
            "dual_pace": keys.dual_pace,
            "metric": metric,
            "resolution": spec.mixing.resolution,
        }
