"""Rows that arrive in any order, sorted into blocks of whole rounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic_core import to_json

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.messages import State
from phimesh.engine.core.pieces import piece_rounds


@dataclass(frozen=True, eq=False)
class Block:
    """T rounds of n nodes. A node that was down has NaN."""

    rounds: Integers
    phi: Array
    x: Array

    @property
    def live(self) -> Mask:
        return ~np.isnan(self.phi)

    def __len__(self) -> int:
        return len(self.rounds)

    def select(self, keep: Mask | slice) -> "Block":
        return Block(self.rounds[keep], self.phi[keep], self.x[keep])

    def as_applied(self, owned: Mapping[str, Integers], start: Array) -> "Block":
        """Each row with every coordinate from its owner, or from `start` while that is down.

        `owned` is in the order of the nodes.
        """
        live = self.live
        x = np.tile(start, (len(self), 1))
        for i, own in enumerate(owned.values()):
            x[np.ix_(live[:, i], own)] = self.x[live[:, i], i][:, own]
        return Block(self.rounds, self.phi, np.where(live[..., None], x[:, None], np.nan))

    def lines(self, names: Sequence[str], rate_hz: float) -> str:
        """Its rows of trajectory.csv. `names` are already quoted."""
        live = self.live
        numbers = np.concatenate([self.phi[live][:, None], self.x[live]], axis=1)
        # JSON has the same shortest exact digits as `repr`, and takes a third of the time.
        cells = to_json(numbers.tolist())[2:-2].decode().split("],[")
        heads = [f"{t},{t / rate_hz!r}," for t in self.rounds.tolist()]
        places = enumerate(np.argwhere(live).tolist())
        return "".join([f"{heads[t]}{names[node]},{cells[k]}\n" for k, (t, node) in places])


class Rows:
    """A buffer of (node, round, φ, x…) rows."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._heads: list[tuple[int, int, float]] = []
        self._decisions: list[Array] = []

    def __len__(self) -> int:
        return len(self._heads)

    def add(self, node: int, message: State) -> None:
        self._heads.append((node, message.round, message.phi))
        self._decisions.append(message.x)

    def drain(self) -> Array:
        heads = np.array(self._heads, float).reshape(-1, 3)
        self._heads = []
        decisions = np.array(self._decisions).reshape(-1, self._dimension)
        self._decisions = []
        return np.hstack([heads, decisions])


class Assembler:
    """Holds rows until told that their rounds are over. Rows that come after that are dropped."""

    def __init__(self, nodes: int, dimension: int, end: int | None) -> None:
        self.released = 0
        self._page_rounds = piece_rounds(nodes, dimension)
        self._nodes = nodes
        self._end = np.inf if end is None else end
        self._pending = [np.empty((0, 3 + dimension))]

    def admit(self) -> None:
        """Take rows of one more node."""
        self._nodes += 1

    def add(self, rows: Array) -> None:
        # Even empty arrays add up, while a network that is down closes no round for hours.
        if len(wanted := rows[(rows[:, 1] >= self.released) & (rows[:, 1] < self._end)]):
            self._pending.append(wanted)

    def release(self, upto: int) -> Iterator[Block]:
        """The rounds before `upto`."""
        if upto <= self.released:
            return
        rows = np.concatenate(self._pending)
        due = rows[:, 1] < upto
        self._pending = [rows[~due]]
        self.released = upto
        rows = rows[due]
        pages = rows[:, 1] // self._page_rounds
        for page in np.unique(pages):
            part = rows[pages == page]
            rounds, places = np.unique(part[:, 1].astype(np.int64), return_inverse=True)
            table = np.full((len(rounds), self._nodes, rows.shape[1] - 2), np.nan)
            table[places, part[:, 0].astype(np.intp)] = part[:, 2:]
            yield Block(rounds, table[..., 0], table[..., 1:])


class Trajectory:
    """Blocks laid end to end in place, so that a trajectory is never held twice."""

    def __init__(self, nodes: int, dimension: int, most_rounds: int) -> None:
        self._length = 0
        self._all = Block(
            np.empty(most_rounds, np.int64),
            np.empty((most_rounds, nodes)),
            np.empty((most_rounds, nodes, dimension)),
        )

    def add(self, block: Block) -> None:
        rows = slice(self._length, self._length + len(block.rounds))
        self._all.rounds[rows] = block.rounds
        self._all.phi[rows] = block.phi
        self._all.x[rows] = block.x
        self._length = rows.stop

    def whole(self) -> Block:
        return self._all.select(slice(self._length))
