"""Whether a run failed to find the optimum, from its decisions and its nodes' tallies."""

from collections.abc import Collection, Mapping
from itertools import compress, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.rows import Block

REASONS = ("diverged", "oscillating", "stalled", "held_back", "failed_values")
# No scenario can state a number this large.
RUNAWAY = 1e15
# Steps that carry a node this many times as far as the first ones have fed on themselves.
AMPLIFIED = 1e6
# As fractions of Ω's half-widths. Nodes that follow a moving optimum lag each other by more.
APART = 0.06
APART_WHILE_FOLLOWING = 0.25
FAR = 0.02
# The net distance over the path's length. A random walk has about 0.5.
STRAIGHT = 0.8
# A value that is taken as 0 skews the answer. One that is skipped only takes time.
MANY_FAILED = 0.05
MANY_SKIPPED = 0.5
# The part of a run in which the nodes must be at rest.
END = 1 / 4
VERY_END = 1 / 32
SAMPLES = 512
FEWEST_SAMPLES = 40
WINDOWS = 6

Tally: TypeAlias = Mapping[str, Any]


class Diagnosis:
    """Keeps a sample of rounds: the nodes' mean, how far they differ, and if they are at a wall."""

    def __init__(self, scenario: BuiltScenario) -> None:
        self._scenario = scenario
        method = scenario.config.method
        self._sample = Thinned(2 + 3 * scenario.problem.dimension, limit=SAMPLES)
        self._takes_steps = method.uses_smoothing or method.needs_gradient
        self._shrinks = method.uses_smoothing and not method.needs_gradient
        self._origin: Array | None = None
        self._first_move = 0.0
        self._farthest = 0.0
        self._live: list[bool] = []

    def add(self, block: Block) -> None:
        self._live = np.isfinite(block.phi[-1]).tolist()
        if self._origin is None:
            self._origin = np.nanmean(block.x[0], axis=0)
        if not self._scenario.omega.bounded:
            moves = np.nanmax(np.abs(block.x - self._origin), axis=(1, 2))
            self._first_move = self._first_move or float(moves[(moves > 0).argmax()])
            self._farthest = max(self._farthest, float(moves.max()))
        (rows,) = np.nonzero(block.rounds % self._sample.stride == 0)
        x = block.x[rows]
        mean = np.nanmean(x, axis=1)
        spread = np.fmax.reduce(np.abs(x - mean[:, None]), axis=1)
        following = np.nanmean(block.x[np.minimum(rows + 1, len(block.x) - 1)], axis=1)
        jump = np.abs(following - mean)  # a sample alone could miss a swing from round to round
        self._sample.add(
            np.column_stack([block.rounds[rows], self._at_wall(x), mean, spread, jump])
        )

    def _at_wall(self, x: Array) -> Array:
        omega = self._scenario.omega
        xi = self._scenario.config.setting.shrink
        if not (self._shrinks and omega.bounded):
            return np.zeros(len(x))
        inner, outer = (
            norm((omega.shrink(xi * part).project(x) - x) / omega.half_widths) > 1e-12
            for part in (1.001, 0.999)
        )
        return np.asarray((inner & ~outer).any(axis=1), float)

    def reasons(self, tallies: Mapping[str, Tally]) -> list[str]:
        """Of the first four, only the gravest is given, as it explains the others."""
        live = [tallies.get(node, {}) for node in compress(self._scenario.nodes, self._live)]
        troubles = {trouble for tally in live for trouble in tally.get("troubles", ())}
        found = []
        if gravest := self._gravest(tallies.values(), live):
            found.append(gravest)
        elif "held_back" in troubles:
            found.append("held_back")
        if "failed_values" in troubles or self._often_fails(tallies.values()):
            found.append("failed_values")
        return found

    def _gravest(self, every: Collection[Tally], live: Collection[Tally]) -> str | None:
        if self.runs_away or any((tally.get("failures") or {}).get("diverged") for tally in every):
            return "diverged"
        if any((tally.get("costs_summed") or len(live)) < len(live) for tally in live):
            return "oscillating"  # a node that is not heard may well agree with the others
        verdicts = [tally.get("arrived") for tally in live]
        if None in verdicts or not live:
            return self._shape_of_the_end(None)
        # Nodes that have summed all costs and arrived have put an earlier split behind them.
        is_sure = any(verdicts) and all(tally.get("costs_summed") for tally in live)
        return self._shape_of_the_end(any(verdicts), VERY_END if is_sure else END)

    def _often_fails(self, tallies: Collection[Tally]) -> bool:
        many = MANY_SKIPPED if self._scenario.config.method.skips_failed_values else MANY_FAILED
        return any(failed_share(self._scenario, [tally]) > many for tally in tallies)

    @property
    def runs_away(self) -> bool:
        if self._origin is None or not len(self._sample.rows):
            return False
        mean, spread, _ = np.split(self._sample.rows[-1, 2:], 3)
        end = (np.abs(mean - self._origin) + spread).max()
        amplified = self._takes_steps and 0 < AMPLIFIED * self._first_move < end
        return bool(amplified or np.abs(mean).max() + spread.max() > RUNAWAY)

    def _shape_of_the_end(self, arrived: bool | None, end: float = END) -> str | None:
        rows = self._sample.rows
        omega = self._scenario.omega
        if len(rows) < FEWEST_SAMPLES or self._origin is None:
            return "stalled" if arrived is False else None
        scale = omega.half_widths if omega.bounded else self._farthest or 1.0
        mean, spread, jump = (part / scale for part in np.split(rows[:, 2:], 3, axis=1))
        late = slice(int((1 - end) * len(rows)), None)
        unrest = np.maximum(spread, jump)[late].mean(axis=0)
        moves = self._scenario.problem.moves
        if unrest.max() > APART_WHILE_FOLLOWING or (not moves and norm(unrest) > APART):
            return "oscillating"
        if arrived is not None:
            return None if arrived else "stalled"
        if moves:
            return None
        if self._is_on_its_way(mean - self._origin / scale, unrest):
            return "stalled"
        return "held_back" if rows[late, 1].mean() > 0.5 else None

    def _is_on_its_way(self, path: Array, unrest: Array) -> bool:
        """The last three quarters are cut evenly in √t, so that a shrinking step keeps pace."""
        edges = (np.linspace(0.5, 1, WINDOWS + 1) ** 2 * len(path)).astype(int)
        means = np.array([path[a:b].mean(axis=0) for a, b in pairwise(edges)])
        straight = norm(means[-1] - means[0]) > STRAIGHT * norm(np.diff(means, axis=0)).sum()
        earlier = norm(means[2] - means[0])
        later = norm(means[-1] - means[-3])
        if not self._takes_steps:
            return bool(straight and later > FAR / 2)
        # What is left if each stretch goes on shrinking as the last did.
        if (
            straight
            and later**2 > FAR * np.maximum(earlier - later, 0)
            and later > 1e-9 * norm(means[-1])
        ):
            return True
        # Steps that are far too small wander as far late as early, and farther than nodes differ.
        wander = np.ptp(means, axis=0)
        reach = np.abs(path).max(axis=0)
        adrift = (wander >= 2 * unrest) & (wander >= 0.2 * reach) & (reach < FAR * reach.max())
        return bool(adrift.any() or norm(wander) >= max(2 * norm(unrest), 0.2 * norm(reach)))


def failed_share(scenario: BuiltScenario, tallies: Collection[Tally]) -> float:
    """A method that does not skip a failed value gives up the round's others too."""
    asked = "queries" if scenario.config.method.skips_failed_values else "rounds"
    failed = sum((tally.get("failures") or {}).get("cost", 0) for tally in tallies)
    return float(min(failed / max(sum(tally.get(asked) or 0 for tally in tallies), 1), 1))


class _Words(NamedTuple):
    seen: str
    cure: str


_TUNE = ' Or set method.name = "trust-region", which has nothing to tune.'
_WORDS = {
    "diverged": _Words(
        "the decisions ran away", "Lower method.step, or bound x with [constraint]." + _TUNE
    ),
    "oscillating": _Words(
        "the decisions still swing at the end, or the nodes stay apart",
        "Lower method.step, or raise method.smoothing if the values are noisy." + _TUNE,
    ),
    "stalled": _Words(
        "the decisions were still on their way at the end, or never moved",
        "Unless the optimum itself moves, raise method.step or rounds." + _TUNE,
    ),
    "held_back": _Words(
        "the decisions press against the wall of the shrunk Ω, short of Ω's own",
        "Lower method.shrink and method.smoothing." + _TUNE,
    ),
    "failed_values": _Words(
        "many values of the cost failed",
        'Each was taken as 0. Mend problem.cost, or set method.name = "trust-region", which '
        "does without them.",
    ),
}
_WORDS_FOR_TRUST_REGION = {
    "diverged": _WORDS["diverged"]._replace(
        cure="The cost seems to have no least value. Bound x with [constraint]."
    ),
    "oscillating": _Words(
        "the nodes stay apart or swing at the end, or a live node's cost is left out of the sum",
        "See that the nodes hear each other under [network] and the faults, and raise rounds.",
    ),
    "stalled": _WORDS["stalled"]._replace(
        cure="Raise rounds. If the cost is flat or has no value there, give another method.start. "
        "If it draws minibatches, set problem.same_draws = true."
    ),
    "held_back": _Words(
        "the search ended on the edge of where the cost has values, and a better point may lie "
        "further along that edge",
        "State the edge as bounds, or under [constraint].",
    ),
    "failed_values": _WORDS["failed_values"]._replace(
        cure="A node whose values all fail is left out of the sum. Mend problem.cost, or narrow "
        "[constraint] to where it has values."
    ),
}


def diagnosis_in_words(reasons: Collection[str], method: str) -> list[str]:
    table = _WORDS_FOR_TRUST_REGION if method == "trust-region" else _WORDS
    return [
        f"Not solved ({reason}): {words.seen}. {words.cure}"
        for reason, words in table.items()
        if reason in reasons
    ]
