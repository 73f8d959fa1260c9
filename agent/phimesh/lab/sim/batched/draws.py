"""The nodes' own draws, as in `core.draws`, with leading (trial, node) axes."""

from collections.abc import Callable, Sequence

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.draws import Series, direction_key
from phimesh.engine.core.pieces import Normals, Stream, piece_rounds
from phimesh.engine.scenario.model import BuiltScenario


def directions(trials: Sequence[BuiltScenario], k: int) -> Series:
    streams = [(one.spec.seed, direction_key(k), node) for one in trials for node in one.nodes]
    shape = (trials[0].problem.dimension,)
    return _series(trials, streams, shape, lambda draws: draws / norm(draws)[..., None])


def query_noise(trials: Sequence[BuiltScenario], k: int) -> Series:
    streams = [(one.spec.seed, ("query", node, k)) for one in trials for node in one.nodes]
    return _series(trials, streams, (), lambda draws: trials[0].config.query_noise * draws)


def _series(
    trials: Sequence[BuiltScenario],
    streams: Sequence[Stream],
    shape: tuple[int, ...],
    scale: Callable[[Array], Array],
) -> Series:
    nodes = len(trials[0].nodes)
    rounds = piece_rounds(nodes, trials[0].problem.dimension)
    normals = Normals(streams, shape, rounds)
    return Series(
        lambda index: scale(normals.piece(index)).reshape(rounds, len(trials), nodes, *shape),
        rounds,
    )
