"""A batch's rounds: the method and the cost on arrays, around an exchange of messages."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.method import Method
from phimesh.engine.core.mixing import SMALLEST_PHI
from phimesh.engine.core.node import DIVERGED
from phimesh.engine.core.oracle import CostError, Round
from phimesh.engine.core.pieces import piece_rounds
from phimesh.engine.faults.kinds import Crash
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.rows import Block
from phimesh.lab.sim.batched.bounds import Watch
from phimesh.lab.sim.batched.clear import ClearExchange
from phimesh.lab.sim.batched.crashes import CrashingExchange
from phimesh.lab.sim.batched.draws import directions, query_noise
from phimesh.lab.sim.batched.exchange import Diverged, Exchange
from phimesh.lab.sim.batched.faulty import FaultyExchange


def _exchange_for(trials: Sequence[BuiltScenario], method: Method) -> Exchange:
    if all(map(ClearExchange.suits, trials)):
        return ClearExchange(trials, method)
    if any(isinstance(fault, Crash) for fault in trials[0].spec.faults):
        return CrashingExchange(trials, method)
    return FaultyExchange(trials, method)


class Batch:
    """Trials that differ only in their seeds."""

    def __init__(self, trials: Sequence[BuiltScenario]) -> None:
        self.t = 0
        config = trials[0].config
        self._config = config
        shape = len(trials), len(trials[0].nodes), config.setting.dimension
        self._shape = shape
        start = np.broadcast_to(config.setting.start, shape)
        omega = config.setting.constraint
        method = config.method(replace(config.setting, start=start))
        self.method = method
        self._cost = type(trials[0].problem).batch([scenario.problem for scenario in trials])
        assert self._cost is not None
        noise = partial(query_noise, trials) if config.query_noise else None
        self._now = Round(self._cost, partial(directions, trials), omega=omega, noise=noise)
        self._phi = np.ones((*shape[:2], 1))
        self._exchange = _exchange_for(trials, method)
        shares_x = config.method.share is Method.share
        self._watch = Watch(omega, method.width, method.sends_decision, shares_x, None)
        self._rounds_up = np.zeros(shape[1])
        self._queries = np.zeros(shape[:2])
        self.spent = np.empty((len(trials), 0, 2))
        """For each trial, the values and the bytes of each round of its latest block."""
        self._tallied: tuple[int, list[dict[str, Any]]] = -1, []

    def run(self, rounds: int) -> Iterator[list[Block]]:
        """Each trial's next block of rounds, again and again."""
        while self.t < rounds:
            times = np.arange(self.t, min(self.t + piece_rounds(*self._shape[1:]), rounds))
            xs = np.empty((len(times), *self._shape))
            phis = np.empty(xs.shape[:-1])
            up = np.empty((len(times), self._shape[1]), dtype=bool)
            totals = np.empty((len(times) + 1, self._shape[0], 2))
            self._write_totals(totals[0])
            try:
                with np.errstate(all="ignore"):
                    for row in range(len(times)):
                        self._phi = self._exchange.prepare(self.t, self._phi)
                        phis[row] = self._phi[..., 0]
                        xs[row] = self.method.x
                        up[row] = self._exchange.up
                        self._step()
                        self._write_totals(totals[row + 1])
            except (CostError, np.linalg.LinAlgError) as error:
                raise Diverged from error
            if not all(np.abs(x).max() < DIVERGED**0.5 for x in (xs, self.method.x)):
                raise Diverged
            self._rounds_up += up.sum(axis=0)
            phis.swapaxes(1, 2)[~up] = np.nan
            xs.swapaxes(1, 2)[~up] = np.nan
            blocks = [Block(times, phis[:, k], xs[:, k]) for k in range(self._shape[0])]
            someone = np.asarray(up.any(axis=1))
            self.spent = np.diff(totals, axis=0)[someone].swapaxes(0, 1)
            if someone.all():
                yield blocks
            elif someone.any():
                yield [block.select(someone) for block in blocks]

    def _write_totals(self, totals: Array) -> None:
        totals[:, 0] = np.add.reduce(self._queries, axis=1)
        totals[:, 1] = self._exchange.bytes_sent()

    def _step(self) -> None:
        now = self._now
        config = self._config
        now._begin(self.t, config.setting.step_at(self.t))
        now.phi = self._phi
        now.queries = 0
        value = self.method.share(now)
        self._watch.require_plausible(value)
        mass = self._exchange.mix(self.t, self._phi, value)
        self._phi = config.mixing.leaked(np.maximum(mass[..., :1], SMALLEST_PHI))
        now.phi = self._phi
        self.method.update(now, mass[..., 1:] / mass[..., :1])
        self._count_queries()
        self.t += 1

    def _count_queries(self) -> None:
        """The round holds the count for the whole batch. A node that asks nothing has no part."""
        asking = self._exchange.up
        reading = getattr(self._cost, "reading_mask", None)
        if reading is not None:
            asking = asking & reading
        self._queries += asking * (self._now.queries / self._queries.size)

    def tally(self, node: str, trial: int = 0) -> dict[str, Any]:
        """The counters that the node would have."""
        if self._tallied[0] != self.t:
            self._tallied = self.t, self._exchange.tallies(self.t)
        i = self._config.network.index[node]
        return {
            **dict.fromkeys(("rounds", "sent"), int(self._rounds_up[i])),
            **self._tallied[1][trial * self._shape[1] + i],
            "queries": int(self._queries[trial, i]),
            "failures": {},
        }
