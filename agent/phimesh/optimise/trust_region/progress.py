"""Whether a search has arrived, judged from the plans that one node has held."""

import math
from collections import deque

import numpy as np

from phimesh.optimise.trust_region.plan import Stage
from phimesh.optimise.trust_region.poll import Poll
from phimesh.optimise.trust_region.quorum import COUNT_WRAPS

# A search has arrived if it has not moved by this part of x's size for a tenth of its time…
STILL = 1e-3
FEWEST_STILL_PLANS = 6
# …or if this many of its models in a row have found no more than this part left to go.
STEPS_JUDGED = 3
SOLVED = 1e-6
# With this much unrest, the slope is mostly due to the cost's own changes: the search keeps up.
KEEPING_UP = 0.05
# After this many plans with no model, the cost is flat or has no values.
MOST_BLIND_PLANS = 30


class Progress:
    def __init__(self, first: Poll) -> None:
        self.arrived: bool | None = False
        """None under noise, where a search never stands still."""
        self.stride = math.inf
        """How short the steps have become at this place, as a part of x's size."""
        self._start = first.x
        self._anchor = first.plan
        self._anchored_at = 0
        self._modelled_in: int | None = None
        self._strides: deque[float] = deque(maxlen=STEPS_JUDGED)

    def size(self, poll: Poll) -> float:
        """x's own, as a box may be far too wide to measure by, and so may 1 where there is none."""
        x = poll.plan.x
        travelled = np.abs(x - self._start / poll.plan.units).max()
        own = max(np.abs(x).max(), STILL * travelled)
        return float(min(own, poll.region.size(x)))

    def note(self, poll: Poll, t: int) -> None:
        plan = poll.plan
        size = self.size(poll)
        if np.abs(plan.x - self._anchor.x).max() > STILL * size:
            self._anchor = plan
            self._anchored_at = t
            self._strides.clear()
            self.stride = math.inf
        if plan.stage == Stage.STEP:
            self._modelled_in = plan.number
            self._note_step(float(np.abs(plan.step).max()), size)
        elif plan.stage == Stage.SCATTER and len(self._strides) == STEPS_JUDGED:
            self.stride = 0.0  # the probes have narrowed until they can tell nothing
        self.arrived = self._verdict(poll, t)

    def _note_step(self, length: float, size: float) -> None:
        self._strides.append(length / max(size, 1e-300))
        if len(self._strides) == STEPS_JUDGED:
            self.stride = min(self.stride, max(self._strides))

    def _verdict(self, poll: Poll, t: int) -> bool | None:
        plan = poll.plan
        if self._modelled_in is None:
            return False
        if (plan.number - self._modelled_in) % COUNT_WRAPS >= MOST_BLIND_PLANS:
            return False
        if plan.noise:
            return None
        plans = (plan.number - self._anchor.number) % COUNT_WRAPS
        still = t - self._anchored_at > t / 10 and plans >= FEWEST_STILL_PLANS
        return still or self.stride < SOLVED or plan.unrest > KEEPING_UP
