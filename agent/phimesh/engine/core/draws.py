"""Seeded randomness that is addressed by round.

Round t's draw depends on the seed, a key and t alone. So a result does not depend on the driver, on
how nodes share processes, or on whether a node was restarted on the way.
"""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, norm

BLOCK_ROUNDS = 256


def digest(*key: object) -> int:
    """A 128-bit number that is the same for the same key on every machine."""
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=16).digest())


def generator(seed: int, *key: object) -> np.random.Generator:
    """The stream that belongs to this seed and key."""
    return np.random.default_rng(digest(seed, *key))


class Series:
    """A value for each round, made a block at a time and holding only the latest block."""

    def __init__(self, make: Callable[[int], Array], rounds: int = BLOCK_ROUNDS) -> None:
        self._make = make
        self._rounds = rounds
        self._index = -1
        self._values = np.empty(0)

    def block(self, index: int) -> Array:
        if index != self._index:
            self._values = self._make(index)
            self._index = index
        return self._values

    def __getitem__(self, t: int) -> Array:
        index, row = divmod(t, self._rounds)
        value: Array = (self._values if index == self._index else self.block(index))[row]
        return value

    def take(self, rounds: Sequence[int]) -> Array:
        indices, rows = np.divmod(rounds, self._rounds)
        if (indices == indices[0]).all():
            return self.block(int(indices[0]))[rows]
        return np.stack([self[t] for t in rounds])

    @staticmethod
    def stack(parts: Sequence["Series"]) -> "Series":
        """One series whose value has a new first axis over `parts`."""
        return Series(lambda index: np.stack([part.block(index) for part in parts], axis=1))


def normals(seed: int, key: object, *shape: int) -> Series:
    return Series(lambda index: generator(seed, key, index).standard_normal((BLOCK_ROUNDS, *shape)))


def uniforms(seed: int, key: object, *shape: int) -> Series:
    return Series(lambda index: generator(seed, key, index).random((BLOCK_ROUNDS, *shape)))


def direction_key(k: int) -> str:
    """Names the stream of each round's k-th direction."""
    return f"ζ{k or ''}"


def directions(seed: int, node: str, dimension: int, k: int = 0) -> Series:
    """ζ: a node's k-th direction in each round, uniform on the unit sphere."""

    def make(index: int) -> Array:
        draws = generator(seed, direction_key(k), node, index).standard_normal(
            (BLOCK_ROUNDS, dimension)
        )
        return draws / norm(draws)[:, None]

    return Series(make)


def query_noise(seed: int, node: str, sd: float, k: int) -> Series:
    """The error of the k-th value that a node asks for in each round."""
    draws = normals(seed, ("query", node, k))
    return Series(lambda index: sd * draws.block(index))
