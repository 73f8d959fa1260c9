"""Whether the settings make a measurable difference to the costs, whichever method moves them.

A rough fit of each cost's slopes foretells its changes over the next few rounds. If the settings do
nothing, that is as likely to be wrong as right, whatever the noise is like.
"""

import math

import numpy as np

from phimesh.engine.core.arrays import Array, dot, norm

CHUNK_ROUNDS = 4
EVIDENCE_PACE = 0.002
# In standard deviations.
CONVINCING = 4.0
FEWEST_ROUNDS = 200
# At its optimum a plant may show no slope for a long time.
REMEMBERED_ROUNDS = 20_000
_TINY = np.finfo(np.float64).tiny


class Effect:
    def __init__(self, settings: int, nodes: int) -> None:
        self._waiting = np.empty((0, settings + nodes))
        self._settings = settings
        self._fits = np.zeros((nodes, settings))
        self._agreement = 0.0
        self._variance = 0.0
        self._rounds = 0
        self._shown_in = -math.inf

    def add(self, x: Array, costs: Array) -> None:
        """Rounds of settings, as shares of their ranges, and of costs, which may be NaN."""
        rows = np.concatenate([self._waiting, np.hstack([x, costs])])
        whole = len(rows) - len(rows) % CHUNK_ROUNDS
        self._waiting = rows[whole:]
        for chunk in rows[:whole].reshape(-1, CHUNK_ROUNDS, rows.shape[1]):
            self._weigh(*_changes(chunk[:, : self._settings], chunk[:, self._settings :]))

    def _weigh(self, moves: Array, changes: Array) -> None:
        foretold = dot(moves, self._fits[:, None])
        agreement = float(dot(_unit(foretold), changes).sum())
        self._fits += np.einsum("nt,ntm->nm", changes - foretold, moves)
        keep = 1 - EVIDENCE_PACE
        self._agreement = keep * self._agreement + agreement
        self._variance = keep**2 * self._variance + agreement**2
        self._rounds += CHUNK_ROUNDS
        if self._agreement > CONVINCING * math.sqrt(self._variance):
            self._shown_in = self._rounds

    @property
    def is_absent(self) -> bool:
        return self._rounds >= FEWEST_ROUNDS and self._rounds - self._shown_in > REMEMBERED_ROUNDS


def _changes(x: Array, costs: Array) -> tuple[Array, Array]:
    """For each node, Δx and Δcost from each reading to the next, and 0 where it has none.

    Both are scaled to a length of 1, so that no unit matters, and a wild reading spoils little.
    """
    rounds = np.arange(len(x))
    costs = costs.T / np.fmax(np.fmax.reduce(np.abs(costs), axis=0), _TINY)[:, None]
    before = np.maximum.accumulate(np.where(np.isnan(costs), 0, rounds), axis=1)[:, :-1]
    changes = costs[:, 1:] - np.take_along_axis(costs, before, axis=1)
    moves = np.where(np.isnan(changes)[..., None], 0, x[1:] - x[before])
    return _unit(moves.reshape(len(costs), -1)).reshape(moves.shape), _unit(np.nan_to_num(changes))


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(norm(vectors), _TINY)[:, None]
