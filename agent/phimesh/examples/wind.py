"""Two rows of three turbines. One that is turned aside loses power, and steers its wake away.

A wake is Bastankhah and Porté-Agel's Gaussian (2014), bent by Jiménez, Crespo and Migoya's skew
angle (2010). Wakes add in squares, and are taken at the hub. It is a sketch, not a design tool.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DIAMETER = 126.0  # m
PLACES = DIAMETER * np.array([[0, 0], [6, 0], [12, 0], [0, 4], [5, 4], [10, 4]])
AIR_DENSITY = 1.225  # kg/m³
THRUST, POWER = 0.8, 0.45  # the rotor's coefficients
WIDENING, SKEW_DECAY = 0.035, 0.1  # for each diameter downwind
YAW_EXPONENT = 1.88


def powers(yaw_degrees: Array, speed: float, direction: float) -> Array:
    """Each turbine's power, in watts."""
    yaw, wind = np.radians(yaw_degrees), np.radians(direction)
    along, across = (
        [[np.cos(wind), np.sin(wind)], [-np.sin(wind), np.cos(wind)]] @ PLACES.T / DIAMETER
    )
    # A row for each turbine that makes a wake, and a column for each that may stand in it.
    behind, aside = along - along[:, None], across - across[:, None]
    distance = np.maximum(behind, 0)
    thrust = (THRUST * np.cos(yaw) ** 2)[:, None]
    skew = thrust * np.sin(yaw)[:, None] / 2
    deflection = skew * distance / (1 + SKEW_DECAY * distance)
    width = WIDENING * distance + 1 / np.sqrt(8)
    depth = 1 - np.sqrt(1 - thrust / (8 * width**2))
    deficits = (behind > 0) * depth * np.exp(-((aside - deflection) ** 2) / (2 * width**2))
    local = speed * (1 - np.sqrt((deficits**2).sum(axis=0)))
    area = np.pi * DIAMETER**2 / 4
    return np.asarray(AIR_DENSITY / 2 * area * POWER * local**3 * np.cos(yaw) ** YAW_EXPONENT)


def cost(node: str, t: int, x: Array, speed: float, direction: float) -> float:
    """A turbine knows only its own power, though that depends on the yaw of those upwind."""
    return -float(powers(x, speed, direction)[int(node) - 1])


def megawatts(t: int, x: Array, speed: float, direction: float) -> float:
    return float(powers(x, speed, direction).sum() / 1e6)
