"""Whether a sensor agrees with the others, judged from the residuals of snapshots.

This is integrity monitoring, as in a satellite receiver: only redundant readings can show a fault.
A snapshot has no lag, so a target that turns does not put the blame on a sensor.
"""

import math
from collections import deque

# A median over this many snapshots ignores two outliers, and notices a fault at the third.
SNAPSHOTS = 5
# The median of z² for a standard normal z.
MEDIAN_SQUARE = 0.455
# A sensor dissents at this many times the others' misfit, a miss of three of their standard
# deviations, and agrees again at half that miss.
DISSENT = 20.0
AGREEMENT = 5.0
# A residual that changes by this many standard deviations has leapt.
LEAP_SIGMAS = 4.0


class Agreement:
    def __init__(self) -> None:
        self.longest_spell = 0.0
        """In seconds, of the dissents that have passed by themselves."""
        self.reset()

    def reset(self) -> None:
        self.misfit = 1.0
        """The variance of its recent residuals, over that of its noise."""
        self.residual = 0.0
        """Their median, in the reading's unit."""
        self.dissents_since: float | None = None
        self.changed = False
        """Whether the dissent is news, and no flaw of the calibration that has only now shown."""
        self.proven = False
        """Whether the fault is surely this sensor's."""
        self._z: deque[float] = deque([0.0] * (SNAPSHOTS // 2), maxlen=SNAPSHOTS)
        self._count = 0
        self._leapt_at = -math.inf

    def add(
        self, time: float, residual: float, sd: float, common: float, outvoted: bool, known: bool
    ) -> bool:
        """Returns whether the residual is like the ones before.

        `common` is the misfit of the sensors as a whole. `outvoted` says that there are enough to
        prove any one wrong, and `known` that this one has fitted in many places.
        """
        z = residual / sd
        leap = LEAP_SIGMAS * math.sqrt(common)
        self._count += 1
        before = abs(self._z[-1])
        if abs(z) - before > leap and self._count > SNAPSHOTS:
            self._leapt_at = self._count
        self._z.append(z)
        ordered = sorted(self._z)
        middle = (len(ordered) - 1) // 2
        self.residual = sd * (ordered[middle] + ordered[-1 - middle]) / 2
        size = min(sorted(map(abs, ordered))[middle], max(abs(z), before))  # two acquit it
        self.misfit = size**2 / MEDIAN_SQUARE
        if self.misfit < AGREEMENT * common:
            if self.dissents_since:
                self.longest_spell = max(self.longest_spell, time - self.dissents_since)
            self.dissents_since = None
            self.changed = False
            self.proven = False
        elif self.misfit > DISSENT * common and self.dissents_since is None:
            leapt = self._count - self._leapt_at <= SNAPSHOTS
            self.dissents_since = time
            self.changed = leapt or known
            self.proven = leapt or outvoted
        return abs(residual - self.residual) < leap * sd
