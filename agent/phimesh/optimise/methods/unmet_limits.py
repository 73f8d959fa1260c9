"""How a node finds out, from what it mixes anyway, that the shared limits cannot be met."""

from collections import deque

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.engine.core.oracle import Round
from phimesh.engine.errors import listed

# A spell lasts this many times 1/pace rounds: long enough to work off half of most violations.
SPELL = 10.0
SPELLS = 3
# A violation that keeps this much of its size from the first spell to the last is not going away.
STUBBORN = 0.8


class _Spell:
    def __init__(self, multipliers: Array) -> None:
        self.elapsed = 0.0
        self.first = multipliers
        self.last = multipliers
        self.excess = np.zeros(len(multipliers))
        self.asked = np.zeros(len(multipliers))
        self.exceeded = np.ones(len(multipliers), dtype=bool)
        self.capped = np.zeros(len(multipliers), dtype=bool)

    @property
    def rise(self) -> Array:
        return self.last - self.first

    @property
    def violated(self) -> Mask:
        """One node's view of the excess can be off, but λ follows all nodes' views together."""
        return self.exceeded & (self.capped | (self.rise > self.asked / 2))


class UnmetLimits:
    """A limit is unmet if it stays exceeded, no less as time passes, while λ does not level off."""

    def __init__(self, count: int) -> None:
        self.any = False
        self._spells = deque([_Spell(np.zeros(count))], maxlen=SPELLS)

    def observe(
        self, now: Round, pace: float, excess: Array, asked: Array, multipliers: Array, capped: Mask
    ) -> None:
        """`asked` is what this node has just added to λ."""
        spell = self._spells[-1]
        spell.elapsed += pace
        spell.excess += pace * excess
        spell.asked += asked
        spell.exceeded &= excess > 0
        spell.capped |= capped
        if spell.elapsed >= SPELL:
            spell.last = multipliers
            if self.any:
                self.any = bool(spell.violated.any())
            elif len(self._spells) == SPELLS:
                self._judge(now)
            self._spells.append(_Spell(multipliers))

    def _judge(self, now: Round) -> None:
        first = self._spells[0]
        last = self._spells[-1]
        unmet = (
            np.all([spell.violated for spell in self._spells], axis=0)
            & (last.excess > STUBBORN * first.excess)
            & (last.capped | (last.rise > STUBBORN * first.rise))
        )
        if unmet.any():
            self.any = True
            now.report(
                "limits",
                "the shared limits seem impossible to meet. These entries of problem.inequality, "
                f"counted from 0, stay violated: {listed(np.flatnonzero(unmet))}. Loosen them or "
                "widen Ω. If they can be met, lower method.step or raise method.dual_pace.",
            )
