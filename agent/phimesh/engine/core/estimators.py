"""Gradients from values alone. Each estimator is ĝ = (m/μ) · rise · ζ, with its own rise."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Reading, Round

EstimatorName: TypeAlias = Literal["two-point", "central", "one-point", "residual"]
# The standard deviation of each one's rise, where every value has noise of 1.
RISE_NOISE = {
    "two-point": math.sqrt(2),
    "central": math.sqrt(0.5),
    "one-point": 1.0,
    "residual": math.sqrt(2),
}


class Linearisation(NamedTuple):
    """What one round's queries say of a function near x."""

    value: Array
    gradient: Array


class Estimator:
    """The scenario's `method.estimator`. Make one in `__init__`, and use it once a round.

    Its queries lie within μ of x, so keep x in `setting.constraint.shrink(setting.shrink)`.
    """

    def __init__(self, setting: Setting) -> None:
        self._name = setting.estimator
        self._mu = setting.smoothing
        self._directions = setting.directions
        self._freedom = setting.constraint.freedom
        self._last: list[Array] = []

    def gradient(self, now: Round, x: Array) -> Array:
        """An estimate of the gradient of the node's own cost at x."""
        if self._name != "two-point" or self._directions > 1:
            return self.linearise(now, x, now.cost).gradient
        zeta = now.direction()  # the paper's own case, in a third of the calls
        slope = self._freedom / self._mu * (now.cost(x + self._mu * zeta) - now.cost(x))
        return (slope[..., None] if slope.ndim else slope) * zeta

    def linearise(self, now: Round, x: Array, function: Callable[[Array], Array]) -> Linearisation:
        """If `function` gives a row of values, the gradient has a row for each of them."""
        zetas = [now.direction(k) for k in range(self._directions)]
        ahead = [function(x + self._mu * zeta) for zeta in zetas]
        if self._name == "two-point":
            value = function(x)
            rises = [one - value for one in ahead]
        elif self._name == "central":
            behind = [function(x - self._mu * zeta) for zeta in zetas]
            value = _mean(ahead + behind)
            rises = [(one - other) / 2 for one, other in zip(ahead, behind, strict=True)]
        elif self._name == "one-point":
            value = _mean(ahead)
            rises = ahead
        else:
            value = _mean(ahead)
            rises = self._since_last_round(now, ahead)
        scale = self._freedom / self._mu
        slopes = [(scale * rise)[..., None] * zeta for rise, zeta in zip(rises, zetas, strict=True)]
        return Linearisation(value, _mean(slopes))

    def _since_last_round(self, now: Round, values: list[Array]) -> list[Array]:
        """No rise where either round had no cost: a whole value over μ would be a wild step."""
        last = self._last
        self._last = [] if now.reading is Reading.NONE else values
        if not (last and self._last):
            return [np.zeros_like(value) for value in values]
        return [value - before for value, before in zip(values, last, strict=True)]


def _mean(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else sum(parts[1:], parts[0]) / len(parts)
