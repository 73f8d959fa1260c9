"""What a node may know of its own sensor, beyond the values of its cost."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

from phimesh.engine.core.arrays import Array, Mask

# A reading counts for this many of its sensor's usual gaps, and for a second at least.
STALE_GAPS = 3
MIN_STALE_SECONDS = 1.0
# Until a sensor has reported twice, its usual gap is unknown, and it may be a slow one.
FIRST_STALE_SECONDS = 30.0


def usual_staleness(gap_seconds: float) -> float:
    return max(STALE_GAPS * gap_seconds, MIN_STALE_SECONDS)


class SensorModel(Protocol):
    """How a reading depends on where its target is."""

    def residual(self, x: Array, reading: Array) -> Array:
        """What a perfect sensor would read with the target at x, less the reading."""


class Sample(NamedTuple):
    """A sensor's latest reading of each tag. In a batch, axes of nodes come before the tags'."""

    model: SensorModel
    values: Array
    """NaN where there is no valid reading."""
    fresh: Mask
    """Whether no earlier round has seen the reading."""
    ages: Array
    """The seconds from each reading to this round."""


Discovered: TypeAlias = Sequence[tuple[str, float, float]]
"""The tag, the value and the age of each new reading of a tag that the scenario does not list."""
