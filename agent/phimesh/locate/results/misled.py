"""The share of a tracker's estimates that mislead: unflagged, and yet far from the truth."""

import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import norm
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import has_position

# An estimate misleads if it is off by more than both of these: metres, and times its ‖sd‖.
MISLEADING_ERROR = 0.5
MISLEADING_SIGMAS = 4.0
MAX_WAITING = 1000


class Misled:
    def __init__(self, scenario: BuiltScenario) -> None:
        self._scenario = scenario
        self._waiting: list[Estimate] = []
        self._misled = 0
        self._scored = 0
        # A service's memory is tight, so nothing waits where there can be no truth.
        self._has_truth = has_position(scenario) and not scenario.problem.live

    def add(self, estimate: Estimate) -> None:
        if not self._has_truth:
            return
        if estimate.time >= SETTLING_SECONDS and 0 <= estimate.round < 2**53:
            self._waiting.append(estimate)
            if len(self._waiting) >= MAX_WAITING:
                self._score()

    def _score(self) -> None:
        problem = self._scenario.problem
        estimates = self._waiting
        self._waiting = []
        rounds, places = np.unique([int(one.round) for one in estimates], return_inverse=True)
        truth = problem.truth(
            rounds, np.ones((len(rounds), len(self._scenario.nodes)), bool)
        ).target
        if truth is None:
            return
        shape = (len(estimates), len(problem.tags) or 1, -1)
        position = list(problem.position)
        away = np.array([one.x for one in estimates]) - truth[places]
        error = norm(away[:, position].reshape(shape))
        sd = norm(np.array([one.sd for one in estimates])[:, position].reshape(shape))
        flagged = np.array([[p.lost or bool(p.doubt) for p in one.by_tag(())] for one in estimates])
        self._misled += int(
            (~flagged & (error > np.maximum(MISLEADING_ERROR, MISLEADING_SIGMAS * sd))).sum()
        )
        self._scored += int(np.isfinite(error).sum())

    def share(self) -> float | None:
        """None where no estimate has had a truth."""
        if self._waiting:
            self._score()
        return self._misled / self._scored if self._scored else None
