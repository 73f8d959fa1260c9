"""`extremum-seeking`, as one node runs it.

During a sweep the node probes about its centre, and mixes the slopes of the sweep before. At its
end the node steps against the mixed slopes of its own settings, and puts in its new ones.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.built_in import BuiltInMethod, MethodGround
from phimesh.plants.blindness import Blindness
from phimesh.plants.problem import Plant
from phimesh.plants.seeking import pattern, rules
from phimesh.plants.seeking.quorum import Quorum
from phimesh.plants.seeking.slopes import Slopes
from phimesh.plants.seeking.sweep import sweep_rounds
from phimesh.plants.seeking.walk import Walk
from phimesh.plants.travel import Travel

SPARE_COLUMNS = 4
# A cost past this is no measurement, and its slopes would overflow the network's sums.
LARGEST_COST = 1e24


class ExtremumSeeking(BuiltInMethod):
    acts = True
    uses_smoothing = False
    mixes_decision = False
    skips_failed_values = True
    floor = 0.1  # no step is divided by φ, and a higher floor would slow the sum

    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        if not isinstance(ground.problem, Plant):
            raise InputError(
                'method.name: extremum-seeking drives a plant. Set problem.kind = "plant", or '
                "use trust-region."
            )
        if ground.spec.mixing.kind == "trimmed":
            raise InputError(
                "mixing.kind: extremum-seeking needs the sum of all nodes' slopes, and trimming "
                'leaves out the largest. Use "robust".'
            )
        if ground.spec.mixing.resolution is not None:
            raise InputError(
                "mixing.resolution: extremum-seeking mixes slopes, whose size is not known "
                "beforehand. Remove it."
            )
        return {
            "travel": ground.problem.travel,
            "sweep": sweep_rounds(ground.network),
            "nodes": len(ground.network.nodes),  # `setting.nodes` changes if the network rewires
        }

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._travel: Travel = setting.options["travel"]
        self._sweep: int = setting.options["sweep"]
        self.x = self._travel.safe.copy()  # never a neighbour's x, which has only its own settings
        # What is mixed: a slope for each setting and for each spare column, and each node's mark.
        self._columns = setting.dimension + SPARE_COLUMNS
        self.width = self._columns + setting.options["nodes"]
        self._own = np.zeros(self.width)
        self._mean = np.zeros(self.width)
        self._signs = partial(pattern.signs, setting.seed, self._columns)
        self._slopes = Slopes(setting.dimension, SPARE_COLUMNS, self._signs)
        self._quorum = Quorum()
        self._blindness = Blindness(setting.rate_hz)
        self._owned: Integers = np.zeros(0, dtype=np.int64)
        self._costs: dict[int, float] = {}

    @cached_property
    def _walk(self) -> Walk:
        """A node is told what it owns with its first round."""
        return Walk(self._travel.of(self._owned))

    def share(self, now: Round) -> Array:
        return self._mean

    def update(self, now: Round, mixed: Array) -> None:
        assert now.owned is not None
        self._owned = now.owned
        self._mean = mixed
        self._note(now.t, now.measured)
        if (now.t + 1) % self._sweep == 0:
            self._step()
            self._contribute(now)
        wish = self._walk.centre
        if not self._blindness.is_blind:
            wish = wish + self._walk.probe * self._signs(now.t + 1)[self._owned]
        self.x[self._owned] = wish

    def _note(self, t: int, cost: float | None) -> None:
        if next(iter(self._costs), t) // self._sweep != t // self._sweep:
            self._costs = {}
        if cost is not None and abs(cost) < LARGEST_COST:
            self._costs[t] = cost
        self._blindness.note(t in self._costs)

    def _step(self) -> None:
        slopes, spares, marks = np.split(self._mean, [self.setting.dimension, self._columns])
        self._quorum.note(marks, self._sweep)
        self.costs_summed = self._quorum.summed
        if self._quorum.is_met and not self._blindness.is_blind:
            self._walk.step(slopes[self._owned], spares)

    def _contribute(self, now: Round) -> None:
        own = np.zeros(self.width)
        if not self._blindness.is_blind:
            own[: self._columns] = self._slopes.of_sweep(self._costs)
            own[self._columns + now.place] = 1.0
        self._mean = rules.renewed(self._mean, self._own, own, float(now.phi))
        self._own = own

    def details(self) -> dict[str, Any]:
        return {
            "probing": not self._blindness.is_blind,
            "quorum": self._quorum.is_met,
            "delay": self._slopes.delay,
        }
