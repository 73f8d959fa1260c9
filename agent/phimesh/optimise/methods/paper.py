"""The two algorithms of Xiong, Li, You and Wu.

`mixed` is Σ_j b_ij x_j, `now.phi` is φ_{i,t+1} and `now.step` is α_t.
"""

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.estimators import Estimator
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.optimise.methods.base import Optimiser


class ZerothOrder(Optimiser):
    """Algorithm 1. Staying in (1 − ξ)Ω keeps the queries in Ω."""

    batched = True
    batched_state = ("x",)
    sends_decision = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._inner = setting.constraint.shrink(setting.shrink)
        self._estimator = Estimator(setting)
        self.x = self._inner.project(setting.start)

    def update(self, now: Round, mixed: Array) -> None:
        g = self._estimator.gradient(now, self.x)
        self.x = self._inner.project(mixed - now.step / now.phi * g)


class Subgradient(Optimiser):
    """Algorithm 2: a true subgradient, and Ω itself."""

    batched = True
    batched_state = ("x",)
    needs_gradient = True
    sends_decision = True

    def update(self, now: Round, mixed: Array) -> None:
        g = now.gradient(self.x)
        self.x = self.setting.constraint.project(mixed - now.step / now.phi * g)
