"""Which limits of [expect] no run of a scenario could meet, as it cannot know their figures."""

import math
from collections.abc import Iterator

import numpy as np

from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.errors import InputError
from phimesh.engine.problem.base import Truth
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.advice.seam import adviser_who_measures, advisers_of

# Those that every run's record measures. Any other is an application's.
COMMON_FIGURES = {
    "worst_rmse",
    "worst_average_regret",
    "consensus_error",
    "final_error",
    "recovery_seconds",
}


def refuse_unknowable(scenario: BuiltScenario, more_faults: bool = True) -> None:
    """With `more_faults`, some may yet be injected."""
    limits = scenario.spec.expect.limits
    if not limits:
        return
    for key, reason in _unknowable(scenario, more_faults):
        if key in limits:
            raise InputError(
                f"{scenario.raw.origin}: expect.{key}: this scenario cannot know that figure, as "
                f"{reason}, or remove the expectation."
            )


def truth_at_start(scenario: BuiltScenario) -> Truth:
    everyone = np.ones((1, len(scenario.nodes)), bool)
    return scenario.problem.truth(np.zeros(1, np.int64), everyone)


def lack_of_target(scenario: BuiltScenario) -> str:
    if scenario.problem.live:
        return "live readings have no truth. Expect a consensus_error"
    return "it has no optimum. Set problem.optimum"


def too_short(scenario: BuiltScenario, figure: str) -> str | None:
    """Why a figure that waits for the nodes to settle is never measured, if it is not."""
    rate_hz = scenario.spec.rate_hz
    if scenario.rounds is None or (scenario.rounds - 1) / rate_hz >= SETTLING_SECONDS:
        return None
    needed = math.ceil(SETTLING_SECONDS * rate_hz)
    return f"{figure} leaves out the first {SETTLING_SECONDS:g} s. Run over {needed:,} rounds"


def _unknowable(scenario: BuiltScenario, more_faults: bool) -> Iterator[tuple[str, str]]:
    """An application's reasons come first, as it knows the better fix."""
    for adviser in advisers_of(scenario):
        yield from adviser.unknowable(scenario)
    truth = truth_at_start(scenario)
    if truth.target is None:
        yield "worst_rmse", lack_of_target(scenario)
        yield "final_error", lack_of_target(scenario)
    if truth.excess is None:
        yield "worst_average_regret", lack_of_target(scenario)
    if reason := too_short(scenario, "RMSE"):
        yield "worst_rmse", reason
    end = scenario.rounds or math.inf
    if not more_faults and not any(fault.start < end for fault in scenario.spec.faults):
        yield "recovery_seconds", "no fault happens in it. Add a fault"
    for key in sorted(scenario.spec.expect.limits.keys() - COMMON_FIGURES):
        if measurer := adviser_who_measures(key):
            yield from measurer.unknowable(scenario)
        else:
            yield key, "this copy of phimesh was built without what measures it. Install it whole"
