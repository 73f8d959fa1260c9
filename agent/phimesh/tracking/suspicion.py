"""Whether a node's own sensor disagrees with all the rest, as one that has been moved does."""

import numpy as np

from phimesh.core.arrays import Array, Mask

# A misfit must be this large, and this many times the working sensors' mean.
WRONG_MISFIT, STANDS_OUT = 9.0, 3.0
RIGHT_MISFIT, BLENDS_IN = 3.0, 1.5
ACCUSE_SECONDS, ACQUIT_SECONDS = 1.0, 1.5
# Where errors last, as a radio's fades do, a misfit must outlast them.
CORRELATION_TIMES = 10
# One reading is never enough, however rare they are.
MAX_GAP_SECONDS = 0.5


class Suspicion:
    def __init__(self, shape: tuple[int, ...], correlation_seconds: float) -> None:
        self._patience = max(ACCUSE_SECONDS, CORRELATION_TIMES * correlation_seconds)
        self.wrong = np.zeros(shape, dtype=bool)
        self._contrary_seconds = np.zeros(shape)

    def add(self, taken: Mask, gap: Array, own: Array, common: Array, fair: Mask) -> None:
        """`own` and `common` are misfits. `fair` says where the estimate is fit to judge by."""
        bad = fair & (own > np.maximum(WRONG_MISFIT, STANDS_OUT * common))
        if not (bad.any() or self.wrong.any() or self._contrary_seconds.any()):
            return
        good = own < np.maximum(RIGHT_MISFIT, BLENDS_IN * common)
        waited = self._contrary_seconds + taken * np.minimum(gap, MAX_GAP_SECONDS)
        self._contrary_seconds = waited * np.where(self.wrong, good, bad)
        turned = self._contrary_seconds > np.where(self.wrong, ACQUIT_SECONDS, self._patience)
        self.wrong = self.wrong ^ turned
        self._contrary_seconds *= ~turned
