"""Six chargers would like 49 kW between them, and the supply gives less.

x holds the power of every charger. Each charger's cost and limit concern its own entry alone.
"""

import numpy as np
from numpy.typing import NDArray

Point = NDArray[np.float64]

WISHES = np.array([10.0, 7.0, 10.0, 5.0, 7.0, 10.0])  # kW
URGENCIES = np.array([3.0, 1.0, 1.0, 2.0, 2.0, 1.5])


def cost(node: str, t: int, x: Point) -> float:
    """How much this driver minds getting less than they wish."""
    k = int(node) - 1
    return float(URGENCIES[k] * (x[k] - WISHES[k]) ** 2 / 2)


def limits(node: str, t: int, x: Point, supply: float) -> Point:
    """What this charger draws beyond an equal share. Over all six, that is the overload."""
    return np.array([x[int(node) - 1] - supply / len(WISHES)])


def optimum(t: int, supply: float) -> Point:
    """For scoring only. At one price for all, each charger gives up price / urgency, or all."""
    price = 0.0
    for _ in WISHES:  # each pass can only switch more chargers off
        on = price <= WISHES * URGENCIES
        price = max((WISHES[on].sum() - max(supply, 1e-9)) / (1 / URGENCIES[on]).sum(), 0)
    powers: Point = np.maximum(WISHES - price / URGENCIES, 0)
    return powers
