"""Array types. The last axis holds coordinates; any leading axes are nodes, trials or rounds."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phimesh.engine.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def vector(value: float | list[float], dimension: int, key: str) -> Array:
    """A scenario's point, in which one number stands for every coordinate."""
    if isinstance(value, list) and len(value) != dimension:
        raise InputError(
            f"{key}: has {len(value)} entries, but x has {dimension} coordinates. "
            f"Give {dimension} numbers, or one for all."
        )
    return np.broadcast_to(np.array(value, dtype=np.float64), dimension).copy()


def dot(a: Array, b: Array) -> Array:
    """Inner products along the last axis."""
    product: Array = a.dot(b) if a.ndim == b.ndim == 1 else np.vecdot(a, b)  # the same, sooner
    return product


def norm(a: Array) -> Array:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dot(a, a))


def apply(matrix: Array, vector: Array) -> Array:
    """Matrix times vector, for stacks of either."""
    return (matrix @ vector[..., None])[..., 0]


def inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


def outer(a: Array) -> Array:
    """a aᵀ, for a stack of vectors."""
    return a[..., :, None] * a[..., None, :]
