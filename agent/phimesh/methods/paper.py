"""The two algorithms of Xiong, Li, You and Wu.

`mixed` is Σ_j b_ij x_j, `now.phi` is φ_{i,t+1} and `now.step` is α_t.
"""

from phimesh.core.arrays import Array
from phimesh.core.estimators import Estimator
from phimesh.core.method import Method, Setting
from phimesh.core.oracle import Round


class ZerothOrder(Method):
    """Algorithm 1. Staying in (1 − ξ)Ω keeps the queries in Ω."""

    batched, batched_state = True, ("x",)
    sends_decision = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._inner = setting.constraint.shrink(setting.shrink)
        self._estimator = Estimator(setting)
        self.x = self._inner.project(setting.start)

    def update(self, now: Round, mixed: Array) -> None:
        g = self._estimator.gradient(now, self.x)
        self.x = self._inner.project(mixed - now.step / now.phi * g)


class Subgradient(Method):
    """Algorithm 2: a true subgradient, and Ω itself."""

    batched, batched_state = True, ("x",)
    needs_gradient = True
    sends_decision = True

    def update(self, now: Round, mixed: Array) -> None:
        g = now.gradient(self.x)
        self.x = self.setting.constraint.project(mixed - now.step / now.phi * g)
