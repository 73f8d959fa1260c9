"""Warnings of a method that will not do well on this problem, or under these faults."""

import math
from collections.abc import Iterator

from phimesh.engine.core.estimators import RISE_NOISE
from phimesh.engine.scenario.model import BuiltScenario

# Noise is judged by how far it alone would carry a node in this many rounds at the last step.
ROUNDS_ADRIFT = 100
ENDLESS_ROUNDS = 10_000
# As fractions of Ω's inner radius: the drift that is too much, and the drift that advice aims for.
TOO_FAR = 0.1
NEAR_ENOUGH = 0.01
WIDEST_SMOOTHING = 0.25
# One value a round needs a wide μ even with no noise: what is not slope in it is divided by μ too.
NARROWEST_FOR_ONE_VALUE = 0.01


def method_advice(scenario: BuiltScenario) -> Iterator[str]:
    config = scenario.config
    name = scenario.spec.method.name
    name = getattr(name, "__name__", name)
    if config.limits and not config.method.obeys_limits:
        yield (
            f"problem.inequality: {name} ignores the shared limits, so they are only scored. "
            'To meet them, set method.name = "primal-dual".'
        )
    if config.method.needs_gradient and config.query_noise:
        yield f"problem.query_noise: it is added to values, and {name} asks for gradients."
    elif not config.method.needs_gradient and config.method.uses_smoothing and not config.owned:
        yield from _smoothing(scenario)
    if config.method.conserves_sum:
        if scenario.wiring is not None:
            yield f"network.rewire: {name} conserves a sum over the nodes, and rewiring breaks it."
        for k, fault in enumerate(scenario.spec.faults):
            if fault.breaks_sums():
                yield (
                    f"faults.{k}: {name} conserves a sum over the nodes, and this {fault.kind} "
                    "fault breaks it for good. The nodes may then settle on a wrong answer."
                )


def _smoothing(scenario: BuiltScenario) -> Iterator[str]:
    setting = scenario.config.setting
    noise = scenario.config.query_noise
    omega = scenario.omega
    mu = setting.smoothing
    size = omega.inner_radius if omega.bounded else 1.0
    error = (
        omega.freedom * noise * RISE_NOISE[setting.estimator] / math.sqrt(setting.directions) / mu
    )
    drift = error * setting.step_at(scenario.rounds or ENDLESS_ROUNDS) * math.sqrt(ROUNDS_ADRIFT)
    one_value = setting.estimator in ("one-point", "residual")
    if drift > TOO_FAR * size:
        wanted = max(mu * drift / (NEAR_ENOUGH * size), one_value * size / 10)
        yield (
            f"problem.query_noise: noise of {noise:g} swamps the smoothing. Divided by μ = {mu:g}, "
            f"it puts an error of {error:.3g} in each gradient. {_cure(scenario, wanted, size)}"
        )
    elif one_value and mu < NARROWEST_FOR_ONE_VALUE * size:
        yield (
            f"method.smoothing: μ = {mu:g} is too small for the {setting.estimator} estimator, "
            f"whose steps will be wild. {_cure(scenario, size / 10, size)}"
        )


def _cure(scenario: BuiltScenario, wanted: float, size: float) -> str:
    """Settings that are valid together. Where Ω has no room for μ, the step gives way instead."""
    setting = scenario.config.setting
    shrinks = scenario.omega.bounded
    widest = max(WIDEST_SMOOTHING * size, setting.smoothing) if shrinks else math.inf
    mu = max(float(f"{min(wanted, widest):.1g}"), setting.smoothing)
    keys = [f"method.smoothing = {mu:g}"]
    if shrinks and mu > size * setting.shrink:
        keys.append(f"method.shrink = {math.ceil(100 * mu / size) / 100:g}")
    if wanted > widest:
        keys.append(f"method.step = {setting.step * mu / wanted:.1g}")
    if scenario.spec.method.schedule == "theorem":
        keys.append('method.schedule = "sqrt"')
    return f"Try {', '.join(keys)}."
