"""What a board can run. A key or a kind that is not listed here is refused by name."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from phimesh.engine.errors import InputError, listed
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.scenario.schema import Spec

MAX_COORDINATES = 6
MAX_SENDERS = 8
MAX_NEIGHBOURS = 16
MAX_GRAPHS = 16
# Each link into or out of the node, in each graph of the cycle, has a running sum in the heap.
MAX_LINKS = 32
MAX_MESSAGE_BYTES = 4096
# Single precision: how far Ω may reach, and the least μ for each unit of that reach.
MAX_REACH = 1e8
LEAST_SMOOTHING = 2.0**-21

_CHOICES = {
    "problem.kind": ("python", "ranges", "rssi", "linear"),
    "constraint.kind": ("box", "ball", "none"),
    "method.name": ("zeroth-order",),
    "method.schedule": ("sqrt", "constant", "theorem"),
    "method.estimator": ("two-point",),
    "mixing.kind": ("robust",),
    "network.topology": ("ring", "complete", "exponential", "random", "radio"),
}
_LISTS = {"network.graphs", "network.positions"}
# The board obeys these, or they are no concern of a node's.
_FREE = {
    "": "format name seed rounds rate_hz timing record_every control files faults expect",
    "problem.": "cost dimension gradient optimum batched options objective metrics sensors "
    "readings truth live tags scaled time_unit huber stale min max height calibrate level exponent",
    "constraint.": "lower upper center radius",
    "network.": "nodes links degree period range patience",
    "method.": "step smoothing shrink start insist",
    "mixing.": "floor leak",
}


def key_flaws(table: BaseModel, prefix: str = "") -> Iterator[str]:
    for name, field in type(table).model_fields.items():
        key = prefix + name
        value = getattr(table, name)
        if name in _FREE[prefix].split() or value is None:
            continue
        if f"{key}." in _FREE:
            yield from key_flaws(value, f"{key}.")
        elif key in _CHOICES:
            if value not in _CHOICES[key]:
                yield f"{key}: a board cannot run {value!r}. Use one of: {listed(_CHOICES[key])}."
                if name == "kind":  # the table's other keys belong to that kind
                    return
        elif key in _LISTS:
            if not isinstance(value, list):
                yield f"{key}: a board needs graphs that are known beforehand. Give a list."
        elif value != field.get_default(call_default_factory=True):
            yield f"{key}: a board does not support this key. Remove it."


def state_bytes(scenario: BuiltScenario, sender: str) -> int:
    """The most that a node's state can take: for each receiver, two totals and a φ."""
    total = 9 * (scenario.problem.dimension + 1)
    names = scenario.network.out_neighbours(sender)
    return 200 + 3 * total + sum(3 * len(name.encode()) + 2 * total + 20 for name in names)


def size_flaws(scenario: BuiltScenario, node: str) -> Iterator[str]:
    spec = scenario.spec
    network = scenario.network
    if not scenario.clocked:
        yield 'timing: a board keeps its own time. Set timing = "clocked", for all the nodes.'
    if len(scenario.problem.tags) > 1:
        yield "problem.tags: a board tracks one tag. List only one."
    elif scenario.problem.dimension > MAX_COORDINATES:
        key = "dimension" if spec.problem.kind == "python" else "sensors"
        yield f"problem.{key}: a board takes at most {MAX_COORDINATES} coordinates. Use fewer."
    reach = float(np.abs(scenario.omega.bounds).max()) if scenario.omega.bounded else 0.0
    if reach > MAX_REACH:
        yield f"constraint: on a board Ω must lie within ±{MAX_REACH:g}. Use larger units."
    elif scenario.config.setting.smoothing < (least := LEAST_SMOOTHING * reach):
        yield f"method.smoothing: a board's floats would lose so small a μ. Use {2 * least:.1g}."
    shape = next((k for k in ("graphs", "links") if getattr(spec.network, k)), "topology")
    if network.period > MAX_GRAPHS:
        key = "period" if spec.network.topology == "random" else shape
        yield f"network.{key}: a board takes a cycle of at most {MAX_GRAPHS} graphs. Use fewer."
        return
    links = sum(node in link for graph in network.graphs for link in graph)
    largest = max(state_bytes(scenario, name) for name in (node, *network.in_neighbours(node)))
    for count, most, what in (
        (len(network.in_neighbours(node)), MAX_SENDERS, "in-neighbours"),
        (len(network.neighbours(node)), MAX_NEIGHBOURS, "neighbours"),
        (links, MAX_LINKS, "links over the cycle of graphs"),
        (largest, MAX_MESSAGE_BYTES, "bytes in a message"),
    ):
        if count > most:
            yield (
                f"network.{shape}: node {node} would have {count} {what}, and a board takes at "
                f"most {most}. Use fewer links."
            )
            break


def _refuse(origin: str, flaws: Iterator[str]) -> None:
    if lines := [f"{origin}: {flaw}" for flaw in flaws]:
        raise InputError("\n".join(lines))


def check_keys(spec: Spec, origin: str) -> None:
    _refuse(origin, key_flaws(spec))


def check_size(scenario: BuiltScenario, node: str) -> None:
    _refuse(scenario.raw.origin, size_flaws(scenario, node))
