"""How many rounds a sweep has: enough for the network to sum the slopes of the one before."""

import numpy as np

from phimesh.engine.core.draws import generator
from phimesh.engine.core.network import Network

SHORTEST = 8
LONGEST = 64
# How unevenly the nodes may still count in one another's means, as a share of an even weight.
UNEVENNESS = 0.7
TRIAL_VALUES = 32


def sweep_rounds(network: Network) -> int:
    """An even number. It is found by mixing trial values as the nodes will."""
    n = len(network.nodes)
    values = generator(0, "sweep").normal(size=(n, TRIAL_VALUES))
    mass = np.column_stack([np.ones(n), values - values.mean(axis=0)])
    for t in range(LONGEST):
        if n * np.mean((mass[:, 1:] / mass[:, :1]) ** 2) <= UNEVENNESS**2:
            return max(t + t % 2, SHORTEST)
        links = [(network.index[a], network.index[b]) for a, b in network.graph(t).links]
        senders, receivers = np.array(links, dtype=np.int64).reshape(-1, 2).T
        shares = mass / (1 + np.bincount(senders, minlength=n))[:, None]
        mass = shares.copy()
        np.add.at(mass, receivers, shares[senders])
    return LONGEST
