"""Splits one tag's signal strengths into stays: spans of time in which it did not move.

This is Bayesian online changepoint detection (Adams and MacKay, 2007). Within a stay each receiver
has one level, so its readings average out, and the room does not flap with their noise.
"""

import math
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array

# A tag is expected to move this often. People stay longer, but a stay that is cut in two costs
# little, and a move that is missed costs a room.
STAY_SECONDS = 15.0
# A stay may begin this often. Readings closer together share their fading, and count as one.
TICK_SECONDS = 1.0
# The likeliest beginnings that are kept.
BEGINNINGS = 16
# In dB: how far a receiver's level moves from one stay to the next.
MOVE = 8.0
# In dB: the noise before any is learnt, and the least. Smoothed readings hide their slower errors.
FIRST_NOISE = 4.0
LEAST_NOISE = 2.5
# The noise follows about this many readings.
NOISE_READINGS = 60
# A stay remembers this many readings of each receiver, for someone who sits or who wanders about.
SITTING = 60.0
WANDERING = 3.0
# Student's degrees of freedom, as a body that passes by takes many dB from one reading.
FREEDOM = 8.0
# A receiver has missed the tag once it has been silent for this many of the usual gaps.
MISSED_GAPS = 1.5
# In a stay a receiver mostly hears a tag always or never, which a Beta(½, ½) prior says.
BETA = 0.5
FADED = 0.1
HEARD = 1
MISSED = 2


class Stay(NamedTuple):
    """The arrays have an entry for each receiver, after any leading axes."""

    level: Array
    """The mean of its readings."""
    heard: Array
    missed: Array
    """How often it did and did not report the tag."""


class Stays:
    def __init__(self, receivers: int, time: float, averaged: float = 1.0) -> None:
        """`averaged` is the seconds over which the receivers have averaged their readings."""
        self._kinds = [SITTING, min(WANDERING * averaged, SITTING)]
        self.noise = FIRST_NOISE
        self._readings = 0
        self._last = np.full(receivers, np.nan)
        self._heard_at = np.full(receivers, time - TICK_SECONDS)
        self._due_from = self._heard_at.copy()
        self._time = time
        self._ticked_at = time
        self.began = np.array([time])
        """When the present stay began, under each hypothesis."""
        self.weights = np.ones(1)
        self.memories = np.array([SITTING])
        self._sums = np.zeros((3, 1, receivers))

    @property
    def present(self) -> Stay:
        """Under each hypothesis."""
        return Stay(*self._sums)

    def add(self, receiver: int, value: float, time: float, gap: float) -> None:
        """`gap` is the usual time between one receiver's readings of this tag."""
        time = max(time, self._time)
        gap = max(gap, TICK_SECONDS)
        if time - self._time > MISSED_GAPS * gap:  # the phone slept, so nobody has missed it
            self._due_from[:] = time - gap / 2
        self._time = time
        self._due_from[receiver] = time
        if time >= self._ticked_at + TICK_SECONDS:
            self._allow_a_move(time)
        for silent in np.flatnonzero(time - self._due_from > MISSED_GAPS * gap).tolist():
            self._due_from[silent] += gap
            self._count(silent, MISSED, 1.0)
        share = min((time - self._heard_at[receiver]) / TICK_SECONDS, 1.0)
        self._heard_at[receiver] = time
        if share > 0:
            self._hear(receiver, value, share)
        self.weights /= self.weights.sum()

    def _allow_a_move(self, time: float) -> None:
        moved = -math.expm1((self._ticked_at - time) / STAY_SECONDS)
        kept = np.sort(np.argsort(-self.weights)[: BEGINNINGS - 2])
        self._ticked_at = time
        self.began = np.append(self.began[kept], [time, time])
        self.weights = np.append((1 - moved) * self.weights[kept], [moved / 2, moved / 2])
        self.memories = np.append(self.memories[kept], self._kinds)
        self._sums = np.concatenate([self._sums[:, kept], 0 * self._sums[:, [0, 0]]], axis=1)

    def _count(self, receiver: int, outcome: int, share: float) -> None:
        """`outcome` is the row of `Stay` that grows."""
        counts = self._sums[1:, :, receiver]
        total = counts.sum(axis=0)
        self.weights *= ((counts[outcome - 1] + BETA) / (total + 2 * BETA)) ** share
        counts *= np.minimum(self.memories / (total + share), 1)
        counts[outcome - 1] += share
        if outcome == MISSED:  # a level that has all but faded is none
            counts[0] *= counts[0] > FADED

    def _hear(self, receiver: int, value: float, share: float) -> None:
        level, heard, _ = self._sums[:, :, receiver]
        last = value if math.isnan(self._last[receiver]) else self._last[receiver]
        spread = np.where(heard > 0, self.noise**2 / np.maximum(heard, 1), MOVE**2)
        variance = self.noise**2 + spread
        squares = (value - np.where(heard > 0, level, last)) ** 2 / variance
        density = (1 + squares / FREEDOM) ** (-(FREEDOM + 1) / 2) / np.sqrt(variance)
        self.weights *= density**share
        self._count(receiver, HEARD, share)
        level += (value - level) * share / heard
        if value != last:
            # The mean size of the difference of two normal draws is 2σ/√π.
            self._readings = min(self._readings + 1, NOISE_READINGS)
            seen = min(abs(value - last) * math.sqrt(math.pi) / 2, 3 * self.noise)
            self.noise = max(self.noise + (seen - self.noise) / (self._readings + 5), LEAST_NOISE)
        self._last[receiver] = value
