"""Limits that the nodes share: minimise Σ f_i subject to Σ g_i ≤ 0, from values alone.

Each node steps down f_i + priceᵀg_i. The price is the multiplier λ plus a term in how far the limit
is exceeded, as in an augmented Lagrangian, which damps the swings of x against λ. Both are measured
against the limit's own slope, so its unit does not matter.
"""

import math
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, dot
from phimesh.engine.core.estimators import Estimator
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.optimise.methods.base import Optimiser
from phimesh.optimise.methods.unmet_limits import UnmetLimits

# The pace is the share of a violation that one round works off. It fades as the step does, or the
# nodes' prices would never agree.
FASTEST_PACE = 0.05
STEADY_PACE = 0.01
# The running means must be quicker than the pace, and λ slower, or x and λ swing.
AVERAGING = 4.0
LEARNING = 1 / 3
# A slope from fewer random directions than this could be near 0 by chance.
WARM_UP_ROUNDS = 20
# A limit may push this many times √n as hard as a typical cost does. It needs √n if a single node
# holds it.
STRONGEST_PUSH = 10.0
# A limit whose zero lies this many of its own slopes away does not depend on x.
FLAT = 1e12
# `mixing.resolution` is meant for x. The rest has other units, and is sent magnified to keep this.
FINEST = 1e-9


class PrimalDual(Optimiser):
    """Beside x it mixes λ, and running means over all nodes of g, ‖∇f‖² and ‖∇g‖².

    The mean of g is averaged twice. After once, a node whose own g is far from the rest, such as
    the one that holds the whole supply, would still see a violation that is not there.
    """

    obeys_limits = True
    needs_limits = True
    leads_with_decision = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        count = setting.limits
        self._inner = setting.constraint.shrink(setting.shrink)
        self._estimator = Estimator(setting)
        self.x = self._inner.project(setting.start)
        self._multipliers = np.zeros(count)
        self._means = np.zeros(3 * count + 2)  # g once, g twice, crowding, ‖∇f‖², ‖∇g‖²
        self._pressing = np.zeros(count)
        self.width = setting.dimension + count + len(self._means)
        self._unmet = UnmetLimits(count)
        self._strongest = math.inf
        self._magnified = max((setting.options["resolution"] or 0) / FINEST, 1.0)
        # E‖ĝ‖² is this many times ‖∇g‖².
        self._inflation = 1 + (setting.constraint.freedom - 1) / setting.directions

    def share(self, now: Round) -> Array:
        """Step first and mix after, as a limit that one node holds moves that node far."""
        count = self.setting.limits
        pace = self._pace(now.t)
        values, gradients = self._estimator.linearise(
            now, self.x, lambda point: np.concatenate([now.cost(point)[None], now.limits(point)])
        )
        rows = np.vstack([self._pressing @ gradients[1:], gradients])
        squares = dot(rows, rows) / self._inflation
        # A node's own numbers count 1/φ times, as its step does, so that all nodes weigh the same.
        latest = np.concatenate([values[1:] / now.phi, self._means[:count], squares / now.phi])
        self._means = self._means + AVERAGING * pace * (latest - self._means)
        push = gradients[0]
        if now.t >= WARM_UP_ROUNDS:
            push = push + self._prices(now, pace) @ gradients[1:]
        x = self.x - now.step / now.phi * push
        return np.concatenate(
            [x, self._magnified * self._multipliers, self._magnified * self._means]
        )

    def update(self, now: Round, mixed: Array) -> None:
        m = self.setting.dimension
        count = self.setting.limits
        self.x = self._inner.project(mixed[:m])
        rest = mixed[m:] / self._magnified
        self._multipliers = np.maximum(rest[:count], 0)
        self._means = rest[count:]

    def details(self) -> dict[str, Any]:
        return {"multipliers": self._multipliers}

    def _pace(self, t: int) -> float:
        pace = STEADY_PACE if self.setting.constant_step else 1 / math.sqrt(t + 1)
        return min(float(self.setting.options["dual_pace"]) * pace, FASTEST_PACE)

    def _prices(self, now: Round, pace: float) -> Array:
        """This round's price of each limit. λ moves a little towards it."""
        count = self.setting.limits
        multipliers = self._multipliers
        excess = self._means[count : 2 * count]
        crowding = self._means[2 * count]
        slopes = np.sqrt(np.maximum(self._means[2 * count + 1 :], 0))
        per_slope = 1 / np.where(slopes[1:] * FLAT > np.abs(excess), slopes[1:], np.inf)
        # Limits that press the same way would each work off the same violation. The crowding
        # counts them: it is the squared length of the sum of their unit gradients, over
        # their number.
        stiffness = pace / now.step / max(crowding, 1.0) * per_slope**2
        prices: Array = np.maximum(multipliers + stiffness * excess, 0)
        self._pressing = (prices > 0) * per_slope / math.sqrt(np.count_nonzero(prices) or 1)

        # Limits that fight each other shake x, which makes the costs steeper. The ceiling must
        # not follow that up.
        strongest = STRONGEST_PUSH * math.sqrt(self.setting.nodes) * slopes[0]
        self._strongest = min(strongest, self._strongest) if self._unmet.any else strongest
        ceiling = self._strongest * per_slope
        wanted = multipliers + LEARNING * pace * (prices - multipliers)
        self._multipliers = np.minimum(wanted, ceiling)
        self._unmet.observe(now, pace, excess, wanted - multipliers, wanted, wanted >= ceiling)
        return prices
