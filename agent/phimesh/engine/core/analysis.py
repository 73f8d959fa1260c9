"""What a cycle of graphs does to φ and to disagreement, with no faults."""

from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.draws import generator
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import Network

MAX_ROUNDS = 4000
MAX_LINK_ROUNDS = 50_000_000


@dataclass(frozen=True)
class Behaviour:
    smallest_phi: float
    weakest_node: str
    rate: float
    """The factor by which disagreement shrinks in a round, in the long run."""


def _mixed(mass: Array, fraction: Array, sources: Integers, targets: Integers) -> Array:
    share = (mass * fraction)[sources]
    n = len(mass)
    return mass - np.bincount(sources, share, n) + np.bincount(targets, share, n)


def analyse(network: Network, rule: MixingRule) -> Behaviour:
    """Mix a random disagreement, rescaling it as it fades: a power iteration along the links."""
    n = len(network.nodes)
    period = network.period
    edges = [
        np.array([(network.index[a], network.index[b]) for a, b in graph], np.intp).reshape(-1, 2).T
        for graph in network.graphs
    ]
    divisors = [
        np.array([network.divisor(node, t, rule.doubly_stochastic) for node in network.nodes])
        for t in range(period)
    ]
    budget = min(MAX_ROUNDS, MAX_LINK_ROUNDS * period // max(len(network.links), 1))
    half = period * max(budget // (2 * period), 1)
    phi = np.ones(n)
    lowest = np.ones(n)
    x = generator(0, "analysis").standard_normal(n)
    shrinkage = 0.0
    for t in range(2 * half):
        sources, targets = edges[t % period]
        fraction = rule.spare(phi) / divisors[t % period]
        weighted = _mixed(phi * x, fraction, sources, targets)
        phi = np.maximum(_mixed(phi, fraction, sources, targets), 1e-300)
        x = weighted / phi
        phi = rule.leaked(phi)
        x -= x.mean()
        lowest = np.minimum(lowest, phi)
        spread = float(np.abs(x).max())
        if spread < 1e-12:  # the nodes agree after a finite number of rounds
            shrinkage = -np.inf
            spread = 1.0
        x /= spread
        shrinkage += np.log(spread) if t >= half else 0.0
    weakest = int(lowest.argmin())
    return Behaviour(
        float(lowest[weakest]), network.nodes[weakest], float(np.exp(shrinkage / half))
    )
