"""What must hold in every round, under any fault, as far as a run's rows can show it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, norm
from phimesh.engine.faults.kinds import Trait
from phimesh.engine.faults.when import When
from phimesh.engine.protocol.absences import Absences
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.diagnosis import RUNAWAY
from phimesh.lab.results.rows import Block

# Σφ starts at n. Each restart adds 1, and the leak adds some while shares are held up.
MAX_PHI_PER_NODE = 3.0
COLLAPSED_PHI = 1e-3
# A node that has no row for this long, with no fault to explain it, has stalled.
STALL_ROUNDS = 200
STALL_SECONDS = 3.0
MAX_GAPS = 10_000


@dataclass(frozen=True)
class Excuse:
    """When a fault may keep these nodes from the record. None is every node."""

    when: When
    nodes: frozenset[str] | None = None

    def covers(self, node: str, first: int, last: int) -> bool:
        """Whether it holds for the node in any of these rounds."""
        touched = self.nodes is None or node in self.nodes
        return touched and (self.when.active(first) or self.when.next_start(first) <= last)


class Invariants:
    """Keeps the first finding of each kind. A driver adds what only it can see with `report`."""

    def __init__(self, scenario: BuiltScenario, nodes: Sequence[str]) -> None:
        """`nodes` names the columns of a block, and may grow."""
        self.checked = bool(scenario.spec.expect.invariants)
        self.findings: dict[str, str] = {}
        self._scenario = scenario
        self._nodes = nodes
        self._last_seen: dict[str, int] = {}
        self._gaps: list[tuple[str, int, int]] = []

    def report(self, kind: str, text: str) -> None:
        self.findings.setdefault(kind, text)

    def add(self, block: Block) -> None:
        if not self.checked:
            return
        live = block.live
        finite = np.isfinite(block.x).all(axis=2)
        self._flag("finite", block, live & ~finite, "its decision is not finite")
        self._flag("runaway", block, np.abs(block.x).max(axis=2) > RUNAWAY, "it has run away")
        if "outside" not in self.findings and (usable := live & finite).any():
            away = np.zeros(live.shape)
            away[usable] = self._beyond_omega(block.x[usable])
            self._flag("outside", block, away > 0, "its decision is {:.3g} outside Ω", away)
        most = MAX_PHI_PER_NODE * live.shape[1]
        wild = (block.phi > most) | (block.phi <= 0)
        self._flag("phi", block, wild, f"φ is {{:.4g}}, outside 0 to {most:g}", block.phi)
        if len(drained := block.rounds[np.nansum(block.phi, axis=1) < COLLAPSED_PHI]):
            self.report("collapse", f"round {drained[0]}: Σφ has fallen below {COLLAPSED_PHI:g}")
        self._note_gaps(block)

    def _beyond_omega(self, x: Array) -> Array:
        away = norm(x - self._scenario.omega.project(x))
        return np.where(away > 1e-7 * (1 + norm(x)), away, 0)

    def _flag(
        self, kind: str, block: Block, wrong: Mask, text: str, values: Array | None = None
    ) -> None:
        if wrong.any():
            row, i = np.argwhere(wrong)[0]
            text = text if values is None else text.format(values[row, i])
            self.report(kind, f"node {self._nodes[i]}, round {block.rounds[row]}: {text}")

    def _note_gaps(self, block: Block) -> None:
        # A node that the scenario does not name may come and go as it likes.
        for node, live in zip(self._scenario.nodes, block.live.T, strict=False):
            seen = np.append(self._last_seen.get(node, -1), block.rounds[live])
            self._last_seen[node] = int(seen[-1])
            for k in np.flatnonzero(np.diff(seen) > STALL_ROUNDS)[: MAX_GAPS - len(self._gaps)]:
                self._gaps.append((node, int(seen[k]) + 1, int(seen[k + 1])))

    def close(
        self,
        tallies: Mapping[str, Mapping[str, Any]],
        injected: Iterable[Excuse],
        end: int,
        rounds_per_second: float,
    ) -> list[str]:
        """All findings, once the run has ended before round `end`.

        `injected` are the excuses that orders gave, beside those of the scenario's own faults.
        """
        if not self.checked:
            return []
        for node, tally in tallies.items():
            failures = tally.get("failures") or {}
            if failures.get("diverged"):
                self.report("diverged", f"node {node}: its method diverged, and started again")
            if failures.get("invariant"):
                self.report("invariant", f"node {node}: its method reports a broken invariant")
        grace = int(max(STALL_ROUNDS, STALL_SECONDS * rounds_per_second))
        excuses = [*self._scheduled_excuses(), *injected]

        def excused(node: str, t: int) -> bool:
            first = max(t - grace - 1, 0)
            last = t + grace
            if any(excuse.covers(node, first, last) for excuse in excuses):
                return True
            absences = Absences(self._scenario, node)
            return any(map(absences.is_down, range(first, last + 1)))

        for node, first, back in self._gaps:
            if back - first > grace and not excused(node, first):
                self.report("stalled", f"node {node} stalled from round {first} to {back}")
        for node, last in self._last_seen.items():
            if end - last > grace and not excused(node, end):
                self.report("dead", f"node {node} has no rounds from {last + 1} to the end")
        return list(self.findings.values())

    def _scheduled_excuses(self) -> Iterator[Excuse]:
        """For the nodes that say goodbye, `Absences` knows the very rounds."""
        for fault in self._scenario.spec.faults:
            if Trait.SKIPS_ROUNDS in fault.traits and Trait.SAYS_GOODBYE not in fault.traits:
                yield Excuse(fault.when, frozenset(fault.named_nodes()) or None)
