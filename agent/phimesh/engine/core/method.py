"""What a method is, and all that it may know."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import Decision, DetailedDecision
from phimesh.engine.core.oracle import Round
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.trimmed import trimmed_mean


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """What every node knows before the first round."""

    constraint: Constraint
    """Ω, with `project(x)`, `shrink(xi)`, `center`, `half_widths` and `bounds`."""
    start: Array
    """The first decision."""
    nodes: int
    rate_hz: float
    step: float
    constant_step: bool
    smoothing: float
    """μ"""
    shrink: float
    """ξ"""
    estimator: str = "two-point"
    directions: int = 1
    """How many directions an `Estimator` averages in a round."""
    limits: int = 0
    """The length of what `now.limits(x)` returns."""
    period: int = 1
    """How many graphs the network's cycle has."""
    seed: int = 0
    tolerate: int = 0
    """`mixing.tolerate`, under trimmed mixing."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """For your own method, the scenario's `[method.options]` table."""

    @property
    def dimension(self) -> int:
        return int(self.start.shape[-1])

    def step_at(self, t: int) -> float:
        """α_t"""
        return self.step if self.constant_step else self.step / math.sqrt(t + 1)


class Method(ABC):
    """One node's update rule. Subclass it, and name it as `method.name = "file.py:Class"`.

    Each round the node calls `share`, mixes the result with its in-neighbours', and calls `update`.
    If the cost fails, the hook is called again with a cost of 0, so query before you change state.
    """

    batched: ClassVar[bool] = False
    """Whether the code also works on arrays with leading (trial, node) axes, which is faster.
    It is not inherited."""
    batched_state: ClassVar[tuple[str, ...]] = ()
    """The arrays that hold all that it remembers, so that crashes can be batched too."""
    unison: ClassVar[type | None] = None
    """A subclass of `Unison`: all nodes as one, for a method whose nodes hold the same state once
    each has heard the others. It is not inherited."""
    doubly_stochastic: ClassVar[bool] = False
    """Whether it needs doubly stochastic weights, and so a balanced network."""
    needs_gradient: ClassVar[bool] = False
    obeys_limits: ClassVar[bool] = False
    """Whether it heeds `problem.inequality`. Any other method is warned to ignore it."""
    needs_limits: ClassVar[bool] = False
    needs_fixed_graph: ClassVar[bool] = False
    needs_bounded_set: ClassVar[bool] = False
    """Whether Ω must have a known size and an inside."""
    uses_smoothing: ClassVar[bool] = True
    """Whether it asks for values μ away from x. If not, μ is neither checked nor advised on."""
    mixes_decision: ClassVar[bool] = True
    """Whether what it shares begins with something like x, which a fault may put noise on."""
    tracks: ClassVar[bool] = False
    """Whether its estimates say how sure they are. They are then recorded beside x. Only a
    built-in method may set it."""
    skips_failed_values: ClassVar[bool] = False
    """Whether it catches a cost's failures itself, and so never takes one as 0."""
    max_nodes: ClassVar[float] = math.inf
    floor: ClassVar[float] = 0.5
    """The default of `mixing.floor`."""
    conserves_sum: ClassVar[bool] = False
    """Whether it relies on Σ φv over the nodes being kept exactly. Then φ has no leak, and faults
    that lose part of the sum bring a warning."""
    leads_with_decision: ClassVar[bool] = False
    """Whether what it shares begins with a point near its decision. Receivers then hold that part
    to the size of Ω, which catches wild numbers that the rest would hide."""
    sends_decision: bool = False
    """Whether what it shares is always a point of Ω, so that receivers may refuse anything else."""
    never_negative: ClassVar[slice | None] = None
    """Entries at the end of what it shares that cannot be below 0. Receivers refuse any that is."""
    arrived: bool | None = None
    """Whether it has found the optimum, or keeps up with it. None leaves that to the diagnosis."""
    costs_summed: int | None = None
    """How many nodes' costs it is minimising at present, if it knows."""
    max_relay_bytes: int = 0
    """The most that `relay` returns. With 0, neither it nor `hear` is called."""
    _revision: ClassVar[int] = 0
    """For a built-in method: raised when its nodes can no longer work with an earlier release's."""
    _troubles: tuple[str, ...] = ()
    """For a built-in method: the reasons of a diagnosis that only the node itself can see."""
    _upgrade_advice: ClassVar[str] = ""
    """For a built-in method that has changed: what to tell of a neighbour that does not fit."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.x = setting.start.copy()
        """The decision."""
        self.width = setting.dimension
        """The length of the vector that `share` returns."""

    def share(self, now: Round) -> Array:
        """The vector to mix this round."""
        return self.x

    def relay(self, now: Round) -> bytes | None:
        """What this round's message carries as it is, beside what is mixed."""
        return None

    def hear(self, now: Round, relayed: bytes) -> None:  # noqa: B027
        """Take what an in-neighbour relayed, before `update`. Raise `ValueError` to refuse it."""

    def combine(self, now: Round, own: Array, heard: Mapping[str, Array]) -> Array:
        """Under trimmed mixing, your own rule for `mixed`. `heard` is what each sender shared."""
        return trimmed_mean(own, heard, self.setting.tolerate)

    @abstractmethod
    def update(self, now: Round, mixed: Array) -> None:
        """Set `self.x`, given the φ-weighted mean of what this node and its neighbours shared."""

    @classmethod  # noqa: B027
    def before_updates(cls, nodes: Sequence[tuple[Self, Round]]) -> None:
        """A simulator is about to call `update` on each of these nodes. Work may be done for all
        at once here, if each node's result stays what it would have been alone."""

    def details(self) -> dict[str, Any]:
        """Further JSON fields for the node's `estimate` topic."""
        return {}

    def _estimate(self, t: int) -> Decision:
        fields = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in self.details().items()}
        return DetailedDecision(self.x.copy(), t, t / self.setting.rate_hz, fields)
