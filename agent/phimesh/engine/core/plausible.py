"""What a receiver can know of a true share, so that one wild number does not wreck a network.

This guards against bugs and flipped bits. A sender that stays within the bounds is believed.
"""

import math

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Refused
from phimesh.engine.core.sets import Constraint

# Σφ is about n. Restarts, and the leak while shares are in flight, add to it for a time.
PHI_PER_NODE = 2.0
# Ω is widened by this, so that a device of the user's own need not project exactly.
WIDENING = 2.0
# Where Ω says nothing, a value may be this many times the largest that is known to be true.
LEAP_OF_DECISION = 1e3
LEAP_OF_OTHER = 1e6
# The most that rounding can leave in the difference of two totals, relative to one share.
ROUNDING = 1e-7
NEGATIVE = 1e-3


class Bounds:
    def __init__(
        self,
        omega: Constraint,
        width: int,
        sends_decision: bool,
        shares_x: bool,
        resolution: float | None,
        leads_with_decision: bool = False,
        never_negative: slice | None = None,
    ) -> None:
        self._never_negative = never_negative
        self._leading = len(omega.center) + 1
        self._of_decision = None
        if leads_with_decision and not shares_x:
            self._of_decision = Bounds(omega, len(omega.center), False, True, resolution)
        self._fixed = sends_decision and omega.bounded
        self._leap = LEAP_OF_DECISION if shares_x else LEAP_OF_OTHER
        self._center = np.zeros(width + 1)
        self._center[0] = 1.0
        self._radius = 1.0
        if shares_x and omega.bounded:
            lower, upper = omega.bounds
            self._center[1:] = (lower + upper) / 2
            self._radius = WIDENING * math.dist(lower, upper) / 2
        self._centred = not self._center[1:].any()
        self._slack = ROUNDING * (self._radius + math.hypot(*self._center))
        self._slack += (resolution or 0.0) * math.sqrt(width) * 2

    def distance(self, share: Array) -> float:
        """How far the share's value is from the centre, times its φ."""
        away = share[1:] if self._centred else share - share[0] * self._center
        return math.sqrt(away.dot(away))

    def admit(self, share: Array) -> None:
        """Take a value as true that was refused too often to be an accident."""
        if self._of_decision is not None:
            self._of_decision.admit(share[: self._leading])
        if not self._fixed and share[0] > ROUNDING:
            self._radius = max(self._radius, self.distance(share) / share[0])

    def check(self, share: Array, most_phi: float, own: Array | None) -> None:
        """Raise `Refused` unless (φ, φv) can be true.

        `own` is the mass that the receiver holds. Without it, only Ω can bound the value.
        """
        phi = share.item(0)
        if phi < -1e-9:
            raise Refused("malformed", "the total of φ went down")
        if phi > most_phi + ROUNDING:
            raise Refused("implausible", f"its share of φ is {phi:.3g}, over {most_phi:.3g}")
        if self._never_negative and share[self._never_negative].min() < -NEGATIVE - self._slack:
            raise Refused("implausible", "it shares a negative count")
        if self._of_decision is not None and own is not None:
            self._of_decision.check(share[: self._leading], most_phi, own[: self._leading])
        distance = self.distance(share)
        radius = self._radius
        if distance <= phi * radius + self._slack:
            return
        if not self._fixed:
            if own is None:
                return
            radius = self._leap * max(radius, self.distance(own) / own[0])
            if distance <= (phi + ROUNDING) * radius + self._slack:
                return
        where = "outside Ω" if self._fixed else "from this node's own"
        raise Refused("implausible", f"the value that it shares is far {where}")
