"""Where settings may go, and how fast."""

from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array, Integers


@dataclass(frozen=True, eq=False)
class Travel:
    """Each array has an entry for each setting. With `whole`, all entries are whole numbers."""

    lower: Array
    upper: Array
    safe: Array
    slew: Array
    """The most that a setting may change in a round. It may be infinite."""
    whole: bool

    def of(self, settings: Integers) -> "Travel":
        return Travel(
            self.lower[settings],
            self.upper[settings],
            self.safe[settings],
            self.slew[settings],
            self.whole,
        )

    def towards(self, wish: Array, last: Array) -> Array:
        """The nearest settings to `wish` that may follow `last`. A wish of NaN moves nothing."""
        wish = np.where(np.isnan(wish), last, wish)
        least = np.maximum(self.lower, last - self.slew)
        most = np.minimum(self.upper, last + self.slew)
        allowed: Array = np.minimum(np.maximum(wish, least), most)
        return np.rint(allowed) if self.whole else allowed
