"""The first-order methods that the paper's Example III compares with.

They need doubly stochastic weights W. Then φ stays 1, and `mixed` is Σ_j W_ij v_j.
"""

import numpy as np

from phimesh.engine.core.arrays import Array, apply
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.optimise.methods.base import Optimiser


class Baseline(Optimiser):
    doubly_stochastic = True
    needs_gradient = True
    floor = 0.0  # there is no α/φ to bound, and a floor would change W


class MirrorDescent(Baseline):
    """Shahrampour and Jadbabaie (2018), Euclidean: x' = A Project(Σ W x − α ∇f(x))."""

    batched = True
    batched_state = ("x",)
    needs_fixed_graph = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        dynamics = setting.options["dynamics"]
        self._dynamics = None if dynamics is None else np.array(dynamics)
        self.sends_decision = dynamics is None  # A may carry x out of Ω

    def update(self, now: Round, mixed: Array) -> None:
        x = self.setting.constraint.project(mixed - now.step * now.gradient(self.x))
        self.x = x if self._dynamics is None else apply(self._dynamics, x)


class GradientTracking(Baseline):
    """Zhang, Ravier, Zavlanos and Tarokh (2019). It has no constraint.

    x' = Σ W (x − α y), and y' = Σ W y + ∇f_{t+1}(x') − ∇f_t(x).
    """

    batched = True
    batched_state = ("x", "_y", "_tracked")
    conserves_sum = True
    needs_fixed_graph = True
    leads_with_decision = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.width = 2 * setting.dimension
        self._y = np.zeros_like(self.x)
        self._tracked = np.zeros_like(self.x)

    def share(self, now: Round) -> Array:
        # Mixing keeps Σ φy, and φ is 1 unless messages are late. A node with less φ takes in that
        # part of the gradient's change, and the rest later, so that nothing drops out of the sum.
        change = (now.gradient(self.x) - self._tracked) / np.maximum(now.phi, 1)
        y = self._y + change
        self._tracked = self._tracked + now.phi * change
        return np.concatenate([self.x - now.step * y, y], axis=-1)

    def update(self, now: Round, mixed: Array) -> None:
        self.x, self._y = np.split(mixed, 2, axis=-1)


class Pseudoconvex(Baseline):
    """Lu, Jing and Wang (2019): x' minimises xᵀPx + ⟨α ∇f(x) − 2P Σ W x, x⟩ over Ω.

    That is a projection in P's norm, which for a diagonal P on a box, or a scalar P on a ball, is
    the Euclidean one.
    """

    batched = True
    batched_state = ("x",)
    sends_decision = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._metric = np.array(setting.options["metric"])

    def update(self, now: Round, mixed: Array) -> None:
        shift = now.step * now.gradient(self.x) / (2 * self._metric)
        self.x = self.setting.constraint.project(mixed - shift)
