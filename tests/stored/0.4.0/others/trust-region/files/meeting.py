"""Each node would like to meet at its own home, so the best place is the mean of the homes."""

import numpy as np
from numpy.typing import NDArray

Point = NDArray[np.float64]


def home(node: str) -> Point:
    angle = 2.4 * int(node)
    return np.array([1 + 4 * np.cos(angle), 4 * np.sin(angle) - 2])


def cost(node: str, t: int, x: Point) -> float:
    away = x - home(node)
    return float(away @ away / 2)


def gradient(node: str, t: int, x: Point) -> Point:
    return x - home(node)


def optimum(t: int, live: list[str]) -> Point:
    """For scoring only. Leave `live` out if the optimum of a part of the nodes is not known."""
    return np.array(np.mean([home(node) for node in live], axis=0))
