"""The [method] and [mixing] tables, built into what all nodes have in common."""

import inspect
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.applications import method_names
from phimesh.engine.core.arrays import Array, vector
from phimesh.engine.core.method import Method, Setting
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import Network
from phimesh.engine.core.node import NodeConfig
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.projection import TOLERANCE, Projection
from phimesh.engine.errors import InputError, describe, listed, suggest
from phimesh.engine.inputs.code import resolve
from phimesh.engine.inputs.packages import method_reference, offered_methods
from phimesh.engine.problem.base import Problem
from phimesh.engine.scenario.built_in import BuiltInMethod, MethodGround
from phimesh.engine.scenario.method_keys import MethodSpec
from phimesh.engine.scenario.schema import Spec
from phimesh.engine.scenario.traits import check_traits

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
    if not problem.owned:  # there a method asks for no values of its own
        _check_smoothing(spec.method, method, omega)
    step, smoothing, shrink = _schedule(spec.method, method, omega, rounds)
    setting = Setting(
        constraint=omega,
        start=first_decision(spec.method, omega, len(problem.tags), problem.start),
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
        options=_options(method, MethodGround(spec, problem, omega, network)),
    )
    mixing = _mixing_rule(spec, method, setting)
    limits = {own.node: own for own in problem.inequalities}
    noise = spec.problem.query_noise
    config = NodeConfig(spec.seed, network, method, setting, mixing, noise, limits, problem.owned)
    if not config.built_in:
        _try_out(method, setting)
    return config


def _mixing_rule(spec: Spec, method: type[Method], setting: Setting) -> MixingRule:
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
    return mixing


def first_decision(
    spec: MethodSpec, omega: Constraint, parts: int = 1, usual: Array | None = None
) -> Array:
    """Where x has several `parts`, one start may serve each."""
    start = (omega.center if usual is None else usual).copy()
    if spec.start is not None:
        for_one_part = np.size(spec.start) * parts == len(start)
        start = (
            np.resize(spec.start, len(start))
            if for_one_part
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
    if isinstance(name, str) and (application := method_names().get(name)):
        built_in: type[Method] = application.load(application.methods[name])
        return built_in
    reference = name
    if isinstance(name, str) and ":" not in name and not name.endswith(".py"):
        reference = _offered_as(name)
    found = resolve(reference, "method.name", folder)
    if not (isinstance(found, type) and issubclass(found, Method)) or inspect.isabstract(found):
        raise InputError(f"method.name: {name} must subclass phimesh.Method and define update().")
    if not issubclass(found, BuiltInMethod):
        check_traits(found)
    return found


def _offered_as(name: str) -> str:
    if reference := method_reference(name):
        return reference
    known = [*method_names(), *(one.name for one in offered_methods())]
    raise InputError(
        f"method.name: there is no method {name!r}. {suggest(name, known)} If it comes from "
        "another package, install that."
    )


def _check_fit(method: type[Method], spec: MethodSpec, problem: Problem, network: Network) -> None:
    if problem.owned and issubclass(method, BuiltInMethod) and not method.acts:
        raise InputError(
            f"method.name: {spec.name} needs the cost at points of its own choosing, and here it "
            "is measured once a round, at the settings that were applied. Remove method.name."
        )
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
    return spec.step, spec.smoothing, spec.shrink


def _check_smoothing(spec: MethodSpec, method: type[Method], omega: Constraint) -> None:
    if spec.schedule == "theorem" or method.needs_gradient or not method.uses_smoothing:
        return
    r = omega.inner_radius
    if spec.smoothing > r * spec.shrink * (1 + 1e-12):
        raise InputError(
            f"method.smoothing: μ = {spec.smoothing:g} is too large for ξ = {spec.shrink:g}: "
            f"queries would leave Ω. Use at most {r * spec.shrink:g}, or raise method.shrink."
        )


def _options(method: type[Method], ground: MethodGround) -> dict[str, Any]:
    if issubclass(method, BuiltInMethod):
        return method.options_from(ground)
    return ground.spec.method.options
