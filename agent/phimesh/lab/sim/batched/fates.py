"""What link faults do to a round's messages: `faults.links.Channel`, for all links at once."""

from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.draws import BLOCK_ROUNDS, Series, uniforms
from phimesh.engine.faults.base import LinkFault
from phimesh.engine.faults.kinds import Delay, Loss, Partition
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.links import Links


class LinkFaults:
    def __init__(self, trials: Sequence[BuiltScenario], links: Links) -> None:
        self._links = links
        self._seeds = [trial.spec.seed for trial in trials]
        self._delivery = np.array([trials[k].network.delivery.get(e, 1.0) for k, e in links.named])
        lossy = self._delivery < 1
        self._radio = self._draws(("delivery",), lossy) if lossy.any() else None
        self._faults: list[tuple[LinkFault, Mask, Series, Array]] = []
        for key, fault in trials[0].faults.items():
            if isinstance(fault, LinkFault):
                covered = np.array([fault.covers(link) for _, link in links.named], dtype=bool)
                chance = np.full(len(links), fault.chance(None) if isinstance(fault, Loss) else 0.0)
                draws = self._draws(("fault", key), covered)
                self._faults.append((fault, covered, draws, chance))

    def _draws(self, key: tuple[str, ...], wanted: Mask) -> Series:
        def make(index: int) -> Array:
            block = np.zeros((BLOCK_ROUNDS, len(wanted)))
            for number in np.flatnonzero(wanted).tolist():
                trial, link = self._links.named[number]
                block[:, number] = uniforms(self._seeds[trial], (*key, link)).block(index)
            return block

        return Series(make)

    def decide(self, t: int, links: Integers) -> tuple[Mask, Integers]:
        """Which of round t's messages on these links are lost, and how late the others are."""
        lost = np.zeros(len(links), dtype=bool)
        delay = np.zeros(len(links), np.int64)
        if self._radio is not None:
            lost |= self._radio[t][links] >= self._delivery[links]
        for fault, covered, draws, chance in self._faults:
            if not fault.active(t):
                if isinstance(fault, Loss) and fault.every:  # each span begins a chain of its own
                    chance[:] = fault.chance(None)
                continue
            match fault:
                case Partition():
                    lost |= covered[links]
                case Loss():
                    loses = draws[t][links] < chance[links]
                    chance[links] = np.where(loses, fault.chance(True), fault.chance(False))
                    lost |= loses & covered[links]
                case Delay():
                    jitter = (draws[t][links] * (fault.jitter + 1)).astype(np.int64)
                    delay += (fault.rounds + jitter) * covered[links]
        return lost, delay
