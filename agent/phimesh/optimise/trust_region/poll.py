"""One plan's points, and the plan that follows from their values."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.engine.core.sets import Constraint
from phimesh.optimise.trust_region.gradient_search import GradientSearch
from phimesh.optimise.trust_region.model_search import ModelSearch
from phimesh.optimise.trust_region.plan import SearchPlan, Stage, UnsoundPlan
from phimesh.optimise.trust_region.quorum import COUNT_WRAPS
from phimesh.optimise.trust_region.region import Region, units_for
from phimesh.optimise.trust_region.search import Search

# Past this many coordinates, a full metric is too slow to learn and too large to send.
FEW_COORDINATES = 38
# As a part of x's size.
CLOSED_IN = 1e-3


@dataclass(frozen=True)
class Task:
    """What all nodes know of the problem before any plan."""

    omega: Constraint
    same_draws: bool = False

    @property
    def is_large(self) -> bool:
        return len(self.omega.center) > FEW_COORDINATES

    @property
    def search_type(self) -> type[Search[Any]]:
        return GradientSearch if self.is_large else ModelSearch

    def first_poll(self, start: Array, unlimited: Mask, seed: int) -> "Poll":
        """`unlimited` marks the coordinates whose unit may be taken from the start."""
        units = units_for(self.omega, start, unlimited)
        search = self.search_type(Region(self.omega, units), self.same_draws)
        return poll_of(self, search.first(start / units, units, seed).to_parts())


class Poll:
    def __init__(self, task: Task, parts: tuple[bytes, ...]) -> None:
        """Raise `ValueError` unless `parts` are a plan."""
        self.parts = parts
        self.plan: SearchPlan = task.search_type.plan_type.from_parts(parts, len(task.omega.center))
        self.region = Region(task.omega, self.plan.units)
        self._task = task
        self._search = task.search_type(self.region, task.same_draws)
        self.x = self.region.in_omega(self.plan.x)
        self.count = self._search.count(self.plan)
        self._sequels: dict[bytes, tuple[bytes, ...]] = {}

    @cached_property
    def _scaled_points(self) -> Array:
        return self._search.points(self.plan)

    @cached_property
    def points(self) -> Array:
        return self.region.in_omega(self._scaled_points)

    def following(self, rows: bytes) -> "Poll":
        """`rows` has each node's values at `points`, as doubles, one node after another."""
        parts = self._sequels.get(rows)
        if parts is None:
            parts = self._after(np.frombuffer(rows, "<f8").reshape(-1, self.count))
            self._sequels = {rows: parts}
        return poll_of(self._task, parts)

    @property
    def has_closed_in(self) -> bool:
        """Whether the probes are too narrow to find an optimum that is anywhere else."""
        narrow = self.plan.width < CLOSED_IN * self.region.size(self.plan.x)
        return narrow and self.plan.stage != Stage.SCATTER

    def widened(self) -> "Poll":
        """The next plan, if the search is to begin again from x as it first began."""
        plan = self.plan
        fresh = self._search.first(plan.x, plan.units, plan.seed)
        return poll_of(self._task, _parts_of(replace(fresh, number=plan.number + 1)))

    def _after(self, values: Array) -> tuple[bytes, ...]:
        try:
            with np.errstate(all="ignore"):
                parts = _parts_of(self._search.after(self.plan, self._scaled_points, values))
            poll_of(self._task, parts)
        except (np.linalg.LinAlgError, UnsoundPlan):  # such wild values that the model overflowed
            return _parts_of(self._search.again(self.plan, self.plan.x))
        return parts


def _parts_of(plan: SearchPlan) -> tuple[bytes, ...]:
    return replace(plan, number=plan.number % COUNT_WRAPS).to_parts()


# Nodes that share a process do the same arithmetic on the same bytes, so it is done once.
poll_of = lru_cache(maxsize=4)(Poll)
