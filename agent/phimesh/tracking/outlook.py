"""What the tracker has to say in one round, and the same as an estimate's fields."""

from dataclasses import dataclass
from itertools import compress

from phimesh.core.arrays import Array, Mask
from phimesh.core.estimate import DOUBTS, Estimate, of_tags


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    tags: tuple[str, ...]
    x: Array
    sd: Array
    flags: Mask
    """For each tag, the reasons for doubt and then `lost`."""
    heard: Mask
    """This and the rest are about the node's own sensor."""
    stuck: Mask
    wrong: Mask
    offset: Array
    noise: Array

    def estimate(self, t: int, time: float, node: tuple[int, ...] = ()) -> Estimate:
        """In a batch, `node` picks a trial and a node."""
        offsets, noises = self.offset[node].tolist(), self.noise[node].tolist()
        own = sum(offsets) / len(offsets), sorted(noises)[len(noises) // 2], self._suspect(node)
        rows = zip(
            self.tags or [None], self.x[node], self.sd[node], self.flags[node].tolist(), strict=True
        )
        return of_tags(
            [
                Estimate(x, t, time, sd, flags[-1], tuple(compress(DOUBTS, flags)), tag, *own)
                for tag, x, sd, flags in rows
            ]
        )

    def _suspect(self, node: tuple[int, ...]) -> str | None:
        """It takes most of the tags that it hears, as one tag may be at fault itself."""
        heard = self.heard[node].tolist()
        stuck, wrong = (list(compress(of[node].tolist(), heard)) for of in (self.stuck, self.wrong))
        if 2 * sum(map(max, stuck, wrong)) <= len(stuck):
            return None
        return "stuck" if any(stuck) else "wrong"
