"""A plant's part of a run's record: the settings that were applied, and the costs that followed."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.node import Node
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.last_tenth import LastTenth
from phimesh.lab.results.rows import Block
from phimesh.lab.results.scoring import known
from phimesh.lab.results.seam import Part
from phimesh.plants.blindness import blind_rounds
from phimesh.plants.problem import plant_of
from phimesh.plants.results.effect import Effect
from phimesh.plants.results.file import APPLIED_FILE, AppliedFile
from phimesh.plants.results.limits import LimitWatch

# A monitor hears a round's cost after that round's state, so the newest rounds wait for theirs.
WAITING_ROUNDS = 2
MAX_EARLY_ROUNDS = 10_000
MAX_NOTES = 500_000
# A node that has a reading in a smaller share of its rounds has too few in a sweep to fit slopes.
FEW_READINGS = 0.25
# By now, a node that has come back is in every sum that it can reach.
JOINING_ROUNDS = 200


class AppliedRecord(Part):
    files = (APPLIED_FILE,)

    def __init__(self, scenario: BuiltScenario) -> None:
        self._scenario = scenario
        self._plant = plant_of(scenario)
        self._file: AppliedFile | None = None
        self.rewind()

    def begin(self, folder: Path | None) -> None:
        if folder is not None:
            self._file = AppliedFile(folder, self._scenario)

    def rewind(self) -> None:
        plant = self._plant
        n = len(plant.owned)
        self.settings: Array = plant.travel.safe
        """Those of the latest round."""
        self.costs = np.full(n, np.nan)
        """Each node's latest, or NaN while it is down or blind."""
        self._notes: deque[tuple[int, int, float]] = deque(maxlen=MAX_NOTES)
        self._held = Block(
            np.empty(0, np.int64), np.empty((0, n)), np.empty((0, 1, plant.dimension))
        )
        self._at_safe = math.nan
        self._late_costs = [LastTenth() for _ in range(n)]
        self._silent_rounds = np.zeros(n, np.int64)
        self._rounds_steady = np.zeros(n, np.int64)
        self._rounds_up = np.zeros(n, np.int64)
        self._rounds_measured = np.zeros(n, np.int64)
        self._effect = Effect(plant.dimension, n)
        self._limits = LimitWatch(plant.travel)

    def note(self, node: Node) -> tuple[int, float] | None:
        return None if node.now.measured is None else (node.now.t, node.now.measured)

    def add_note(self, node: str, note: tuple[int, float]) -> None:
        """Any thread may call this."""
        self._notes.append((self._scenario.network.index[node], *note))

    def _noted_costs(self, rounds: Integers) -> Array:
        """Notes of earlier rounds are dropped, and those of later ones kept."""
        costs = np.full((len(rounds), len(self.costs)), np.nan)
        rows = {t: row for row, t in enumerate(rounds.tolist())}
        last = int(rounds[-1])
        for _ in range(len(self._notes)):
            i, t, cost = self._notes.popleft()
            if t in rows:
                costs[rows[t], i] = cost
            elif last < t <= last + MAX_EARLY_ROUNDS:
                self._notes.append((i, t, cost))
        return costs

    def add_block(self, block: Block) -> None:
        """In it, the row of any node that is up has all the settings that were applied."""
        x = block.x[np.arange(len(block)), block.live.argmax(axis=1)]
        held = self._held
        self._held = Block(
            np.concatenate([held.rounds, block.rounds]),
            np.concatenate([held.phi, block.phi[:, : len(self.costs)]]),
            np.concatenate([held.x, x[:, None]]),
        )
        self._close(len(self._held) - WAITING_ROUNDS)

    def _close(self, count: int) -> None:
        if count <= 0:
            return
        due = self._held.select(slice(count))
        self._held = self._held.select(slice(count, None))
        self._take(due.rounds, due.x[:, 0], self._noted_costs(due.rounds), due.live)

    def _take(self, rounds: Integers, x: Array, costs: Array, live: Mask) -> None:
        travel = self._plant.travel
        self.settings = x[-1]
        if rounds[0] == 0:
            self._at_safe = float(costs[0].sum())
        for late, own in zip(self._late_costs, costs.T, strict=True):
            late.add(rounds, own)
        self._count_readings(costs, live)
        self._effect.add((x - travel.lower) / (travel.upper - travel.lower), costs)
        self._limits.add(rounds, x)
        if self._file is not None:
            self._file.add(rounds, x, costs)

    def _count_readings(self, costs: Array, live: Mask) -> None:
        measured = np.isfinite(costs)
        self._rounds_up += live.sum(axis=0)
        self._rounds_measured += measured.sum(axis=0)
        latest = self.costs
        for cost, is_measured, is_up in zip(costs, measured, live, strict=True):
            latest = np.where(is_measured | ~is_up, cost, latest)
            self._silent_rounds = np.where(is_measured | ~is_up, 0, self._silent_rounds + 1)
            self._rounds_steady = np.where(is_up & ~self._is_blind, self._rounds_steady + 1, 0)
        self.costs = np.where(self._is_blind, np.nan, latest)

    @property
    def _is_blind(self) -> Mask:
        return self._silent_rounds >= blind_rounds(self._plant.rate_hz)

    def _those(self, chosen: Mask) -> list[str]:
        return [self._scenario.nodes[i] for i in np.flatnonzero(chosen)]

    @property
    def blind(self) -> list[str]:
        """The nodes that are up, and whose readings have stopped."""
        return self._those(self._is_blind)

    @property
    def has_no_effect(self) -> bool:
        return self._effect.is_absent

    @property
    def total(self) -> float:
        """Of the latest costs that are known."""
        return sum_of_known(self.costs)

    def status(self, up: Sequence[str]) -> list[str]:
        words = [f"measured total {self.total:.4g}"] if math.isfinite(self.total) else []
        if blind := self.blind:
            words.append(f"{len(blind)} without readings")
        return words

    def figures(self) -> dict[str, float | None]:
        """Nodes agree on no x, so there is no consensus to measure, or to recover."""
        self._close(len(self._held))
        total = sum_of_known(np.array([late.mean for late in self._late_costs]))
        return {"objective": known(total), "consensus_error": None, "recovery_seconds": None}

    def diagnose(self, usual: list[str], tallies: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """The usual reasons judge how the decisions move, and would take probing for a fault."""
        reasons = [reason for reason in usual if reason == "diverged"]
        if self.blind:
            reasons.append("no_readings")
        if self._seldom_read:
            reasons.append("few_readings")
        if not reasons and self._is_split(tallies):
            reasons.append("split")
        if self.has_no_effect and not reasons:
            reasons.append("no_effect")
        return reasons

    def _is_split(self, tallies: Mapping[str, Mapping[str, Any]]) -> bool:
        """Whether some node's sum lacks the cost of one that has long been measuring."""
        measuring = self._those(self._rounds_steady >= JOINING_ROUNDS)
        sums = (tallies.get(node, {}).get("costs_summed") for node in measuring)
        return any(summed is not None and summed < len(measuring) for summed in sums)

    @property
    def _seldom_read(self) -> list[str]:
        few = self._rounds_measured < FEW_READINGS * self._rounds_up
        return self._those(few & ~self._is_blind)

    def findings(self, tallies: Mapping[str, Mapping[str, Any]]) -> Iterable[tuple[str, str]]:
        return self._limits.findings.items()

    def summary(self) -> dict[str, Any]:
        self._close(len(self._held))
        late = np.array([late.mean for late in self._late_costs])
        return {
            "solution": self.settings.tolist(),
            "plant": {
                "total_at_safe": known(self._at_safe),
                "blind": self.blind,
                "seldom_read": self._seldom_read,
                "left_out": self._those(np.isnan(late)),
            },
        }

    def of_node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        if i >= len(self.costs):
            return {}
        own = self._plant.owned[self._scenario.nodes[i]]
        return {"settings": self.settings[own].tolist(), "cost": known(self._late_costs[i].mean)}


def sum_of_known(costs: Array) -> float:
    return float(np.nansum(costs)) if np.isfinite(costs).any() else math.nan
