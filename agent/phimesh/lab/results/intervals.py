"""Means over trials, with 95% confidence intervals from Student's t."""

from functools import cache

import numpy as np

from phimesh.engine.core.arrays import Array


@cache
def student_quantile(freedom: int) -> float:
    """The two-sided 95% point. With t = √ν tan θ, the density of θ is cos^(ν−1) θ."""
    theta = np.linspace(0, np.pi / 2, 200_001)
    density = np.cos(theta) ** (freedom - 1)
    mass = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return float(np.sqrt(freedom) * np.tan(np.interp(0.95, mass / mass[-1], theta)))


def interval(values: Array) -> tuple[Array, Array, Array]:
    """The mean over the first axis, and its bounds. One trial gives NaN for the bounds."""
    count = len(values)
    mean = values.mean(axis=0)
    if count < 2:
        return mean, mean * np.nan, mean * np.nan
    half = student_quantile(count - 1) * values.std(axis=0, ddof=1) / np.sqrt(count)
    return mean, mean - half, mean + half
