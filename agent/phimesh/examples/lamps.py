"""Four ceiling lamps in a row, each over a desk with a light sensor. A window is by desk 1.

A lamp's light falls off as the fourth power of the cosine, as that of a flat diffuser does. So each
lights its neighbours' desks too, and none can find its best level by looking at its own alone.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

WANTED_LUX = {"1": 500, "2": 300, "3": 600, "4": 400}
FULL = 254  # Zigbee's highest level
PLACES = np.array([0.0, 1.8, 3.6, 5.4])  # m from the first desk
HEIGHT = 2.0  # m above the desks
LUX_BELOW = 550  # straight under one lamp at full power


def cost(node: str, t: int, x: Array, lux: float) -> float:
    """The wrong light, and the power of the node's own lamp. It serves real lamps as it is."""
    return float(((lux - WANTED_LUX[node]) / 200) ** 2 + 0.3 * x[0] / FULL)


def office(t: int, levels: Array, daylight: float = 250.0) -> Array:
    """The lux on each desk. Clouds pass, and each sensor is off by a few lux."""
    apart = PLACES[:, None] - PLACES
    from_lamps = LUX_BELOW / (1 + (apart / HEIGHT) ** 2) ** 2 @ (levels / FULL)
    from_window = daylight * (1 + 0.5 * np.sin(t / 400)) * np.exp(-PLACES / 2)
    return np.asarray(from_lamps + from_window + np.random.default_rng(t).normal(0, 3, len(PLACES)))
