"""Real sensors. A node's cost is the Huber loss of its latest reading, summed over the tags."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.oracle import Reading
from phimesh.engine.core.sample import Discovered, Sample
from phimesh.engine.problem.base import Problem, Truth
from phimesh.locate.sensors.models import Formula, Model
from phimesh.locate.sensors.readings import Feed, Feeds, Recordings, Series, Source, ValidRange
from phimesh.locate.tables.sensor_file import SensorRow


class SensorCost:
    """One node's, or with a stacked model and source, every node's."""

    def __init__(self, model: Model, source: Source, huber: float) -> None:
        self._model = model
        self._source = source
        self._huber = huber
        self.sample: Sample
        self.discovered: Discovered = ()

    def advance(self, t: int) -> Reading:
        values, fresh, ages = self._source.at(t)
        self.sample = Sample(self._model, values, fresh, ages)
        self.discovered = self._source.discovered(t)
        if self.discovered or np.count_nonzero(fresh):
            return Reading.FRESH
        missing = np.count_nonzero(np.isnan(values))  # which is quicker than `all`
        return Reading.NONE if missing == values.size else Reading.HELD

    @property
    def reading_mask(self) -> Mask:
        """Which nodes have a reading."""
        return np.asarray(~np.isnan(self.sample.values).all(axis=-1))

    def _residuals(self, x: Array, offset: Array | float) -> tuple[Array, Array]:
        """Each tag's place, and its residual, which is 0 where it has no reading."""
        readings = self.sample.values
        places = x.reshape(*x.shape[:-1], readings.shape[-1], -1)
        residuals = self._model.residual(places, readings - np.asarray(offset)[..., None])
        return places, np.where(np.isnan(readings), 0.0, residuals)

    def value(self, x: Array, offset: Array | float) -> Array:
        misfit = abs(self._residuals(x, offset)[1])
        capped = np.minimum(misfit, self._huber)
        total: Array = (capped * (misfit - capped / 2)).sum(axis=-1)
        return total

    def gradient(self, x: Array, offset: Array | float) -> Array:
        assert isinstance(self._model, Formula)
        places, residuals = self._residuals(x, offset)
        pull = np.clip(residuals, -self._huber, self._huber)[..., None]
        return (pull * self._model.slope(places)).reshape(x.shape)


@dataclass(eq=False)
class Sensors(Problem):
    models: Sequence[Model]
    limits: Sequence[ValidRange]
    coordinates: int
    """Of one tag."""
    huber: float
    rate_hz: float
    stale: float | None
    tags: tuple[str, ...] = ()
    discover: str | tuple[str, ...] | None = None
    relays: frozenset[str] = frozenset()
    """The nodes that have no sensor."""
    recordings: Sequence[Series] | None = None
    """The times and values of each node's readings of each tag in turn. None when they are live."""
    tracks: Sequence[Series] | None = None
    """Each tag's true positions, with their times."""
    position_sd: Sequence[float | None] = ()
    """For each node, how far off its sensor's position may be, if the scenario says."""
    rounds: int | None = None
    scaled: bool = False
    """Whether the recorded readings came already scaled."""
    skipped: dict[str, int] = field(default_factory=dict)
    """Recorded readings that were left out, by reason."""
    remarks: list[str] = field(default_factory=list)
    """What `check` should say of the files."""
    skipped_examples: dict[str, str] = field(default_factory=dict)
    """Where to find the first reading that was skipped for each reason."""
    warnings: list[str] = field(default_factory=list)
    """What every command should say of the files."""
    rows: Mapping[str, SensorRow] = field(default_factory=dict)
    """Of the sensors file."""
    has_position: bool = True
    """False where only each receiver's room is known. x then has one idle coordinate a tag."""
    lessons: Mapping[str, Array] = field(default_factory=dict)
    """By zone: a row of levels for each second of `problem.lessons`, and a column for each node."""

    def __post_init__(self) -> None:
        self.count = len(self.tags) or 1
        self.dimension = self.count * self.coordinates
        self.has_gradient = isinstance(self.models[0], Formula)

    @property
    def position(self) -> Sequence[int]:
        known = self.tracks[0][1].shape[1] if self.tracks else self.coordinates
        return [k for k in range(self.dimension) if k % self.coordinates < known]

    @property
    def world(self) -> object:
        return list(self.tags) if len(self.tags) > 1 else None

    def write_out(self, keys: dict[str, Any]) -> None:
        if self.recordings is not None:
            keys["problem"]["scaled"] = self.scaled
        if self.discover:  # a replay has the discovered tags too, so its start must suit any number
            keys["method"]["start"] = keys["method"]["start"][: self.coordinates]

    def recorded(self, node: int) -> Sequence[Series]:
        """One node's readings of each tag."""
        return (self.recordings or ())[node * self.count : (node + 1) * self.count]

    def feeds(self, node: int, clock: Callable[[], float] | None = None) -> Feeds:
        return Feeds(partial(Feed, self.limits[node], self.rate_hz, self.stale, clock), self.count)

    def cost(self, node: int, source: Source | None = None) -> SensorCost:
        if self.recordings is not None:
            source = Recordings(self.recorded(node), (self.count,), self.rate_hz, self.stale)
        return SensorCost(self.models[node], source or self.feeds(node), self.huber)

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> SensorCost | None:
        first = trials[0]  # a recording is the same in every trial
        formulas = [model for model in first.models if isinstance(model, Formula)]
        if first.recordings is None or not formulas:
            return None
        shape = len(trials), len(formulas), first.count
        source = Recordings(first.recordings, shape, first.rate_hz, first.stale)
        return SensorCost(type(formulas[0]).stack(formulas), source, first.huber)

    def objective(self, nodes: int) -> Callable[[Integers, Array], Array]:
        cost = self.batch([self])
        if cost is None:
            return super().objective(nodes)

        def total(t: int, x: Array) -> float:
            cost.advance(t)
            return float(cost.value(x, 0.0).sum())

        return lambda rounds, x: np.array(list(map(total, rounds.tolist(), x)))

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        if self.tracks is None:
            return Truth()
        target = np.full((len(rounds), self.count, self.coordinates), np.nan)
        for tag, (times, positions) in enumerate(self.tracks):
            for k, column in enumerate(positions.T if len(times) else ()):
                target[:, tag, k] = np.interp(rounds / self.rate_hz, times, column, np.nan, np.nan)
        return Truth(target.reshape(len(rounds), -1))


def discover_of(problem: Problem) -> str | tuple[str, ...] | None:
    """The glob or globs of the tags that come and go. x does not hold them."""
    return problem.discover if isinstance(problem, Sensors) else None
