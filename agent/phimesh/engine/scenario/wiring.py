"""`network.rewire`: the scenario's topology, built over whichever nodes are up."""

from collections.abc import Mapping, Sequence, Set
from functools import lru_cache

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import digest
from phimesh.engine.core.network import Network
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.networks import NetworkSpec, generate, naturally, positions_of

# Every node hears every status, so the traffic grows with the square of this.
MAX_MEMBERS = 64

_Places = tuple[tuple[str, tuple[float, ...]], ...]


class Wiring:
    def __init__(
        self,
        spec: NetworkSpec,
        nodes: Sequence[str],
        sensors: Mapping[str, Array],
        seed: int,
        clocked: bool,
    ) -> None:
        _check(spec, len(nodes), clocked)
        self._spec = spec.model_copy(update={"positions": None})
        self._seed = seed
        self._radio = spec.topology == "radio"
        if self._radio:
            sensors = dict(zip(nodes, positions_of(spec, nodes, sensors, seed), strict=True))
        self.positions: dict[str, list[float]] = {k: at.tolist() for k, at in sensors.items()}
        """Where the scenario's own nodes stand, if that is known."""
        self._built = lru_cache(maxsize=2 * MAX_MEMBERS)(self._build)

    @property
    def recipe(self) -> list[object]:
        """What nodes must agree on, in place of the list of nodes and the graphs."""
        spec = self._spec
        drawn = [spec.period, self._seed] if spec.topology == "random" else None
        return ["rewire", spec.topology, spec.degree, spec.range, drawn]

    def can_place(self, position: Sequence[float] | None) -> bool:
        """Whether a node that gives this position can be wired in."""
        own = next(iter(self.positions.values()), ())
        return not self._radio or len(position or ()) == len(own)

    def over(
        self, members: Set[str], own: str, positions: Mapping[str, Sequence[float] | None]
    ) -> tuple[Network, int]:
        """The graphs of node `own`, and a number that is the same for the same graphs.

        Past the limit, the nodes whose names sort last each run alone.
        """
        names = sorted(members, key=naturally)[:MAX_MEMBERS]
        places = tuple(
            (
                name,
                tuple(positions.get(name) or self.positions.get(name, ())) if self._radio else (),
            )
            for name in (names if own in names else [own])
        )
        return self._built(places)

    def _build(self, places: _Places) -> tuple[Network, int]:
        names = [name for name, _ in places]
        axes = max(len(at) for _, at in places)
        where = {name: np.resize(np.array(at, float), axes) for name, at in places}
        return Network(names, generate(self._spec, names, where, self._seed)), digest(
            places
        ) % 2**48


def _check(spec: NetworkSpec, nodes: int, clocked: bool) -> None:
    for key in ("graphs", "links"):
        if getattr(spec, key) is not None:
            raise InputError(
                f"network.rewire: network.{key} names its nodes, so it cannot be rebuilt over "
                f"others. Replace it with a network.topology."
            )
    if not clocked:
        raise InputError(
            "network.rewire: in lockstep each node waits for a fixed set of neighbours. Set "
            'timing = "clocked".'
        )
    if nodes > MAX_MEMBERS:
        raise InputError(
            f"network.rewire: each node hears every other's status, which holds for up to "
            f"{MAX_MEMBERS} nodes, not {nodes}. Remove it, or use fewer nodes."
        )
