"""The [method] and [mixing] tables, built into what all nodes have in common."""

import inspect
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.core.arrays import Array, vector
from phimesh.core.method import Method, Setting
from phimesh.core.mixing import MixingRule
from phimesh.core.network import Network
from phimesh.core.node import NodeConfig
from phimesh.core.sets import Box, Constraint
from phimesh.core.sets.projection import TOLERANCE, Projection
from phimesh.errors import InputError, describe, listed, suggest
from phimesh.inputs.code import resolve
from phimesh.methods import METHODS, load_method
from phimesh.problems.base import Problem
from phimesh.scenario.method_keys import MethodSpec
from phimesh.scenario.schema import Spec
from phimesh.scenario.tracker import tracker_options

# A node holds a block of rounds of each direction: 20 MiB at this many numbers a round.
MAX_DIRECTION_NUMBERS = 10_000


def build_config(
    spec: Spec,
    problem: Problem,
    omega: Constraint,
    network: Network,
    rounds: int | None,
    folder: Path,
) -> NodeConfig:
    method = _find_method(spec.method.name, folder)
    _check_fit(method, spec.method, problem, network)
    _check_set(spec, method, omega)
    for key, given in ("zones", spec.zones), ("problem.discover", problem.discover):
        if given and spec.method.name != "information":
            raise InputError(f'{key}: only the tracker uses it. Set method.name = "information".')
    step, smoothing, shrink = _schedule(spec.method, method, omega, rounds)
    setting = Setting(
        constraint=omega,
        start=first_decision(spec.method, omega, len(problem.tags)),
        nodes=len(network.nodes),
        rate_hz=spec.rate_hz,
        step=step,
        constant_step=spec.method.schedule == "constant",
        smoothing=smoothing,
        shrink=shrink,
        estimator=spec.method.estimator,
        directions=spec.method.directions,
        limits=problem.inequalities[0].count if problem.inequalities else 0,
        period=network.period,
        seed=spec.seed,
        tolerate=1 if spec.mixing.tolerate is None else spec.mixing.tolerate,
        options=_options(spec, method, problem, omega, network),
    )
    mixing = MixingRule(False, 0.0, 0.0, method.doubly_stochastic, spec.mixing.resolution)
    if spec.mixing.kind == "trimmed":
        mixing = replace(mixing, tolerate=setting.tolerate)
    elif (
        method.combine is not Method.combine
        and "heard" in inspect.signature(method.combine).parameters
    ):
        raise InputError(
            f'mixing.kind: {method.__name__} defines combine(), which needs "trimmed".'
        )
    elif spec.mixing.kind == "robust":
        floor = method.floor if spec.mixing.floor is None else spec.mixing.floor
        leak = 0.0 if method.conserves_sum else spec.mixing.leak
        mixing = replace(mixing, robust=True, floor=floor, leak=leak)
    limits = {own.node: own for own in problem.inequalities}
    noise = getattr(spec.problem, "query_noise", 0.0)
    config = NodeConfig(spec.seed, network, method, setting, mixing, noise, limits)
    if not config.built_in:
        _try_out(method, setting)
    return config


def first_decision(spec: MethodSpec, omega: Constraint, tags: int = 1) -> Array:
    start = omega.center.copy()
    if spec.start is not None:
        for_one_tag = np.size(spec.start) * tags == len(start)
        start = (
            np.resize(spec.start, len(start))
            if for_one_tag
            else vector(spec.start, len(start), "method.start")
        )
        slack = TOLERANCE if isinstance(omega, Projection) else 1e-12
        if not np.allclose(omega.project(start), start, rtol=slack, atol=slack):
            raise InputError("method.start: lies outside Ω. Move it inside, or remove it.")
    start.flags.writeable = False  # every node in the process has this one array
    return start


def _try_out(method: type[Method], setting: Setting) -> None:
    where = f"method.name: {method.__name__}.__init__"
    try:
        made = method(setting)
    except Exception as error:
        raise InputError(f"{where} raised {describe(error)}.") from error
    if not all(hasattr(made, name) for name in ("setting", "x", "width")):
        raise InputError(f"{where} must first call super().__init__(setting).")
    if getattr(made.x, "shape", None) != setting.start.shape:
        raise InputError(f"{where} must leave self.x an array of shape {setting.start.shape}.")
    if method.share is Method.share and made.width != setting.dimension:
        raise InputError(f"{where} changes self.width, so the class must also define share().")


def _find_method(name: str | type, folder: Path) -> type[Method]:
    if isinstance(name, str) and ":" not in name and not name.endswith(".py"):
        if name not in METHODS:
            raise InputError(f"method.name: there is no method {name!r}. {suggest(name, METHODS)}")
        return load_method(name)
    found = resolve(name, "method.name", folder)
    if not (isinstance(found, type) and issubclass(found, Method)) or inspect.isabstract(found):
        raise InputError(f"method.name: {name} must subclass phimesh.Method and define update().")
    return found


def _check_fit(method: type[Method], spec: MethodSpec, problem: Problem, network: Network) -> None:
    if method.needs_gradient and not problem.has_gradient:
        raise InputError(
            f"problem.gradient: {spec.name} needs a gradient. Give one, or use zeroth-order."
        )
    if method.needs_limits and not problem.inequalities:
        raise InputError(
            f"problem.inequality: {spec.name} needs the limits that the nodes share. Give them "
            'in a problem of the kind "python", or use zeroth-order.'
        )
    if len(network.nodes) > method.max_nodes:
        raise InputError(
            f"network.nodes: {spec.name} takes at most {method.max_nodes} nodes. Use fewer, or "
            "zeroth-order."
        )
    if spec.directions * problem.dimension > MAX_DIRECTION_NUMBERS:
        raise InputError(
            f"method.directions: with {problem.dimension} coordinates, use at most "
            f"{MAX_DIRECTION_NUMBERS // problem.dimension}."
        )
    if method.doubly_stochastic and not spec.insist and (unbalanced := network.unbalanced()):
        raise InputError(
            f"method.name: {spec.name} needs doubly stochastic weights, so every node must have as "
            f"many links in as out in each graph. These do not: {listed(unbalanced)}. Use a "
            "balanced network, or set method.insist = true."
        )
    if method.needs_fixed_graph and not spec.insist and len(set(network.graphs)) > 1:
        raise InputError(
            f"method.name: {spec.name} assumes one fixed graph, and this network has "
            f"{network.period}. Use one graph, or set method.insist = true."
        )


def _check_set(spec: Spec, method: type[Method], omega: Constraint) -> None:
    kind = spec.constraint.kind
    if method.needs_bounded_set and not (omega.bounded and omega.freedom == len(omega.center)):
        raise InputError(
            f"constraint.kind: {spec.method.name} searches a region of known size, which "
            f'{kind!r} is not. Give [constraint] the kind "box", "ball" or "l1".'
        )
    if spec.method.schedule == "theorem" and not omega.bounded:
        raise InputError(
            f'method.schedule: "theorem" takes μ from the size of Ω, which {kind!r} does not '
            'tell. Use "sqrt", or another constraint.kind.'
        )


def _schedule(
    spec: MethodSpec, method: type[Method], omega: Constraint, rounds: int | None
) -> tuple[float, float, float]:
    """The step, μ and ξ."""
    r = omega.inner_radius
    if spec.schedule == "theorem":
        if rounds is None:
            raise InputError('method.schedule: "theorem" needs a horizon. Set rounds.')
        shrink = 1 / math.sqrt(rounds + 1)
        return 1.0 if method.needs_gradient else 1 / omega.freedom, r * shrink, shrink
    if (
        method.uses_smoothing
        and not method.needs_gradient
        and spec.smoothing > r * spec.shrink * (1 + 1e-12)
    ):
        raise InputError(
            f"method.smoothing: μ = {spec.smoothing:g} is too large for ξ = {spec.shrink:g}: "
            f"queries would leave Ω. Use at most {r * spec.shrink:g}, or raise method.shrink."
        )
    return spec.step, spec.smoothing, spec.shrink


def _options(
    spec: Spec, method: type[Method], problem: Problem, omega: Constraint, network: Network
) -> dict[str, Any]:
    """The built-in methods have keys of their own, and the user's have a table."""
    keys, m = spec.method, len(omega.center)
    if not method.__module__.startswith("phimesh.methods."):
        return keys.options
    if method.tracks:
        return tracker_options(spec, problem, network)
    if keys.dynamics is not None and [len(row) for row in keys.dynamics] != [m] * m:
        raise InputError(f"method.dynamics: must be a matrix of {m} rows of {m} numbers.")
    metric = vector(keys.metric, m, "method.metric")
    if len(set(metric)) > 1 and not (isinstance(omega, Box) or spec.constraint.kind == "none"):
        raise InputError("method.metric: on any set but a box it must be one number.")
    own = keys.model_dump(include={"dynamics", "dual_pace"})
    return own | {"metric": metric, "resolution": spec.mixing.resolution}
