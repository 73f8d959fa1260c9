"""`trust-region`: the network acts as one evaluator for a search that has nothing to tune.

All nodes ask their own costs at the points of one plan, and pass on each other's values. A node
that has the values of all who are alive adds them up, and makes the next plan. Mixing would only
approach that sum, and what it left over would swamp the small differences near an optimum.

The latest plan always wins. So a node that was down, or cut off, takes up the others' search.
"""

import math
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import digest
from phimesh.engine.core.health import silent_rounds
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import CostError, Round
from phimesh.optimise.methods.base import Optimiser
from phimesh.optimise.trust_region.batch import Batch, batch_of
from phimesh.optimise.trust_region.plan import Stage, layout, number_in
from phimesh.optimise.trust_region.roll import RollCall
from phimesh.optimise.trust_region.search import Search

VALUES_PER_ROUND = 3
# A message has room for this much of the nodes' values. The rest take turns.
VALUE_BYTES = 16_384
NODE_BYTES = 32
# Where nodes may join, this many can be told apart.
MOST_KNOWN_NODES = 256
# A search has arrived if it has not moved by this part of x's size for a tenth of its time.
STILL = 1e-3
FEWEST_STILL_PLANS = 6
# After this many plans with no model, the cost is flat or has no values.
MOST_BLIND_PLANS = 30


class TrustRegion(Optimiser):
    uses_smoothing = mixes_decision = False
    skips_failed_values = True
    max_nodes = 500
    arrived: bool | None = False

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.width = 1
        self._search = Search(setting.constraint)
        capacity = max(setting.nodes, MOST_KNOWN_NODES)
        self._roll = RollCall(2 * silent_rounds(setting.period), capacity)
        plan_bytes = layout(setting.dimension).itemsize
        self.max_relay_bytes = plan_bytes + VALUE_BYTES + NODE_BYTES * (capacity + 2)
        self._allowance = 0
        self._last_centre = b"", math.nan
        self._cost_moves = False
        self._modelled_in = -math.inf
        self._first = first = self._search.first(setting.start, setting.seed)
        self._batch = batch_of(setting.constraint, first.to_bytes())
        self._values: dict[int, bytes] = {}
        self._anchor = first, 0

    def share(self, now: Round) -> Array:
        return np.zeros(1)  # φ alone is mixed

    def relay(self, now: Round) -> bytes:
        self._roll.tick(_number_of(now.node))
        values = self._values
        if len(values) > (room := VALUE_BYTES // (8 * self._batch.count)):
            nodes = np.roll(sorted(values), now.t // self.setting.period * room)[:room].tolist()
            values = {node: values[node] for node in nodes}
        packed: bytes = msgpack.packb([self._batch.packed, self._roll.counts, values])
        return packed

    def hear(self, now: Round, relayed: bytes) -> None:
        packed, counts, values = _unpacked(relayed)
        self._roll.hear(counts)
        if (number_in(packed), packed) > (self._batch.plan.number, self._batch.packed):
            self._adopt(batch_of(self.setting.constraint, packed), now.t)
        if packed == self._batch.packed:
            for node in values.keys() & self._roll.counts.keys() - self._values.keys():
                if type(values[node]) is not bytes or len(values[node]) != 8 * self._batch.count:
                    raise ValueError("its values are not of this plan")
                self._values[node] = values[node]

    def update(self, now: Round, mixed: Array) -> None:
        self._allowance += VALUES_PER_ROUND
        self._ask(now)
        alive = self._roll.alive(self.setting.nodes)
        self.costs_summed = None if alive is None else len(alive)
        if alive is not None and self._values.keys() >= alive:
            if (missing := self.setting.nodes - len(self._values)) > 0:
                now.report("left_out", f"it goes on without the costs of {missing} silent node(s)")
            rows = b"".join(self._values[node] for node in sorted(self._values))
            self._adopt(self._batch.following(rows), now.t)
            self._ask(now)

    def _ask(self, now: Round) -> None:
        """A whole batch in one round, so that a cost that changes with time skews no difference."""
        own = _number_of(now.node)
        batch = self._batch
        if own in self._values or self._allowance < batch.count:
            return
        self._allowance -= batch.count
        values = np.array([_value(now, point) for point in batch.points], "<f8")
        self._values[own] = values.tobytes()
        if batch.x.tobytes() == self._last_centre[0]:
            self._cost_moves = bool(abs(values[0] - self._last_centre[1]) > 0)
        self._last_centre = batch.x.tobytes(), values[0]

    def _adopt(self, batch: Batch, t: int) -> None:
        self._batch = batch
        self._values = {}
        self.x = batch.x
        plan = batch.plan
        (anchor, since) = self._anchor
        # A box may be far too wide to measure by, and so may 1 where there is none.
        own_size = max(np.abs(plan.x).max(), STILL * np.abs(plan.x - self._first.x).max())
        if np.abs(plan.x - anchor.x).max() > STILL * min(own_size, self._search.size(plan.x)):
            self._anchor = anchor, since = plan, t
        still = t - since > t / 10 and plan.number - anchor.number >= FEWEST_STILL_PLANS
        if plan.stage == Stage.STEP:
            self._modelled_in = plan.number
        has_model = plan.number - self._modelled_in < MOST_BLIND_PLANS
        self.arrived = has_model and (still or self._cost_moves)
        if plan.noise and has_model:
            self.arrived = None  # it never stands still


@lru_cache(MOST_KNOWN_NODES)
def _number_of(node: str) -> int:
    """It is shorter than a name, and the same where nodes have different lists of nodes."""
    return digest(node) % 2**48


def _unpacked(relayed: bytes) -> tuple[bytes, dict[int, int], dict[int, Any]]:
    try:
        packed, counts, values = msgpack.unpackb(relayed, strict_map_key=False)
        numbers = [number_in(packed), *counts, *counts.values()]
        typed = (type(packed), type(values), *set(map(type, numbers))) == (bytes, dict, int)
        if typed and 0 <= min(numbers) <= max(numbers) < 2**53:
            return packed, counts, values
    except (TypeError, AttributeError, msgpack.UnpackException):
        pass
    raise ValueError("it is not a plan with values")


def _value(now: Round, x: Array) -> float:
    try:
        return float(now.cost(x))
    except CostError as error:
        now.report("cost", str(error))
        return math.nan
