"""The tracker on a network in which every node hears every reading at once.

All the nodes then hold the same state, so one tracker serves for all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimesh.engine.core.pieces import piece_rounds
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Block
from phimesh.lab.sim.batched.clear import ClearExchange
from phimesh.lab.sim.driver import horizon
from phimesh.locate.information import Information
from phimesh.locate.sensors.problem import Sensors

# The key and the header of a message's `relay` field.
FIELD_BYTES = 8


def in_unison(scenario: BuiltScenario) -> bool:
    network = scenario.network
    config = scenario.config
    return (
        config.method is Information
        and isinstance(scenario.problem, Sensors)
        and not (
            scenario.spec.faults or network.delivery or scenario.wiring or config.mixing.resolution
        )
        and not network.moves
        and config.mixing.tolerate is None
        and all(
            len(set(links)) == len(network.nodes) * (len(network.nodes) - 1)
            for links in network.graphs
        )
    )


def run_in_unison(record: Record, proceed: Callable[[], bool]) -> dict[str, dict[str, Any]]:
    scenario = record.scenario
    config = scenario.config
    names = scenario.nodes
    stride = scenario.estimate_stride or 1
    nodes = [Information(config.setting) for _ in names]
    rounds = [
        config.round_of(name, scenario.problem.cost(i), print) for i, name in enumerate(names)
    ]
    first = nodes[0]
    shape = (len(names), scenario.problem.dimension)
    for node in nodes:
        node.tracker = first.tracker
    exchange = ClearExchange([scenario], first)
    phi = np.ones((1, len(names), 1))
    relayed = [0] * len(names)
    end = horizon(scenario)
    piece = piece_rounds(*shape)
    for start in range(0, end, piece):
        times = np.arange(start, min(start + piece, end))
        phis = np.empty((len(times), len(names)))
        xs = np.empty((len(times), *shape))
        for t in times.tolist():
            phis[t - start] = phi.ravel()
            xs[t - start] = first.x
            for i, (node, now) in enumerate(zip(nodes, rounds, strict=True)):
                now._begin(t, 0.0)
                if payload := node.relay(now):
                    relayed[i] += len(payload) + FIELD_BYTES + (len(payload) > 255)
            if t % stride == 0:
                for name, estimate in zip(names, first.estimates(names, t), strict=True):
                    record.sensing.add_estimate(name, estimate)
            # For the count of messages, and for φ, which is 1 but for the nodes' own rounding.
            phi = config.mixing.leaked(exchange.mix(t, phi, xs[None, t - start])[..., :1])
            news = sorted(reading for node in nodes for reading in node.readings.drain())
            for node in nodes if news else ():
                for reading in news:
                    node.readings.add(reading)
                node.readings.drain()
            first.step(t, news)
        record.add_block(Block(times, phis, xs))
        if not proceed():
            break
    done = {"rounds": t + 1, "sent": t + 1, "failures": {}}
    return {
        name: {**done, **tally, "sent_bytes": tally["sent_bytes"] + size, "queries": now.queries}
        for name, tally, size, now in zip(
            names, exchange.tallies(t + 1), relayed, rounds, strict=True
        )
    }
