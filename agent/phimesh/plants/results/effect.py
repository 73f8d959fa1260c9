"""Whether the settings make a measurable difference to the costs, whichever method moves them.

A few rounds give a rough direction in which each cost rises. If the settings do nothing, that is as
likely to oppose the directions before it as to agree with them, whatever the noise is like.
"""

import math

import numpy as np

from phimesh.engine.core.arrays import Array, dot, norm

CHUNK_ROUNDS = 8
DIRECTION_PACE = 0.15
EVIDENCE_PACE = 0.005
# In standard deviations.
CONVINCING = 4.0
FEWEST_ROUNDS = 300
# At its optimum a plant may show no slope for a long time.
REMEMBERED_ROUNDS = 20_000


class Effect:
    def __init__(self, settings: int, nodes: int) -> None:
        self._waiting = np.empty((0, settings + nodes))
        self._settings = settings
        self._directions = np.zeros((nodes, settings))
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
            self._weigh(_rises(chunk[:, : self._settings], chunk[:, self._settings :]))

    def _weigh(self, rises: Array) -> None:
        directions = _unit(rises)
        agreement = float(dot(directions, _unit(self._directions)).sum())
        self._directions += DIRECTION_PACE * (directions - self._directions)
        keep = 1 - EVIDENCE_PACE
        self._agreement = keep * self._agreement + agreement
        self._variance = keep**2 * self._variance + agreement**2
        self._rounds += CHUNK_ROUNDS
        if self._agreement > CONVINCING * math.sqrt(self._variance):
            self._shown_in = self._rounds

    @property
    def is_absent(self) -> bool:
        return self._rounds >= FEWEST_ROUNDS and self._rounds - self._shown_in > REMEMBERED_ROUNDS


def _rises(x: Array, costs: Array) -> Array:
    """For each node, Σ Δcost·Δx over its readings."""
    rounds = np.arange(len(x))[:, None]
    nodes = np.arange(costs.shape[1])
    latest = np.maximum.accumulate(np.where(np.isnan(costs), 0, rounds), axis=0)[:-1]
    scaled = costs / np.fmax(np.fmax.reduce(np.abs(costs), axis=0), np.finfo(float).tiny)
    changes = np.nan_to_num(scaled[1:] - scaled[latest, nodes])
    rises: Array = np.einsum("tn,tnm->nm", changes, x[1:, None] - x[latest])
    return rises


def _unit(vectors: Array) -> Array:
    lengths = norm(vectors)[:, None]
    return vectors / np.where(lengths > 0, lengths, 1)
