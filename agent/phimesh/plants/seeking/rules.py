"""The equations of `extremum-seeking`, as pure functions. docs/plants.md has them in order.

A slope is the change in cost that one probe makes, so no rule depends on any unit. Time is counted
in sweeps: a few rounds of probes about one centre.
"""

import math

import numpy as np

from phimesh.engine.core.arrays import Array

# The share of its own error that a node's fit would mend in as many pairs as there are settings.
LEARNING = 0.5
# Each sweep the network's sum forgets this share of itself, and the nodes put theirs in again.
RENEWAL = 0.25
NOISE_PACE = 0.3
# No slope counts for more than this many times the noise.
CLEAREST = 3.0
# The step for a slope that equals the noise, in reaches.
STRIDE = 0.6
PATH_PACE = 0.2
REACH_PACE = 0.02
# A free random walk has a path of 1. Asking for less keeps the probes wide enough to hold it.
TETHER = 0.9
FASTEST_GROWTH = 0.4


def surprise(moves: Array, errors: Array) -> Array:
    """Δsᵀe / ‖Δs‖²: in each column, the slope that a fit has missed."""
    missed: Array = errors @ moves / np.mean(moves**2, axis=-1).sum()
    return missed


def refitted(fit: Array, missed: Array, readings: int) -> Array:
    """Normalised least mean squares, a sweep at a time."""
    pairs = readings / 2
    return fit + LEARNING * pairs / (pairs + len(fit)) * missed


def renewed(mean: Array, old: Array, new: Array, phi: float) -> Array:
    """Σ φ·mean over the nodes follows Σ new, and what a lost node left in it fades."""
    return (1 - RENEWAL) * (mean - old / phi) + new / phi


def smoothed(variance: float, spares: Array) -> float:
    """σ². The spare columns move nothing, so their slopes are noise alone."""
    latest = float(np.mean(spares**2))
    return variance + NOISE_PACE * (latest - variance) if variance else latest


def clarity(slopes: Array, variance: float) -> Array:
    """z: how far each slope stands out of the noise."""
    noise = math.sqrt(variance)
    return np.clip(slopes, -CLEAREST * noise, CLEAREST * noise) / noise


def step(reach: Array, z: Array) -> Array:
    return -STRIDE * reach * z


def extended(path: Array, moved: Array, reach: Array) -> Array:
    """The sum of recent moves, which is long while they agree and short while they cancel."""
    weight = math.sqrt(PATH_PACE * (2 - PATH_PACE))
    return (1 - PATH_PACE) * path + weight * moved / (STRIDE * reach)


def growth(path: Array, z: Array) -> Array:
    """A reach grows while its setting travels, and shrinks while that turns or is at a limit.

    After Hansen and Ostermeier's cumulative step-size adaptation, for each setting by itself.
    """
    return np.exp(np.minimum(REACH_PACE * (path**2 - TETHER * z**2), FASTEST_GROWTH))


def keeping_pace(before: float, after: float) -> float:
    """The speed of approach is as reach²/σ. This keeps it when σ² changes, as after a leap."""
    return float((after / before) ** 0.25) if before else 1.0
