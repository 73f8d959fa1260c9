"""A large network's rounds, a few at a time, so that its memory does not grow with a block.

A generator gives the same numbers whether a block is drawn at once or piece by piece.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import BLOCK_ROUNDS, generator

# Draws, scoring and writing hold about twenty arrays of this many numbers between them.
PIECE_NUMBERS = 500_000
# Below this, the call to each node's generator costs more than its draws.
SHORTEST_PIECE = 8

Stream: TypeAlias = tuple[int, *tuple[object, ...]]
"""A seed and a key."""


def piece_rounds(nodes: int, dimension: int) -> int:
    """How many rounds to hold at once: a whole block, or a half, a quarter… of one."""
    rounds = BLOCK_ROUNDS
    while rounds > SHORTEST_PIECE and rounds * nodes * dimension > PIECE_NUMBERS:
        rounds //= 2
    return rounds


class Normals:
    """Standard normal draws of many streams side by side."""

    def __init__(self, streams: Sequence[Stream], shape: tuple[int, ...], rounds: int) -> None:
        self._streams = streams
        self._shape = (rounds, *shape)
        self._pieces = BLOCK_ROUNDS // rounds
        self._generators: list[np.random.Generator] = []
        self._next = 0

    def piece(self, index: int) -> Array:
        """(round, stream, …). Pieces are quickest to draw in order."""
        block, place = divmod(index, self._pieces)
        first = index - place
        if not first < self._next <= index:
            self._generators = [generator(*stream, block) for stream in self._streams]
            self._next = first
        draws = np.empty((self._shape[0], len(self._streams), *self._shape[1:]))
        for _ in range(self._next, index + 1):
            for k, rng in enumerate(self._generators):
                draws[:, k] = rng.standard_normal(self._shape)
        self._next = index + 1
        return draws
