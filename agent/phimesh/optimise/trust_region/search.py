"""Minimising from values alone, a batch of values at a time. It knows nothing of the network.

Each iteration probes both ways along orthogonal directions of a learnt metric, and fits a quadratic
model. It then tries the model's step at a few lengths, and keeps the best. The metric moves towards
the model's Hessian, as in Glasmachers and Krause's Hessian estimation evolution strategy. The
probes narrow only as fast as the steps do, so they see past kinks, as in Kelley's implicit
filtering. Once they can tell nothing more, the search begins again from the same point.
"""

from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.draws import generator
from phimesh.engine.core.sets import Constraint
from phimesh.optimise.trust_region import model
from phimesh.optimise.trust_region.plan import Plan, Stage, metric, rank
from phimesh.optimise.trust_region.walls import Walls

# As fractions of Ω's half-widths. Where it has none, of x's own size.
FIRST_RADIUS = 0.3
SMALLEST_RADIUS = 1e-18
# What one iteration may do to the radius. At a kink it must shrink slowly enough for the metric
# to learn the kink's direction.
FASTEST_SHRINK = 0.25
SLOWEST_SHRINK = 0.8
FASTEST_GROWTH = 4.0
# A step of more radii than this is tried at this length too.
REACH = 6.0
# In deviations of the noise: a gain that is believed, and the least second difference to probe for.
SIGNIFICANT = 4.0
CLEAR = 20.0
SCATTERED_POINTS = 14


class Search:
    """`points` says where a plan wants values, and `after` makes the next plan from them.

    Both depend on their arguments alone, so nodes that have the same values have the same plan.
    """

    def __init__(self, omega: Constraint) -> None:
        self._omega = omega
        self._m = len(omega.center)
        self._unit = omega.units
        self._bounds = np.array(omega.bounds) / self._unit

    def first(self, start: Array, seed: int) -> Plan:
        x = start / self._unit
        return Plan.afresh(0, seed, x, FIRST_RADIUS * self.size(x))

    def in_omega(self, x: Array) -> Array:
        """A plan's points in the user's units."""
        return self._omega.project(x * self._unit)

    def size(self, x: Array) -> float:
        return 1.0 if self._omega.bounded else max(float(np.abs(x).max()), 1.0)

    def count(self, plan: Plan) -> int:
        """How many points it has."""
        fixed: dict[int, int] = {Stage.STEP: 6, Stage.SCATTER: 1 + SCATTERED_POINTS}
        return fixed.get(plan.stage, 1 + 2 * self._m)

    def points(self, plan: Plan) -> Array:
        """The first is always x, as the cost may have changed since it was last asked."""
        if plan.stage == Stage.SCATTER:
            return np.vstack([plan.x, self._project(self._scattered(plan))])
        if plan.stage == Stage.STEP:
            length = max(plan.radii_in(plan.step), 1e-100)
            parts = min(1, REACH / length), min(0.3, 1 / length), 1 if length > REACH else 2.5
            trials = self._project(
                plan.x + np.vstack([np.outer(parts, plan.step), plan.best_probe])
            )
            return np.vstack([plan.x, plan.x, trials])  # x twice, which shows the noise
        walls = self._walls(plan.x, self._directions(plan))
        ahead = np.eye(self._m)
        return np.vstack([plan.x, *(walls.nearest(z, 0.1) for z in (*ahead, *-ahead))])

    def after(self, plan: Plan, points: Array, values: Array) -> Plan:
        """`values` has a row for each cost. A point at which any is NaN has no value."""
        totals = np.nan_to_num(values.sum(axis=0), nan=np.inf, posinf=np.inf, neginf=np.inf)
        known = np.isfinite(totals)
        rounding = 16 * np.spacing(np.abs(values[:, known]).sum(axis=0).min(initial=1e300))
        following = replace(plan, number=plan.number + 1)
        if plan.stage == Stage.STEP:
            return self._stepped(following, points, totals, rounding)
        best = int(totals.argmin())
        if plan.stage == Stage.SCATTER:
            gains = totals[best] < totals[0] - rounding - SIGNIFICANT * plan.noise
            return self.again(plan, points[best] if gains else plan.x)
        if not known.any() or plan.radii.max() < SMALLEST_RADIUS:
            return replace(following, stage=Stage.SCATTER)
        if not known[0]:
            return replace(following, x=points[best], step=np.zeros(self._m))
        if not known[1:].any():
            return following.scaled(FASTEST_SHRINK)
        if np.ptp(totals[known]) <= rounding:
            return replace(following, stage=Stage.SCATTER)
        return self._modelled(plan, points[1:] - plan.x, totals[1:] - totals[0])

    def again(self, plan: Plan, x: Array) -> Plan:
        """Begin anew from x. The radius varies, as only some can see over a rounded variable."""
        radius = self.size(x) * 10 ** generator(plan.seed, "radius", plan.number).uniform(-1.5, 0)
        return Plan.afresh(plan.number + 1, plan.seed, x, radius, plan.noise)

    def _project(self, x: Array) -> Array:
        point = x * self._unit
        return x + (self._omega.project(point) - point) / self._unit  # exactly x, if it is inside

    def _walls(self, x: Array, axes: Array) -> Walls:
        return Walls(self._project, self._bounds, x, axes)

    def _directions(self, plan: Plan) -> Array:
        """A metric of low rank learns faster from its own axes, and a full one from all sides."""
        if plan.stage == Stage.AXES or rank(self._m) < self._m:
            return plan.axes
        draws = generator(plan.seed, "probes", plan.number).normal(size=(self._m, self._m))
        return np.asarray(plan.axes @ np.linalg.qr(draws)[0], np.float64)

    def _scattered(self, plan: Plan) -> Array:
        """Points all over Ω, and at every scale around x."""
        rng = generator(plan.seed, "scatter", plan.number)
        away = rng.uniform(-1, 1, (SCATTERED_POINTS, self._m))
        if not self._omega.bounded:
            scales: Array = self.size(plan.x) * 10 ** rng.uniform(-3, 6, (len(away), 1))
            return plan.x + away * scales
        anywhere: Array = self._bounds.mean(axis=0) + away
        anywhere[::2] -= (anywhere[::2] - plan.x) * (
            1 - 10 ** rng.uniform(-4, 0, away[::2, :1].shape)
        )
        return anywhere

    def _modelled(self, plan: Plan, probes: Array, rises: Array) -> Plan:
        axes = self._directions(plan)
        inverse = np.linalg.inv(axes)
        slope, curvatures = model.fit(probes @ inverse.T, rises, plan.curvature)
        last = inverse @ plan.step
        if last @ (curvatures * last) < 2 * SIGNIFICANT * plan.noise * norm(last):
            last = np.zeros(self._m)  # what it did to the slope is lost in the noise
        hessian = model.with_secant(curvatures, last, slope - plan.curvature * plan.slope @ axes)
        sizes, vectors = np.linalg.eigh(hessian)
        sizes = model.positive(sizes, slope)
        curvature = float(np.exp(np.log(sizes).mean()))
        # In these coordinates the model is round, so its least point in Ω is a nearest point.
        stretch = np.sqrt(curvature / sizes)
        newton = -slope @ vectors * stretch / curvature
        goal = self._walls(plan.x, axes @ vectors * stretch).nearest(newton, 0.02)
        axes = axes @ vectors * np.sqrt(stretch)  # half way, as one model may be far off
        radii, directions, stretches = metric(
            axes / np.maximum(norm(axes.T) / self.size(plan.x), 1)
        )
        return replace(
            plan,
            number=plan.number + 1,
            stage=Stage.STEP,
            curvature=curvature,
            radii=radii,
            directions=directions,
            stretches=stretches,
            slope=slope @ inverse / curvature,
            step=goal - plan.x,
            best_probe=probes[rises.argmin()],
        )

    def _stepped(self, plan: Plan, points: Array, totals: Array, rounding: float) -> Plan:
        noise = plan.noise
        here = totals[:2].min()
        best = 2 + int(totals[2:].argmin())
        if np.isfinite(totals[:2]).all():
            here = totals[:2].mean()
            seen = abs(totals[0] - totals[1]) / np.sqrt(2)
            noise = float(np.hypot(0.9 * noise, 0.45 * seen) if noise else seen)  # a running RMS
        x = plan.x
        averaged = 0
        factor = np.clip(2 * np.sqrt(plan.radii_in(plan.step)), FASTEST_SHRINK, SLOWEST_SHRINK)
        if totals[best] < here - rounding - SIGNIFICANT * noise:
            x = points[best]
            factor = np.clip(plan.radii_in(x - plan.x), factor, FASTEST_GROWTH)
        elif noise and totals[2] < here + SIGNIFICANT * noise:
            # No value can judge so small a step, but the mean of many is right (Robbins and Monro).
            averaged = min(plan.averaged + 1, 100)
            x = x + (points[2] - x) / np.sqrt(averaged)
        factor = max(factor, min(np.sqrt(CLEAR * noise / plan.curvature), 2))
        factor = min(factor, max(self.size(x) / norm(plan.axes).min(), 1))
        taken = replace(
            plan, stage=Stage.PROBE, noise=noise, averaged=averaged, x=x, step=x - plan.x
        )
        return taken.scaled(factor)
