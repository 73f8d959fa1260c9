"""The probing pattern: a sign for each column in each round, which all nodes know from the seed."""

from functools import lru_cache

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.draws import generator


@lru_cache(maxsize=128)
def signs(seed: int, columns: int, t: int) -> Array:
    """A row of a shuffled Hadamard matrix in each even round, and its opposite in the next.

    The columns are orthogonal, so all settings can be tried at once. Pairs cancel slow drift.
    """
    size = 1 << (columns - 1).bit_length()
    pair, second = divmod(t, 2)
    cycle, place = divmod(pair, size)
    rows, chosen, flips = _shuffle(seed, columns, size, cycle)
    # Sylvester's matrix has (−1)^popcount(i & j) in row i and column j.
    exponent = np.bitwise_count(rows[place] & chosen) + flips + second
    row: Array = 1.0 - 2.0 * (exponent % 2)
    row.flags.writeable = False
    return row


@lru_cache(maxsize=4)
def _shuffle(seed: int, columns: int, size: int, cycle: int) -> tuple[Integers, Integers, Integers]:
    draws = generator(seed, "probes", cycle)
    return (
        draws.permutation(size),
        draws.permutation(size)[:columns],
        draws.integers(2, size=columns),
    )
