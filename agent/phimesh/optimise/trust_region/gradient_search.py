"""The search for many coordinates: limited-memory BFGS on differences.

A gradient costs m values or more, and a trial of the step only one, so the step is tried at many
lengths. The first probes go both ways, which shows each coordinate's curvature. Later ones go one
way, for half the price, until a step fails: the cost is then noisy, kinked or nearly solved.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, norm
from phimesh.optimise.trust_region.gradient_plan import MOST_SECANTS, GradientPlan, Secant
from phimesh.optimise.trust_region.model import least_penalty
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

LENGTHS = np.array([1, 0.02, 0.12, 0.35, 0.65, 1.5, 2.3, 4, 10])
# A probe in one direction is biased by its width, so it is this part of a coordinate's last step.
ONE_WAY = 0.03
# After this many failed steps in a row, the secants are taken to mislead.
MOST_FAILURES = 2
# A step that had to be cut to this part of its length has all but failed.
SHORT = 0.05
# Curvatures within this factor of the usual one count as usual.
ALIKE = 3.0
# One batch of probes may change a coordinate's curvature by this factor, beside the others'.
SPREAD = 1e4
# As a part of x's size: where to probe once narrow probes have seen little but noise.
WIDE_RADIUS = 0.3
# Where no curvature shows, the steepest coordinate's first step is this many radii.
BLIND_REACH = 100.0


class GradientSearch(Search[GradientPlan]):
    plan_type = GradientPlan
    lengths = len(LENGTHS)
    first_radius = 0.01
    restart_decades = 3.0

    def _afresh(
        self, number: int, seed: int, units: Array, x: Array, radius: float
    ) -> GradientPlan:
        zero = np.zeros_like(x)
        return GradientPlan(
            number=number,
            seed=seed,
            units=units,
            x=x,
            step=zero,
            best_probe=zero,
            radius=radius * float(np.median(self.region.sizes(x))),
            slope=zero,
            curvatures=zero,
        )

    def _probe_count(self, plan: GradientPlan) -> int:
        return len(plan.x) * (2 if plan.stage == Stage.AXES else 1)

    def _probes(self, plan: GradientPlan) -> Array:
        moves = np.diag(np.minimum(plan.radius * plan.shape, self.region.size(plan.x)))
        ahead = self.region.project(plan.x + moves)
        behind = self.region.project(plan.x - moves)
        if plan.stage == Stage.AXES:
            return np.vstack([ahead, behind])
        is_blocked = norm(ahead - plan.x) < norm(behind - plan.x) / 2
        return np.where(is_blocked[:, None], behind, ahead)

    def _narrowed(self, plan: GradientPlan) -> GradientPlan:
        return replace(plan, stage=Stage.AXES, radius=plan.radius * FASTEST_SHRINK)

    def _modelled(
        self, plan: GradientPlan, probes: Array, rises: Array, rounding: float
    ) -> GradientPlan:
        if plan.stage == Stage.AXES:
            rises = np.where(rises < least_penalty(rises), rises, np.inf)
            floor = rounding + plan.noise
            plan = replace(plan, curvatures=_curvatures(plan, probes, rises, floor))
        slope = _slope(probes, rises - probes**2 @ plan.curvatures / 2)
        slope[_leads_to_no_value(slope, probes, rises)] = 0
        slope = self._along_walls(plan, slope)
        secants = self._secants(plan, slope)
        careful = plan.careful or not np.isfinite(rises).all()
        step = _quasi_newton(slope, secants, _tempered(plan.curvatures))
        return replace(plan, slope=slope, secants=secants, step=step, careful=careful)

    def _along_walls(self, plan: GradientPlan, slope: Array) -> Array:
        """The part of the slope that a short step can follow within Ω."""
        if not slope.any():
            return slope
        length = plan.radius / np.abs(slope).max()
        goal = plan.x - length * slope
        inside = self.region.project(goal)
        return np.where(inside == goal, slope, (plan.x - inside) / length)

    def _secants(self, plan: GradientPlan, slope: Array) -> tuple[Secant, ...]:
        change = slope - plan.slope
        change[(slope == 0) | (plan.slope == 0)] = 0  # a wall did that, and not the cost
        doubt = SIGNIFICANT * plan.noise * norm(plan.step / plan.shape) / plan.radius
        if plan.step @ change <= doubt:
            return plan.secants
        return (*plan.secants, Secant(plan.step, change))[-MOST_SECANTS:]

    def _parts_of_step(self, plan: GradientPlan) -> Array:
        if plan.secants:
            return LENGTHS
        # The coordinates may all pull one way, and the step is then m times too long.
        return np.append(np.geomspace(1, 1 / len(plan.x), len(LENGTHS) - 1), 2.5)

    def _stepped(self, plan: GradientPlan, trials: Trials) -> GradientPlan:
        if self._is_sampled(plan):
            return _after_sample(plan, trials)
        second_difference = np.median(plan.curvatures) * plan.radius**2
        wide = WIDE_RADIUS * self.region.size(plan.x)
        if second_difference < SIGNIFICANT * plan.noise and plan.radius < wide / FASTEST_GROWTH:
            fresh = self._afresh(plan.number, plan.seed, plan.units, plan.x, WIDE_RADIUS)
            return replace(fresh, noise=plan.noise)
        proposed = _length(plan)
        plan = self._moved(plan, trials)
        if not (plan.careful or plan.noise):
            usual_move = _length(plan) / np.sqrt(len(plan.x))
            return replace(plan, stage=Stage.PROBE, radius=ONE_WAY * usual_move)
        shrink = np.clip(2 * np.sqrt(proposed / plan.radius), FASTEST_SHRINK, SLOWEST_SHRINK)
        clear = np.sqrt(CLEAR * plan.noise / np.median(plan.curvatures))
        radius = max(_length(plan), shrink * plan.radius, min(clear, FASTEST_GROWTH * plan.radius))
        return replace(plan, stage=Stage.AXES, radius=min(radius, self.region.size(plan.x)))

    def _moved(self, plan: GradientPlan, trials: Trials) -> GradientPlan:
        best = trials.best(plan.noise)
        if best is not None:
            taken = replace(plan, x=best, step=best - plan.x, failures=0, averaged=0)
            fell_short = bool(plan.secants) and _length(taken) < SHORT * _length(plan)
            return _careful(taken) if fell_short else taken
        if plan.noise and trials.totals[0] < trials.here + SIGNIFICANT * plan.noise:
            averaged = min(plan.averaged + 1, MOST_AVERAGED)
            step = (trials.points[0] - plan.x) / np.sqrt(averaged)
            return replace(plan, x=plan.x + step, step=step, averaged=averaged)
        failures = min(plan.failures + 1, MOST_FAILURES)
        secants = plan.secants if failures < MOST_FAILURES else ()
        zero = np.zeros_like(plan.x)
        return replace(_careful(plan), step=zero, secants=secants, failures=failures)


def _after_sample(plan: GradientPlan, trials: Trials) -> GradientPlan:
    """A step may fail by chance here, so that is no reason for care. One secant is forgotten."""
    radius = max(ONE_WAY * _length(plan) / np.sqrt(len(plan.x)), ONE_WAY * plan.radius)
    plan = replace(plan, stage=Stage.PROBE, radius=radius)
    best = trials._replace(totals=trials.totals[:-1]).best(plan.noise)  # a probe is no step
    if best is None:
        return replace(plan, step=np.zeros_like(plan.x), secants=plan.secants[1:])
    return replace(plan, x=best, step=best - plan.x)


def _careful(plan: GradientPlan) -> GradientPlan:
    """Probe both ways from now on, and at first as far as the step goes."""
    if plan.careful:
        return plan
    return replace(plan, careful=True, radius=max(plan.radius, _length(plan)))


def _length(plan: GradientPlan) -> float:
    """The step's, in the radius's terms."""
    return float(norm(plan.step / plan.shape))


def _curvatures(plan: GradientPlan, probes: Array, rises: Array, floor: float) -> Array:
    """From second differences. Where a wall or a `floor` of noise hides one, it is guessed."""
    ahead, behind = np.split(probes, 2)
    second = np.abs(np.add(*np.split(rises, 2)))
    widths = norm(ahead)
    opposite = norm(ahead + behind) < 1e-3 * widths
    seen = opposite & np.isfinite(second) & (second > floor)
    found = second / widths**2
    if seen.any():
        before = plan.shape**-2
        expected = before * np.median(found[seen] / before[seen])
        return np.where(seen, np.clip(found, expected / SPREAD, expected * SPREAD), expected)
    if plan.curvatures.all():
        return plan.curvatures
    steepest = np.abs(rises[np.isfinite(rises)]).max()
    return np.full_like(plan.x, steepest / (BLIND_REACH * plan.radius**2))


def _slope(probes: Array, rises: Array) -> Array:
    """By least squares, as Ω may have moved a probe off its axis."""
    known = np.isfinite(rises)
    probes = probes[known]
    pull = rises[known] @ probes
    squares = (probes**2).sum(axis=0)
    squares[squares == 0] = 1
    if np.count_nonzero(probes, axis=1).max() <= 1:
        return np.asarray(pull / squares)
    return np.linalg.solve(probes.T @ probes + np.diag(1e-9 * squares), pull)


def _leads_to_no_value(slope: Array, probes: Array, rises: Array) -> Mask:
    """The coordinates whose downhill probe had no value. The step leaves them where they are."""
    axes = np.flatnonzero(~np.isfinite(rises)) % len(slope)
    moves = probes[~np.isfinite(rises), axes]
    blocked = np.zeros(len(slope), bool)
    blocked[axes[moves * slope[axes] < 0]] = True
    return blocked


def _tempered(curvatures: Array) -> Array:
    """Small differences tell of how coordinates pull on each other, and not of their units."""
    usual = np.median(curvatures)
    return np.asarray(usual * curvatures / np.clip(curvatures, usual / ALIKE, usual * ALIKE))


def _quasi_newton(slope: Array, secants: Sequence[Secant], curvatures: Array) -> Array:
    """The two loops of Nocedal and Wright, Numerical Optimization, algorithm 7.4.

    A coordinate with no slope is at a wall, and stays there.
    """
    free = slope != 0
    pairs = [(step * free, change * free) for step, change in secants]
    pairs = [(step, change) for step, change in pairs if step @ change > 0]
    direction = -slope
    weights = []
    for step, change in reversed(pairs):
        weights.append(step @ direction / (step @ change))
        direction = direction - weights[-1] * change
    direction = direction / curvatures
    if pairs:
        step, change = pairs[-1]
        direction *= step @ change / (change @ (change / curvatures))
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        direction = direction + step * (weight - change @ direction / (step @ change))
    return direction
