"""The search for few coordinates.

It probes both ways along orthogonal directions of a learnt metric, and fits a quadratic model. The
metric moves towards the model's Hessian, as in Glasmachers and Krause's Hessian estimation
evolution strategy. The probes narrow only as fast as the steps do, so they see past kinks, as in
Kelley's implicit filtering.
"""

from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.draws import generator
from phimesh.optimise.trust_region import model
from phimesh.optimise.trust_region.model_plan import ModelPlan
from phimesh.optimise.trust_region.plan import Stage
from phimesh.optimise.trust_region.search import (
    CLEAR,
    FASTEST_GROWTH,
    FASTEST_SHRINK,
    MOST_AVERAGED,
    SIGNIFICANT,
    SLOWEST_SHRINK,
    Search,
    Trials,
)
from phimesh.optimise.trust_region.walls import Walls

# A step of more radii than this is tried at this length too.
REACH = 6.0


class ModelSearch(Search[ModelPlan]):
    plan_type = ModelPlan
    lengths = 3
    first_radius = 0.3
    restart_decades = 1.5

    def _afresh(self, number: int, seed: int, units: Array, x: Array, radius: float) -> ModelPlan:
        zero = np.zeros_like(x)
        return ModelPlan(
            number=number,
            seed=seed,
            units=units,
            x=x,
            step=zero,
            best_probe=zero,
            radii=radius * self.region.sizes(x),
            directions=np.eye(len(x)),
            stretches=np.ones_like(x),
            slope=zero,
        )

    def _probe_count(self, plan: ModelPlan) -> int:
        return 2 * len(plan.x)

    def _probes(self, plan: ModelPlan) -> Array:
        walls = self._walls(plan.x, _directions(plan))
        ahead = np.eye(len(plan.x))
        return np.array([walls.nearest(z, 0.1) for z in np.vstack([ahead, -ahead])])

    def _narrowed(self, plan: ModelPlan) -> ModelPlan:
        return plan.scaled(FASTEST_SHRINK)

    def _walls(self, x: Array, axes: Array) -> Walls:
        return Walls(self.region.project, self.region.bounds, x, axes)

    def _modelled(self, plan: ModelPlan, probes: Array, rises: Array, rounding: float) -> ModelPlan:
        axes = _directions(plan)
        inverse = np.linalg.inv(axes)
        slope, curvatures = model.fit(probes @ inverse.T, rises, plan.curvature)
        last = inverse @ plan.step
        if last @ (curvatures * last) < 2 * SIGNIFICANT * plan.noise * norm(last):
            last = np.zeros_like(last)  # what it did to the slope is lost in the noise
        hessian = model.with_secant(curvatures, last, slope - plan.curvature * plan.slope @ axes)
        sizes, vectors = np.linalg.eigh(hessian)
        sizes = model.positive(sizes, slope)
        curvature = float(np.exp(np.log(sizes).mean()))
        # In these coordinates the model is round, so its least point in Ω is a nearest point.
        stretch = np.sqrt(curvature / sizes)
        newton = -slope @ vectors * stretch / curvature
        goal = self._walls(plan.x, axes @ vectors * stretch).nearest(newton, 0.02)
        axes = axes @ vectors * np.sqrt(stretch)  # half way, as one model may be far off
        axes /= np.maximum(norm(axes.T) / self.region.size(plan.x), 1)
        return replace(
            plan.with_axes(axes),
            curvature=curvature,
            slope=slope @ inverse / curvature,
            step=goal - plan.x,
        )

    def _parts_of_step(self, plan: ModelPlan) -> Array:
        length = max(plan.radii_in(plan.step), 1e-100)
        longest = 1 if length > REACH else 2.5
        return np.array([min(1, REACH / length), min(0.3, 1 / length), longest])

    def _stepped(self, plan: ModelPlan, trials: Trials) -> ModelPlan:
        noise = plan.noise
        x = plan.x
        averaged = 0
        factor = np.clip(2 * np.sqrt(plan.radii_in(plan.step)), FASTEST_SHRINK, SLOWEST_SHRINK)
        if (best := trials.best(noise)) is not None:
            x = best
            factor = np.clip(plan.radii_in(x - plan.x), factor, FASTEST_GROWTH)
        elif noise and trials.totals[0] < trials.here + SIGNIFICANT * noise:
            # No value can judge so small a step, but the mean of many is right (Robbins and Monro).
            averaged = min(plan.averaged + 1, MOST_AVERAGED)
            x = x + (trials.points[0] - x) / np.sqrt(averaged)
        factor = max(factor, min(np.sqrt(CLEAR * noise / plan.curvature), 2))
        factor = min(factor, max(self.region.size(x) / norm(plan.axes).min(), 1))
        taken = replace(plan, stage=Stage.PROBE, averaged=averaged, x=x, step=x - plan.x)
        return taken.scaled(factor)


def _directions(plan: ModelPlan) -> Array:
    """The metric learns best from all sides, so its axes are turned at random."""
    if plan.stage == Stage.AXES:
        return plan.axes
    draws = generator(plan.seed, "probes", plan.number).normal(size=plan.axes.shape)
    return np.asarray(plan.axes @ np.linalg.qr(draws)[0], np.float64)
