"""`minimize`: a scenario and its simulation from a list of functions."""

import inspect
import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.oracle import CostError
from phimesh.engine.core.sets.projection import Clip
from phimesh.engine.errors import InputError, listed
from phimesh.lab.api import Scenario, simulate
from phimesh.lab.outcomes import Result
from phimesh.lab.results.notes import diagnosis_in_words
from phimesh.optimise.problems.python import wants_rng

log = logging.getLogger("phimesh")
Cost = Callable[..., Any]
# By default a result holds at most this many numbers, by recording only some of the rounds.
MAX_RECORDED = 20_000_000
# How Python and NumPy say that an array has the wrong length.
_MISFIT = re.compile(
    "out of bounds for axis|to unpack|broadcast|mismatch|not aligned|reshape|positional arg"
)


def minimize(
    costs: Sequence[Cost] | Mapping[Any, Cost],
    bounds: Any = None,
    start: ArrayLike | None = None,
    rounds: int | None = None,
    **keys: Any,
) -> Result:
    """Minimise the sum of `costs`, with a node for each and nothing to tune.

    `bounds` has a (low, high) for each coordinate, in which None is no limit. By default there are
    1,000 `rounds`, and 100 more for each coordinate, up to 20,000. `keys` are a scenario's, such
    as `network={"topology": "ring"}`.
    """
    by_node = _by_node(costs)
    first = None if start is None else _numbers(start, "start", "a list of numbers").ravel()
    if bounds is not None and "constraint" in keys:
        raise InputError("bounds: `constraint` is given too. Keep one of them.")
    if bounds is not None:
        box = _box(bounds, first)
        keys["constraint"] = _constraint(*box)
        dimension = box.shape[1]
    elif first is not None:
        dimension = len(first)
    else:
        raise InputError("bounds: give them or `start`, to show how many coordinates x has.")
    rounds = min(1000 + 100 * dimension, 20_000) if rounds is None else rounds
    tables: dict[str, dict[str, Any]] = {
        "problem": {"kind": "python", "dimension": dimension, "cost": _one_cost(by_node)},
        "network": {"nodes": list(by_node)},
        "method": {"name": "trust-region"} | ({} if first is None else {"start": first}),
    }
    for name, table in tables.items():
        given = keys.get(name, {})
        keys[name] = {**table, **given} if isinstance(given, Mapping) else given
    if isinstance(rounds, int):
        keys.setdefault(
            "record_every", max(math.ceil(rounds * len(by_node) * dimension / MAX_RECORDED), 1)
        )
    scenario = Scenario({"name": "minimize", "rounds": rounds, **keys})
    if set(scenario.nodes) != set(by_node):
        raise InputError(f"network.nodes: must be those of `costs`: {listed(by_node)}. Remove it.")
    _try_out(scenario)
    result = simulate(scenario)
    for sentence in diagnosis_in_words(result.diagnosis, result.summary["method"]):
        log.warning("%s", sentence)
    return result


def _try_out(scenario: Scenario) -> None:
    """A cost that is written for more coordinates would otherwise have no value anywhere."""
    built = scenario._built
    for k, node in enumerate(built.nodes):
        try:
            built.problem.cost(k).value(built.config.setting.start, 0.0)
        except CostError as error:
            if isinstance(error.__cause__, IndexError | TypeError | ValueError) and _MISFIT.search(
                str(error)
            ):
                raise InputError(
                    f"bounds: the cost of node {node} does not fit them, as x has "
                    f"{scenario.dimension} coordinate(s): {error}. Give one for each."
                ) from error


def _by_node(costs: object) -> dict[str, Cost]:
    if not isinstance(costs, Mapping | Sequence) or isinstance(costs, str) or not costs:
        raise InputError("costs: give a list or dict of functions, one for each node, as in [f].")
    pairs = costs.items() if isinstance(costs, Mapping) else enumerate(costs, 1)
    by_node = {str(name).strip(): cost for name, cost in pairs}
    if len(by_node) < len(costs):
        raise InputError("costs: two have the same name. Give each its own.")
    for name, cost in by_node.items():
        if not callable(cost):
            raise InputError(f"costs: that of node {name} is {cost!r:.40}. Give a function of x.")
        try:
            inspect.signature(cost).bind(None, **({"rng": None} if wants_rng(cost, 1) else {}))
        except TypeError as error:
            raise InputError(f"costs: that of node {name} must take x alone: {error}.") from None
        except ValueError:  # compiled code may have no signature
            continue
    return by_node


def _one_cost(costs: Mapping[str, Cost]) -> Cost:
    random = {node for node, cost in costs.items() if wants_rng(cost, 1)}

    def with_rng(node: str, t: int, x: Array, rng: np.random.Generator) -> Any:
        return costs[node](x, rng=rng) if node in random else costs[node](x)

    return with_rng if random else lambda node, t, x: costs[node](x)


def _numbers(value: object, key: str, wanted: str) -> Array:
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{key}: must be {wanted}, not {value!r:.60}.") from None


def _box(bounds: Any, start: Array | None) -> Array:
    """The lowest and the highest corner."""
    if hasattr(bounds, "lb"):  # SciPy's `Bounds`
        bounds = np.column_stack([bounds.lb, bounds.ub])
        if len(bounds) == 1 and start is not None:
            bounds = bounds.repeat(len(start), axis=0)
    wanted = "a (low, high) for each coordinate, as in [(0, 1), (-5, 5)]"
    pairs = _numbers(bounds, "bounds", wanted)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise InputError(f"bounds: must be {wanted}, not {bounds!r:.60}.")
    if start is not None and len(start) != len(pairs):
        raise InputError(
            f"bounds: has {len(pairs)} pairs, but start has {len(start)} coordinates. Give as many."
        )
    box = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    for k in np.flatnonzero(box[0] > box[1]):
        raise InputError(
            f"bounds: x{k + 1} runs from {box[0, k]:g} to {box[1, k]:g}. Put low first."
        )
    for k in () if start is None else np.flatnonzero(np.clip(start, *box) != start):
        raise InputError(f"start: x{k + 1} lies outside its bounds. Move it inside.")
    return box


def _constraint(lower: Array, upper: Array) -> dict[str, Any]:
    if np.isfinite([lower, upper]).all() and (lower < upper).all():
        return {"kind": "box", "lower": lower, "upper": upper}
    return {"kind": "python", "project": Clip(lower, upper)}
