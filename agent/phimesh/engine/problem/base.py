"""What a problem offers to nodes, and what it offers to scoring."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.oracle import Cost, CostError, Reading
from phimesh.engine.problem.limits import OwnLimits
from phimesh.engine.wire.devices import Device


@dataclass(frozen=True)
class Truth:
    """What can be known of T rounds. A part that cannot be known is None."""

    target: Array | None = None
    """(T, m): what the decisions should follow. NaN in rounds and coordinates with no record."""
    optimum: Array | None = None
    """(T, m): x*_t, which minimises the live nodes' costs over Ω."""
    excess: Callable[[Array], Array] | None = None
    """F_t(x) − F_t(x*_t), from points (T, k, m) to values (T, k)."""


class Problem(ABC):
    has_sensor: ClassVar[bool] = True
    """Whether a cost rests on a reading, to which an offset can be added."""
    seeded: ClassVar[bool] = True
    """Whether the truth may depend on the seed. If not, trials are scored against one."""
    may_be_slow: ClassVar[bool] = False
    """Whether one value may take longer than a connection can be left alone."""
    moves: ClassVar[bool] = True
    """Whether the optimum is known to move, so that the decisions should never come to rest."""
    has_gradient = True
    dimension: int
    tags: tuple[str, ...] = ()
    """Where x holds several things of one shape, one after another, their names."""
    live = False
    """Whether its readings come in real time, so that it cannot be simulated."""
    devices: Mapping[str, Device] = {}
    """Then, where each node's readings are published."""
    owned: Mapping[str, Integers] = {}
    """Where the nodes act on one shared thing, the coordinates that each of them sets. A node's
    cost is then measured once, at the end of its round, and clocked rounds begin together."""
    has_model = False
    """Whether a model answers all nodes at once. Its application then has the seam `model`."""
    start: Array | None = None
    """The default of `method.start`, if that is not the centre of Ω."""
    scores_objective: ClassVar[bool] = True
    """The default of `problem.objective`. A cost that may be hardware is not asked for scoring."""
    rounds: int | None = None
    """How long the recording lasts, if there is one."""
    inequalities: Sequence[OwnLimits] = ()
    """Each node's part of the shared limits, if there are any."""
    metrics: Mapping[str, Callable[..., Any]] = {}
    """The user's own figures, for scoring."""

    @property
    def position(self) -> Sequence[int]:
        """The coordinates that count towards the error."""
        return range(self.dimension)

    @property
    def world(self) -> object:
        """Plain data that identifies a simulated world, which all nodes must share."""
        return None

    def write_out(self, keys: dict[str, Any]) -> None:
        """Add to a scenario's `keys` what was left to draws and defaults, for a run's folder."""
        return

    @abstractmethod
    def cost(self, node: int) -> Cost:
        """A new cost for the node with this index: all that the node gets to see."""

    @abstractmethod
    def truth(self, rounds: Integers, live: Mask) -> Truth:
        """For scoring. `live` is (T, n), and says whose costs make up F_t."""

    def objective(self, nodes: int) -> Callable[[Integers, Array], Array]:
        """For scoring: Σ_i f_i,t(x_t) over all nodes, from rising rounds (T,) and points (T, m).

        It is NaN in a round in which a cost fails.
        """
        costs = [self.cost(node) for node in range(nodes)]

        def total(t: int, x: Array) -> float:
            try:
                present = [cost for cost in costs if cost.advance(t) is not Reading.NONE]
                return sum(float(cost.value(x, 0.0)) for cost in present)
            except CostError:
                return np.nan

        return lambda rounds, x: np.array(list(map(total, rounds.tolist(), x)))

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> Cost | None:
        """One cost with leading (trial, node) axes, where the problem can give one."""
        return None
