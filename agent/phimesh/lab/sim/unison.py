"""One state for all the nodes, for a method with a `unison`, where all hear all at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimesh.engine.core.pieces import piece_rounds
from phimesh.engine.core.unison import Unison
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Block
from phimesh.lab.sim.batched.clear import ClearExchange
from phimesh.lab.sim.driver import horizon

# The key and the header of a message's `relay` field.
FIELD_BYTES = 8


def _declared(scenario: BuiltScenario) -> type[Unison] | None:
    """It is not inherited, as a subclass may do what its parent's unison does not."""
    declared: type[Unison] | None = vars(scenario.config.method).get("unison")
    return declared


def in_unison(scenario: BuiltScenario) -> bool:
    declared = _declared(scenario)
    if declared is None or not declared.suits(scenario.config.setting):
        return False
    network = scenario.network
    mixing = scenario.config.mixing
    if scenario.spec.faults or network.delivery or network.moves or scenario.wiring:
        return False
    if scenario.problem.owned:
        return False
    if mixing.resolution is not None or mixing.tolerate is not None:
        return False
    pairs = len(network.nodes) * (len(network.nodes) - 1)
    return all(len(set(links)) == pairs for links in network.graphs)


def run_in_unison(record: Record, proceed: Callable[[], bool]) -> dict[str, dict[str, Any]]:
    scenario = record.scenario
    end = horizon(scenario)
    piece = piece_rounds(len(scenario.nodes), scenario.problem.dimension)
    nodes = _AllNodes(record)
    while nodes.t < end:
        record.add_block(nodes.run(min(nodes.t + piece, end)))
        if not proceed():
            break
    return nodes.tallies()


class _AllNodes:
    def __init__(self, record: Record) -> None:
        scenario = record.scenario
        config = scenario.config
        count = len(scenario.nodes)
        declared = _declared(scenario)
        assert declared is not None
        self.t = 0
        self._record = record
        self._scenario = scenario
        self._rounds = [
            config.round_of(name, scenario.problem.cost(i), print)
            for i, name in enumerate(scenario.nodes)
        ]
        self._unison = declared(config.setting, self._rounds)
        # Zeros are mixed, for the count of messages, and for φ, which is 1 but for rounding.
        self._exchange = ClearExchange([scenario], config.method(config.setting))
        self._shared = np.zeros((1, count, scenario.width))
        self._phi = np.ones((1, count, 1))
        self._relayed_bytes = [0] * count
        self._spent = 0, 0.0  # values and bytes

    def run(self, end: int) -> Block:
        times = np.arange(self.t, end)
        phis = np.empty((len(times), len(self._rounds)))
        xs = np.empty((*phis.shape, self._scenario.problem.dimension))
        for row in range(len(times)):
            phis[row] = self._phi.ravel()
            xs[row] = self._unison.x
            self._step()
            self._spend(self.t - 1)
        return Block(times, phis, xs)

    def _step(self) -> None:
        scenario = self._scenario
        step = scenario.config.setting.step_at(self.t)
        for now in self._rounds:
            now._begin(self.t, step)
        for i, payload in enumerate(self._unison.relay()):
            if payload:
                self._relayed_bytes[i] += len(payload) + FIELD_BYTES + (len(payload) > 255)
        if scenario.estimate_stride and self.t % scenario.estimate_stride == 0:
            for name, estimate in zip(scenario.nodes, self._unison.estimates(), strict=True):
                self._record.add_estimate(name, estimate)
        mass = self._exchange.mix(self.t, self._phi, self._shared)
        self._phi = scenario.config.mixing.leaked(mass[..., :1])
        self._unison.update()
        self.t += 1

    def _spend(self, t: int) -> None:
        values = sum(now.queries for now in self._rounds)
        size = self._exchange.bytes_sent() + sum(self._relayed_bytes)
        self._record.spending.add_one(t, values - self._spent[0], size - self._spent[1])
        self._spent = values, size

    def tallies(self) -> dict[str, dict[str, Any]]:
        messages = self._exchange.tallies(self.t)
        return {
            name: {
                "rounds": self.t,
                "sent": self.t,
                "failures": {},
                **messages[i],
                "sent_bytes": messages[i]["sent_bytes"] + self._relayed_bytes[i],
                "queries": self._rounds[i].queries,
            }
            for i, name in enumerate(self._scenario.nodes)
        }
