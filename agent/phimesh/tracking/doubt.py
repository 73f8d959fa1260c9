"""Why an estimate should not be trusted."""

import numpy as np

from phimesh.core.arrays import Array, Mask
from phimesh.core.estimate import DOUBTS
from phimesh.tracking.survey import Survey
from phimesh.tracking.tuning import Tuning

# For each reason, and then for `lost`: how long it must hold to be raised, and not hold to go.
RISE_SECONDS = np.array([1.0, 0.0, 0.2, 0.4, 1.5])
FALL_SECONDS = np.array([0.2, 0.0, 1.0, 1.5, 0.0])
# Past this leverage some direction is all but unseen.
BLIND_LEVERAGE = 1e4
OUTSIDE_SIGMAS = 3.0
POOR_MISFIT = 5.0


class Doubt:
    def __init__(self, shape: tuple[int, ...], tuning: Tuning) -> None:
        self._omega, self._m = tuning.omega, tuning.dimension
        self.flags = np.zeros((*shape, len(DOUBTS) + 1), dtype=bool)
        self.flags[..., 0] = self.flags[..., -1] = True
        self._contrary_seconds = np.zeros(self.flags.shape)
        self._present = self.flags.copy()
        self.too_few, self.ambiguous, self.outside, self.poor_fit, self.lost = np.moveaxis(
            self.flags, -1, 0
        )

    def step(self, seconds: float, survey: Survey, x: Array, ambiguous: Mask) -> None:
        m, present = self._m, self._present
        pushed = x + survey.push
        beyond = survey.distance(pushed - self._omega.project(pushed))
        present[..., 0] = (survey.working < m - 0.5) | (survey.leverage > BLIND_LEVERAGE)
        present[..., 1] = ambiguous & ~present[..., 0]
        present[..., 2] = (beyond > OUTSIDE_SIGMAS**2) & self._at_wall(x, survey.push)
        # With no sensor to spare, nothing shows that the one left out was the one at fault.
        unproven = (survey.dissenting > 0.5) & (survey.working < m + 0.5)
        # With one to spare, a sensor that strays ties with the one that faces it.
        unproven |= (survey.straying > 0.5) & (survey.working + survey.dissenting < m + 2.5)
        present[..., 3] = (survey.misfit > POOR_MISFIT) | unproven
        present[..., 4] = survey.working < 0.3
        self._contrary_seconds = (self._contrary_seconds + seconds) * (present != self.flags)
        self.flags ^= self._contrary_seconds > np.where(self.flags, FALL_SECONDS, RISE_SECONDS)

    def _at_wall(self, x: Array, push: Array) -> Mask:
        near = x + 0.25 * push
        walled: Mask = (self._omega.project(near) != near).any(axis=-1)
        return walled
