"""Trimmed mixing, for networks in which some nodes may lie. It uses no φ, as that could be a lie.

After LeBlanc, Zhang, Koutsoukos and Sundaram's resilient consensus, in each coordinate by itself.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import State
from phimesh.engine.core.mixing import PlainMixer, mass_of


def trimmed_mean(own: Array, heard: Mapping[str, Array], tolerate: int) -> Array:
    """The mean of `own`, and of what is left without the highest and lowest of the rest."""
    if len(heard) <= 2 * tolerate:
        return own.copy()
    left = np.sort(list(heard.values()), axis=0)[tolerate : len(heard) - tolerate]
    mean: Array = (own + left.sum(axis=0)) / (1 + len(left))
    return mean


class TrimmedMixer(PlainMixer):
    """`mix` gives the node's own value. The node keeps one from each sender, and combines them."""

    def give(self, value: Array, message: State) -> None:
        self._kept = mass_of(1.0, value)
        message.value = None if value is message.x else value

    def share_in(self, sender: str, message: State, t: int) -> Array:
        share = super().share_in(sender, replace(message, phi=1.0), t)
        whole: Array = share / share[0]
        return whole

    def add(self, share: Array, due: int | None = None) -> None:
        pass
