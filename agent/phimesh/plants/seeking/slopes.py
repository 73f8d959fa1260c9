"""A node's fit of its own cost's slope in every setting, from its own readings alone."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.plants.seeking import rules

# A sensor may answer this many rounds late. A round's delay would turn every slope upside down.
DELAYS = 0, 1, 2
# Another delay takes over once it leaves less than this share of the misfit.
CLEARLY_BETTER = 0.7
MISFIT_PACE = 0.05
# An error counts for at most this many times the usual one.
OUTLIER = 6.0
USUAL_PACE = 0.2


class Slopes:
    def __init__(self, settings: int, spares: int, signs: Callable[[int], Array]) -> None:
        self.delay = 0
        self._settings = settings
        self._spares = spares
        self._signs = signs
        self._fits = np.zeros((len(DELAYS), settings))
        self._misfits = np.zeros(len(DELAYS))
        self._usual_error = 0.0

    def of_sweep(self, costs: Mapping[int, float]) -> Array:
        """The slope in every column, given one sweep's costs by round.

        It is the fit so far, and all that the fit missed in this sweep. So it has no lag and its
        noise is white, while the fit keeps one setting's probes out of the others' slopes.
        """
        changes = np.diff(list(costs.values()))
        moves = [self._moves(costs, delay) for delay in DELAYS]
        slopes = np.hstack([self._fits, np.zeros((len(DELAYS), self._spares))])
        if all(move.any() for move in moves):
            errors = self._tamed(changes - np.array(list(map(np.dot, moves, slopes))))
            missed = np.array(list(map(rules.surprise, moves, errors)))
            slopes += missed
            for delay in DELAYS:
                own = missed[delay, : self._settings]
                self._fits[delay] = rules.refitted(self._fits[delay], own, len(costs))
            self._choose_delay(errors)
        chosen: Array = slopes[self.delay]
        return chosen

    def _moves(self, rounds: Iterable[int], delay: int) -> Array:
        """Δs: how the pattern changed from each reading to the next."""
        return np.diff([self._signs(t - delay) for t in rounds], axis=0)

    def _tamed(self, errors: Array) -> Array:
        """A wild reading spoils two changes of a sweep. A real leap in the slopes shows in all."""
        sizes = np.abs(errors[self.delay])
        limit = OUTLIER * max(float(np.median(sizes)), self._usual_error) or np.inf
        usual = float(np.minimum(sizes, limit).mean())
        self._usual_error += USUAL_PACE * (usual - self._usual_error)
        return np.clip(errors, -limit, limit)

    def _choose_delay(self, errors: Array) -> None:
        self._misfits += MISFIT_PACE * (np.mean(errors**2, axis=1) - self._misfits)
        best = int(self._misfits.argmin())
        if self._misfits[best] < CLEARLY_BETTER * self._misfits[self.delay]:
            self.delay = best
