"""`trust-region`: the network acts as one evaluator for a search that has nothing to tune.

All nodes ask their own costs at the points of one plan, and pass on each other's values. A node
that has the values of all its company adds them up, and makes the next plan. Mixing would only
approach that sum, and what it left over would swamp the small differences near an optimum.

A node that hears of another plan takes it up if it wins, by the rule in `quorum`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import digest
from phimesh.engine.core.health import silent_rounds
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.engine.scenario.built_in import MethodGround
from phimesh.optimise.methods.base import Optimiser
from phimesh.optimise.problems.python import Draws, Python
from phimesh.optimise.trust_region import quorum
from phimesh.optimise.trust_region.gradient_plan import MOST_PARTS
from phimesh.optimise.trust_region.own_cost import OwnCost
from phimesh.optimise.trust_region.parcels import Outbox, Shelf, size_of
from phimesh.optimise.trust_region.poll import Poll, Task, poll_of
from phimesh.optimise.trust_region.progress import SOLVED, Progress
from phimesh.optimise.trust_region.region import unlimited_coordinates
from phimesh.optimise.trust_region.relay import ENTRY_BYTES, Bulletin, Heading, digest_of, team_of
from phimesh.optimise.trust_region.roll import RollCall

# A message has this much room for a plan's parts and the nodes' values. The rest take turns.
PARCEL_BYTES = 46_000
PART_BYTES = 28_000
HEADING_BYTES = 256
# Where nodes may join, this many can be told apart.
MOST_KNOWN_NODES = 256
SHELVED_PLANS = 4
# Probes that noise keeps wider than this part of x's size see the slope at x only if the cost is
# quadratic. With this many coordinates, that is too much to hope for.
DROWNED = 0.5
DROWNED_COORDINATES = 10
NO_VALUES = b""
NOBODY = team_of(())


class TrustRegion(Optimiser):
    uses_smoothing = False
    mixes_decision = False
    skips_failed_values = True
    max_nodes = 500
    arrived: bool | None = False
    _revision = 1
    _upgrade_advice = (
        " trust-region of releases before 0.5.0 differs too, so upgrade all the nodes."
    )

    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        problem = ground.problem
        return super().options_from(ground) | {
            "draws": problem.draws if isinstance(problem, Python) else Draws.NONE,
            "unlimited": unlimited_coordinates(ground.spec.constraint, problem.dimension),
        }

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.width = 1
        capacity = max(setting.nodes, MOST_KNOWN_NODES)
        self.max_relay_bytes = HEADING_BYTES + PARCEL_BYTES + 2 * ENTRY_BYTES * capacity
        self._roll = RollCall(2 * silent_rounds(setting.period), capacity)
        self._draws: Draws = setting.options["draws"]
        self._task = Task(setting.constraint, self._draws is Draws.SAME)
        self._poll = self._task.first_poll(
            setting.start, setting.options["unlimited"], setting.seed
        )
        self.heading = _heading(self._poll, 0, NOBODY)
        """Of the plan that the node holds."""
        self.progress = Progress(self._poll)
        self._cost = OwnCost()
        self._values: dict[int, bytes] = {}
        self._shelf = Shelf(SHELVED_PLANS * (MOST_PARTS if self._task.is_large else 1))
        self._shelf.put(self._poll.parts)
        self._part_outbox = Outbox[bytes](rests=self._task.is_large)
        self._value_outbox = Outbox[int](rests=self._task.is_large)

    @property
    def company(self) -> set[int] | None:
        """The nodes whose values it waits for. None while it has yet to find out."""
        return self._roll.company(self.setting.nodes)

    def share(self, now: Round) -> Array:
        return np.zeros(1)  # φ alone is mixed

    def relay(self, now: Round) -> bytes:
        roll = self._roll
        roll.tick(_number_of(now.node), self.setting.nodes)
        period = self.setting.period
        held = dict(zip(self.heading.digests, self._poll.parts, strict=True))
        parts = self._part_outbox.pick(held, PART_BYTES, period)
        values = self._value_outbox.pick(self._values, PARCEL_BYTES - size_of(parts), period)
        relay = Bulletin(self.heading, tuple(parts.values()), roll.counts, roll.hearing, values)
        return relay.to_bytes()

    def hear(self, now: Round, relayed: bytes) -> None:
        relay = Bulletin.from_bytes(relayed)
        self._roll.hear(relay.counts, relay.hearing)
        if relay.heading != self.heading:
            self._consider(now, relay)
        if relay.heading == self.heading:
            for node in relay.values.keys() & self._roll.counts.keys() - self._values.keys():
                if len(relay.values[node]) not in (len(NO_VALUES), 8 * self._poll.count):
                    raise ValueError("its values are not of this plan")
                self._values[node] = relay.values[node]

    def update(self, now: Round, mixed: Array) -> None:
        self._cost.earn()
        self._ask(now)
        company = self.company
        if company is not None and self._values.keys() >= company:
            self._make_next_plan(now)
            self._ask(now)
        self.costs_summed = None if company is None else len(company)

    def _consider(self, now: Round, relay: Bulletin) -> None:
        self._shelf.put(relay.parts)
        company = self.company
        size = self.setting.nodes if company is None else len(company)
        enough = quorum.quorum(max(self.setting.nodes, size), size)
        if not quorum.wins(relay.heading.rank, self.heading.rank, enough):
            return
        parts = self._shelf.take(relay.heading.digests)
        if parts is None:
            return  # the rest are on their way
        poll = poll_of(self._task, parts)
        if poll.plan.number != relay.heading.number:
            raise ValueError("its plan has two numbers")
        self._adopt(now, relay.heading, poll)

    def _ask(self, now: Round) -> None:
        own = _number_of(now.node)
        if own in self._values or (values := self._cost.ask(now, self._poll)) is None:
            return
        self._values[own] = NO_VALUES if self._cost.is_broken else values.tobytes()
        self._judge()

    def _make_next_plan(self, now: Round) -> None:
        summed = sorted(node for node, values in self._values.items() if values != NO_VALUES)
        if summed and len(summed) < self.setting.nodes:
            self._report_left_out(now, len(self._values) - len(summed))
        team = team_of(summed)
        if self.heading.team not in (team, NOBODY) and self._poll.has_closed_in:
            poll = self._poll.widened()  # the optimum of another sum may be far away
        else:
            rows = b"".join(self._values[node] for node in summed)
            poll = self._poll.following(rows or np.full(self._poll.count, np.nan, "<f8").tobytes())
        self._adopt(now, _heading(poll, len(self._values), team), poll)

    def _report_left_out(self, now: Round, broken: int) -> None:
        silent = self.setting.nodes - len(self._values)
        if silent > 0:
            now.report("left_out", f"it goes on without the costs of {silent} silent node(s)")
        else:
            now.report("left_out", f"it goes on without {broken} cost(s) whose values all fail")

    def _adopt(self, now: Round, heading: Heading, poll: Poll) -> None:
        self.heading = heading
        self._poll = poll
        self.x = poll.x
        self._values = {}
        self._value_outbox = Outbox[int](rests=self._task.is_large)
        self._shelf.put(poll.parts)
        self.progress.note(poll, now.t)
        self._judge()
        if self._is_drowned and self._draws is Draws.FRESH:
            now.report("draws", _DRAWS_ADVICE)

    @property
    def _is_drowned(self) -> bool:
        plan = self._poll.plan
        return plan.noise > 0 and plan.width > DROWNED * self.progress.size(self._poll)

    @property
    def _is_held_at_edge(self) -> bool:
        """Only a full metric can follow a slanted edge, and so be sure of the best point on it."""
        if self.progress.stride < SOLVED and not self._task.is_large:
            return False
        return self._cost.is_at_edge(self._poll, self.progress.size(self._poll))

    def _judge(self) -> None:
        self.arrived = self.progress.arrived
        if self.setting.dimension >= DROWNED_COORDINATES and self._is_drowned:
            self.arrived = False
        if self._cost.is_broken:
            self._troubles = ("failed_values",)
        elif self._is_held_at_edge:
            self._troubles = ("held_back",)
        else:
            self._troubles = ()


_DRAWS_ADVICE = (
    "the cost's draws force wide probes, which may skew the answer. If it draws a minibatch, "
    "set problem.same_draws = true"
)


def _heading(poll: Poll, nodes: int, team: bytes) -> Heading:
    return Heading(nodes, poll.plan.number, team, tuple(map(digest_of, poll.parts)))


@lru_cache(MOST_KNOWN_NODES)
def _number_of(node: str) -> int:
    """It is shorter than a name, and the same where nodes have different lists of nodes."""
    return digest(node) % 2**48
