"""`minimize`: a scenario and its simulation from a list of functions."""

import inspect
import logging
import math
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.oracle import CostError
from phimesh.engine.core.sets.projection import Clip
from phimesh.engine.errors import InputError, listed
from phimesh.lab.api import Scenario, simulate_until
from phimesh.lab.ending import Ending, crossing_rounds
from phimesh.lab.outcomes import Result
from phimesh.lab.results.diagnosis import diagnosis_in_words
from phimesh.lab.scipy_habits import method_table, without_scipys_keywords
from phimesh.optimise.problems.python import wants_rng
from phimesh.optimise.trust_region.method import TrustRegion

log = logging.getLogger("phimesh")
Cost = Callable[..., Any]
# By default a result holds at most this many numbers, by recording only some of the rounds.
MAX_RECORDED = 20_000_000
# An iterable of costs or of bounds may have no end.
MAX_ITEMS = 100_000
# How Python and NumPy say that an array has the wrong length. Its error has no type of its own.
_MISFIT = re.compile(
    "out of bounds for axis|to unpack|broadcast|mismatch|not aligned|reshape|positional arg"
)


def minimize(
    costs: Iterable[Cost] | Mapping[Any, Cost],
    bounds: Any = None,
    start: ArrayLike | None = None,
    rounds: int | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    **keys: Any,
) -> Result:
    """Minimise the sum of `costs`, with a node for each and nothing to tune.

    `bounds` has a (low, high) for each coordinate, in which None is no limit. `x0` is `start`.
    By default there are 1,000 `rounds`, and 100 more for each coordinate, up to 20,000; a network
    that is slow to cross gets more, until the search arrives. With `tol`, the run ends once the
    search has arrived and its steps are under `tol` times the size of x. `keys` are a scenario's,
    such as `network={"topology": "ring"}`, and `method` may be just a name.
    """
    keys = without_scipys_keywords(keys)
    scenario = _scenario(_by_node(costs), bounds, _start(start, x0), keys)
    _check_tol(tol, scenario)
    usual, most = _default_rounds(scenario) if rounds is None else (rounds, rounds)
    scenario = scenario.having({"rounds": most})
    if "record_every" not in keys:
        numbers = most * len(scenario.nodes) * scenario.dimension
        scenario = scenario.having({"record_every": math.ceil(numbers / MAX_RECORDED)})
    _try_out(scenario)
    with Ending(usual, most, tol) as ending:
        result = simulate_until(scenario, ending.has_come)
    for sentence in diagnosis_in_words(result.diagnosis, result.summary["method"]):
        log.warning("%s", sentence)
    return result


def _scenario(
    costs: Mapping[str, Cost], bounds: Any, start: Array | None, keys: Mapping[str, Any]
) -> Scenario:
    keys = {"name": "minimize", **keys, "method": method_table(keys.get("method"))}
    if bounds is not None and "constraint" in keys:
        raise InputError("bounds: `constraint` is given too. Keep one of them.")
    if bounds is not None:
        box = _box(bounds, start)
        keys["constraint"] = _constraint(*box)
        dimension = box.shape[1]
    elif start is not None:
        dimension = len(start)
    else:
        raise InputError("bounds: give them or `start`, to show how many coordinates x has.")
    tables: dict[str, dict[str, Any]] = {
        "problem": {"kind": "python", "dimension": dimension, "cost": _one_cost(costs)},
        "network": {"nodes": list(costs)},
        "method": {"name": "trust-region"},
    }
    if start is not None:
        tables["method"]["start"] = start
    for name, table in tables.items():
        given = keys.get(name, {})
        keys[name] = {**table, **given} if isinstance(given, Mapping) else given
    scenario = Scenario({"rounds": _usual_rounds(dimension), **keys})
    if set(scenario.nodes) != set(costs):
        raise InputError(f"network.nodes: must be those of `costs`: {listed(costs)}. Remove it.")
    return scenario


def _usual_rounds(dimension: int) -> int:
    return min(1000 + 100 * dimension, 20_000)


def _default_rounds(scenario: Scenario) -> tuple[int, int]:
    """The usual number, and the most. Each plan of the search must cross the network."""
    usual = _usual_rounds(scenario.dimension)
    plans = min(100 + 20 * scenario.dimension, 400)
    return usual, max(usual, plans * crossing_rounds(scenario._built.network))


def _check_tol(tol: object, scenario: Scenario) -> None:
    if tol is None:
        return
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < math.inf:
        raise InputError(f"tol: must be a number above 0, such as 1e-6, not {tol!r:.40}.")
    if scenario._built.config.method is not TrustRegion:
        raise InputError('tol: only "trust-region" knows when it has arrived. Give `rounds`.')


def _start(start: ArrayLike | None, x0: ArrayLike | None) -> Array | None:
    if start is not None and x0 is not None:
        raise InputError("x0: it is another name for `start`, which is given too. Keep one.")
    key, given = ("start", start) if x0 is None else ("x0", x0)
    return None if given is None else _numbers(given, key, "a list of numbers").ravel()


def _try_out(scenario: Scenario) -> None:
    """A cost that is written for more coordinates would otherwise have no value anywhere."""
    built = scenario._built
    for k, node in enumerate(built.nodes):
        try:
            built.problem.cost(k).value(built.config.setting.start, 0.0)
        except CostError as error:
            may_misfit = isinstance(error.__cause__, IndexError | TypeError | ValueError)
            if may_misfit and _MISFIT.search(str(error)):
                raise InputError(
                    f"bounds: the cost of node {node} does not fit them, as x has "
                    f"{scenario.dimension} coordinate(s): {error}. Give one for each."
                ) from error


def _by_node(costs: object) -> dict[str, Cost]:
    pairs: list[tuple[object, Any]] = []
    if isinstance(costs, Mapping):
        pairs = list(costs.items())
    elif _is_iterable(costs):
        pairs = list(enumerate(_items(costs, "costs"), 1))
    if not pairs:
        raise InputError("costs: give a list or dict of functions, one for each node, as in [f].")
    by_node = {str(name).strip(): cost for name, cost in pairs}
    if len(by_node) < len(pairs):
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


def _is_iterable(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _items(iterable: Any, key: str) -> list[Any]:
    items = list(islice(iterable, MAX_ITEMS + 1))
    if len(items) > MAX_ITEMS:
        raise InputError(f"{key}: has over {MAX_ITEMS:,} items, or no end. Give fewer.")
    return items


def _numbers(value: object, key: str, wanted: str) -> Array:
    """NumPy reads sequences and arrays, but not such iterables as `zip` or a generator."""
    if _is_iterable(value) and not hasattr(value, "__array__"):
        value = [_items(row, key) if _is_iterable(row) else row for row in _items(value, key)]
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
        raise InputError(
            f"bounds: must be {wanted}, not {pairs.tolist()!r:.60}. Give a start as x0=."
        )
    if start is not None and len(start) != len(pairs):
        raise InputError(
            f"bounds: has {len(pairs)} pairs, but start has {len(start)} coordinates. Give as many."
        )
    box = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    lower, upper = box
    if (lower > upper).any():
        k = int((lower > upper).argmax())
        raise InputError(f"bounds: x{k + 1} runs from {lower[k]:g} to {upper[k]:g}. Put low first.")
    if start is not None and (outside := np.clip(start, lower, upper) != start).any():
        raise InputError(f"start: x{outside.argmax() + 1} lies outside its bounds. Move it inside.")
    return box


def _constraint(lower: Array, upper: Array) -> dict[str, Any]:
    if np.isfinite([lower, upper]).all() and (lower < upper).all():
        return {"kind": "box", "lower": lower, "upper": upper}
    return {"kind": "python", "project": Clip(lower, upper)}
