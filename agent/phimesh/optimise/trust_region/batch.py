"""One plan's points, and the plan that follows from their values."""

from functools import cached_property, lru_cache

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets import Constraint
from phimesh.optimise.trust_region.plan import Plan, UnsoundPlan
from phimesh.optimise.trust_region.search import Search


class Batch:
    def __init__(self, omega: Constraint, packed: bytes) -> None:
        """Raise `ValueError` unless `packed` is a plan."""
        self._omega = omega
        self._search = Search(omega)
        self.packed = packed
        self.plan = Plan.from_bytes(packed, len(omega.center))
        self.x = self._search.in_omega(self.plan.x)
        self.count = self._search.count(self.plan)
        self._sequel = b"", b""

    @cached_property
    def _scaled_points(self) -> Array:
        return self._search.points(self.plan)

    @cached_property
    def points(self) -> Array:
        return self._search.in_omega(self._scaled_points)

    def following(self, rows: bytes) -> "Batch":
        """`rows` has each node's values at `points`, as doubles, one node after another."""
        if (sequel := self._sequel)[0] != rows:
            values = np.frombuffer(rows, "<f8").reshape(-1, self.count)
            try:
                with np.errstate(all="ignore"):
                    packed = self._search.after(self.plan, self._scaled_points, values).to_bytes()
                batch_of(self._omega, packed)
            except (
                np.linalg.LinAlgError,
                UnsoundPlan,
            ):  # such wild values that the model overflowed
                packed = self._search.again(self.plan, self.plan.x).to_bytes()
            self._sequel = sequel = rows, packed
        return batch_of(self._omega, sequel[1])


# Nodes that share a process do the same arithmetic on the same bytes, so it is done once.
batch_of = lru_cache(maxsize=4)(Batch)
