"""Which receivers have stopped working, judged from the readings alone.

Silence is usual two rooms away. So a receiver is given up only when it stays silent where it should
hear a tag. The test is a CUSUM (Page, 1954).
"""

import numpy as np

from phimesh.engine.core.arrays import Array, Mask

# In log-likelihood: the surprise that each second is allowed, the most that one counts for, and
# the sum at which a receiver is given up.
ALLOWANCE = 0.5
MOST_SURPRISE = 4.0
ENOUGH = 30.0


class DeadReceivers:
    def __init__(self, listens: Mask) -> None:
        """`listens` is false for the nodes that only relay."""
        self.working = listens.copy()
        self._listens = listens
        self._sums = np.zeros(len(listens))

    def hear(self, receiver: int) -> None:
        """It has reported some tag."""
        self._sums[receiver] = 0.0
        self.working[receiver] = self._listens[receiver]

    def weigh(self, silent: Mask, surprise: Array, seconds: float) -> None:
        """`surprise` says how unlikely each receiver's silence is, where one tag seems to be."""
        # One outage may explain another's silence, so only the likeliest is blamed.
        blamed = surprise == surprise.max(where=silent, initial=-np.inf)
        excess = np.minimum(surprise, np.where(blamed, MOST_SURPRISE, ALLOWANCE)) - ALLOWANCE
        self._sums = np.maximum(self._sums + seconds * excess * silent, 0.0)
        if (given_up := self._sums >= ENOUGH).any():
            self.working &= ~given_up
            self._sums[:] = 0.0
