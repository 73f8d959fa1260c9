"""Minimising from values alone, a batch of values at a time. It knows nothing of the network.

Each iteration probes around x and makes a model. It then tries the model's step at a few lengths,
and keeps the best. Once the probes can tell nothing more, points are tried all over Ω, and the
search begins again from the best. A subclass says how to probe, and what the model is.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import generator
from phimesh.optimise.trust_region.plan import SearchPlan, Stage
from phimesh.optimise.trust_region.region import Region

SMALLEST_RADIUS = 1e-18
# What one iteration may do to the radius. At a kink it must shrink slowly enough for the metric
# to learn the kink's direction.
FASTEST_SHRINK = 0.25
SLOWEST_SHRINK = 0.8
FASTEST_GROWTH = 4.0
# In deviations of the noise: a gain that is believed, and the least second difference to probe for.
SIGNIFICANT = 4.0
CLEAR = 20.0
SCATTERED_POINTS = 14
MOST_AVERAGED = 100
# The weight of the latest iteration in `SearchPlan.unrest`.
UNREST_WEIGHT = 0.2
# With less unrest than this, the draws of a round hardly touch the slope.
CALM = 0.01

P = TypeVar("P", bound=SearchPlan)


class Trials(NamedTuple):
    """The steps that were tried: the model's own first, and the best probe last."""

    points: Array
    totals: Array
    here: float
    """The total at x."""
    rounding: float

    def best(self, noise: float) -> Array | None:
        """The lowest point, if it is surely lower than x."""
        k = self.totals.argmin()
        return self.points[k] if self.totals[k] < self.here - self.margin(noise) else None

    def margin(self, noise: float) -> float:
        return self.rounding + SIGNIFICANT * noise


class Search(ABC, Generic[P]):
    """`points` says where a plan wants values, and `after` makes the next plan from them.

    Both depend on their arguments alone, so nodes that have the same values have the same plan.
    """

    plan_type: type[P]
    lengths: int
    """At how many lengths a step is tried."""
    first_radius: float
    restart_decades: float
    """A search that begins again has a radius from x's size down to this many decades below."""

    def __init__(self, region: Region, same_draws: bool) -> None:
        self.region = region
        self._same_draws = same_draws

    def first(self, x: Array, units: Array, seed: int) -> P:
        return self._afresh(0, seed, units, x, self.first_radius)

    def count(self, plan: P) -> int:
        """How many points it has."""
        if plan.stage == Stage.SCATTER:
            return 1 + SCATTERED_POINTS
        if plan.stage == Stage.STEP:
            return 3 + self.lengths
        return 1 + self._probe_count(plan)

    def points(self, plan: P) -> Array:
        """The first is always x, as the cost may have changed since it was last asked."""
        if plan.stage == Stage.SCATTER:
            rng = generator(plan.seed, "scatter", plan.number)
            return np.vstack([plan.x, self.region.scattered(plan.x, SCATTERED_POINTS, rng)])
        if plan.stage == Stage.STEP:
            steps = np.vstack([np.outer(self._parts_of_step(plan), plan.step), plan.best_probe])
            trials = self.region.project(plan.x + steps)
            return np.vstack([plan.x, plan.x, trials])  # x twice, which shows the noise
        return np.vstack([plan.x, self._probes(plan)])

    def after(self, plan: P, points: Array, values: Array) -> P:
        """`values` has a row for each cost. A point at which any is NaN has no value."""
        totals = np.nan_to_num(values.sum(axis=0), nan=np.inf, posinf=np.inf, neginf=np.inf)
        known = np.isfinite(totals)
        rounding = 16 * float(np.spacing(np.abs(values[:, known]).sum(axis=0).min(initial=1e300)))
        following = replace(plan, number=plan.number + 1)
        if plan.stage == Stage.STEP:
            return self._tried(following, points, totals, rounding)
        best = int(totals.argmin())
        if plan.stage == Stage.SCATTER:
            gains = totals[best] < totals[0] - rounding - SIGNIFICANT * plan.noise
            return self.again(plan, points[best] if gains else plan.x)
        if not known.any() or plan.width < SMALLEST_RADIUS:
            return replace(following, stage=Stage.SCATTER)
        if not known[0]:
            return replace(following, x=points[best], step=np.zeros_like(plan.x))
        if not known[1:].any():
            return self._narrowed(following)
        if np.ptp(totals[known]) <= rounding:
            return replace(following, stage=Stage.SCATTER)
        probes = points[1:] - plan.x
        rises = totals[1:] - totals[0]
        return replace(
            self._modelled(plan, probes, rises, rounding),
            number=following.number,
            stage=Stage.STEP,
            best_probe=probes[rises.argmin()],
            best_rise=rises.min(),
        )

    def again(self, plan: P, x: Array) -> P:
        """Begin anew from x. The radius varies, as only some can see over a rounded variable."""
        rng = generator(plan.seed, "radius", plan.number)
        radius = 10 ** rng.uniform(-self.restart_decades, 0)
        fresh = self._afresh(plan.number + 1, plan.seed, plan.units, x, radius)
        return replace(fresh, noise=plan.noise, unrest=plan.unrest)

    def _tried(self, plan: P, points: Array, totals: Array, rounding: float) -> P:
        here = totals[:2].min()
        if np.isfinite(totals[:2]).all():
            here = totals[:2].mean()
            seen = abs(totals[0] - totals[1]) / np.sqrt(2)
            running_rms = np.hypot(0.9 * plan.noise, 0.45 * seen)
            plan = replace(plan, noise=float(running_rms if plan.noise else seen))
        trials = Trials(points[2:], totals[2:], here, rounding)
        plan = replace(plan, unrest=_unrest(plan, trials))
        stepped = self._stepped(plan, trials)
        return _damped(plan, stepped) if self._is_sampled(plan) else stepped

    def _is_sampled(self, plan: P) -> bool:
        """Whether each batch sees a cost of its own, such as that of one minibatch."""
        return self._same_draws and plan.unrest > CALM and not plan.noise

    @abstractmethod
    def _afresh(self, number: int, seed: int, units: Array, x: Array, radius: float) -> P:
        """A plan that knows nothing. `radius` is a part of x's size."""

    @abstractmethod
    def _probe_count(self, plan: P) -> int: ...

    @abstractmethod
    def _probes(self, plan: P) -> Array: ...

    @abstractmethod
    def _narrowed(self, plan: P) -> P:
        """No probe had a value."""

    @abstractmethod
    def _modelled(self, plan: P, probes: Array, rises: Array, rounding: float) -> P:
        """With the model's step. `probes` are offsets from x, and a rise is infinite if unknown."""

    @abstractmethod
    def _parts_of_step(self, plan: P) -> Array: ...

    @abstractmethod
    def _stepped(self, plan: P, trials: Trials) -> P:
        """The next probes' plan."""


def _damped(plan: P, stepped: P) -> P:
    """Each step that a fresh sample refutes shortens all later ones. That is Kesten's rule."""
    if not stepped.step.any():
        return replace(stepped, averaged=min(plan.averaged + 1, MOST_AVERAGED))
    step = stepped.step / np.sqrt(1 + plan.averaged)
    return replace(stepped, x=plan.x + step, step=step, averaged=plan.averaged)


def _unrest(plan: SearchPlan, trials: Trials) -> float:
    """The best probe was asked in two batches. A term that only adds to the cost cancels."""
    change = abs(trials.totals[-1] - trials.here - plan.best_rise)
    if not np.isfinite(change):
        return plan.unrest
    share = change / (change + abs(plan.best_rise)) if change > trials.rounding else 0.0
    return float(plan.unrest + UNREST_WEIGHT * (share - plan.unrest))
