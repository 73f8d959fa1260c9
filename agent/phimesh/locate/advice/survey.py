"""A site survey: what the sensors' places alone say of the error to expect across Ω."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, dot, norm, outer
from phimesh.engine.core.sets.repeated import Repeated
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.kinds import SensorsSpec
from phimesh.locate.sensors.kinds.linear import Linear
from phimesh.locate.sensors.kinds.misfit import UserMisfit
from phimesh.locate.sensors.models import Formula, Model, Placed
from phimesh.locate.sensors.problem import Sensors

COLUMNS = 9
ROWS = 7
# In three dimensions the survey is taken this far up Ω.
LEVEL = 0.25
# A mirror image matters if it is this many metres away, and its distances differ by less than this.
MIRROR_APART = 1.0
MIRROR_TELLS = 0.1


class Site:
    """The sensors that have readings, and a grid of places in Ω, with x along its rows."""

    def __init__(self, scenario: BuiltScenario) -> None:
        problem = scenario.problem
        omega = scenario.omega
        keys = scenario.spec.problem
        assert isinstance(problem, Sensors) and isinstance(keys, SensorsSpec)
        self.omega = omega.one if isinstance(omega, Repeated) else omega
        self.noise = scenario.spec.method.noise or keys.typical_noise
        self.unit = keys.unit
        self._readings: list[float] = []
        self.models: list[Model] = []
        for i, node in enumerate(scenario.nodes):
            values = [values[0] for _, values in problem.recorded(i) if len(values)]
            if node in sensors_of(scenario) and (values or problem.recordings is None):
                self.models.append(problem.models[i])
                self._readings.append(values[0] if values else 1.0)
        self._placed = [model for model in self.models if isinstance(model, Placed)]
        self.dimension = problem.coordinates
        self.mappable = self.omega.bounded and self.dimension in (2, 3)
        self.grid = self._grid() if self.mappable else np.empty((0, 0, self.dimension))
        self.inside = self._holds(self.grid)

    def _grid(self) -> Array:
        lower, upper = self.omega.bounds
        across, up = ((np.arange(count) + 0.5) / count for count in (COLUMNS, ROWS))
        fractions = [[(x, y, LEVEL)[: self.dimension] for x in across] for y in up]
        points: Array = lower + np.array(fractions) * (upper - lower)
        return points

    def _holds(self, points: Array) -> Mask:
        return norm(self.omega.project(points) - points) < 1e-9

    def columns_read(self) -> set[str] | None:
        """The columns of the sensors file that the user's misfit looks at, if there is one."""
        pairs = zip(self.models, self._readings, strict=True)
        own = [m.columns_read(self.omega, r) for m, r in pairs if isinstance(m, UserMisfit)]
        return set[str]().union(*own) if own else None

    def meets(self, paths: Sequence[Array]) -> bool:
        """Whether any place on these paths is in or near Ω. They may leave out z."""
        places = np.concatenate(paths)
        given = slice(places.shape[1])
        away = abs(places - self.omega.center[given])
        return bool((away <= 2 * self.omega.half_widths[given]).all(axis=1).any())

    def _slope(self, model: Model, reading: float) -> Array:
        if isinstance(model, Formula):
            return model.slope(self.grid)
        step = 1e-4 * self.omega.inner_radius
        places = self.omega.project(self.grid)[..., None, :]
        ahead, behind = (
            model.residual(places + side * step * np.eye(self.dimension), np.array(reading))
            for side in (1, -1)
        )
        slope: Array = np.nan_to_num((ahead - behind) / (2 * step))
        return slope

    def _information(self) -> Array:
        pairs = zip(self.models, self._readings, strict=True)
        none = np.zeros((*self.grid.shape, self.dimension))
        return sum((outer(self._slope(*pair)) for pair in pairs), none)

    def _errors(self, information: Array) -> Array:
        strengths = np.maximum(np.linalg.eigvalsh(information), 1e-30)
        errors = self.noise * np.sqrt((1 / strengths).sum(axis=-1))
        return np.where(errors < 2 * norm(self.omega.half_widths), errors, np.inf)

    def errors(self) -> Array:
        """At each place, the RMSE of a fix from one reading of each sensor. It is inf for none."""
        return self._errors(self._information())

    def best_addition(self) -> tuple[Array, float] | None:
        """Where one more sensor would most reduce the largest error, and what that would be."""
        if not self._placed:
            return None
        lower, upper = self.omega.bounds
        information = self._information()
        best = None
        for fractions in product((0, 0.5, 1), repeat=self.dimension):
            place = self.omega.project(lower + np.array(fractions) * (upper - lower))
            extra = replace(self._placed[0], position=place).slope(self.grid)
            worst = float(self._errors(information + outer(extra))[self.inside].max())
            if worst < (best[1] if best else np.inf):
                best = place, worst
        return best

    def mirrored(self) -> float:
        """The share of Ω that has a mirror image in Ω, about the line or plane of the sensors."""
        if not self.mappable or len(self._placed) < self.dimension:
            return 0.0
        positions = np.array([model.position for model in self._placed])
        middle = positions.mean(axis=0)
        normal = np.linalg.eigh(outer(positions - middle).sum(axis=0))[1][:, 0]
        lower, upper = self.omega.bounds
        cells = np.array(list(product((np.arange(10) + 0.5) / 10, repeat=self.dimension)))
        places = lower + cells * (upper - lower)
        places = places[self._holds(places)]
        images = places - 2 * dot(places - middle, normal)[:, None] * normal
        squares = sum((norm(places - at) - norm(images - at)) ** 2 for at in positions)
        alike = squares < len(positions) * MIRROR_TELLS**2
        apart = norm(places - images) > min(MIRROR_APART, self.omega.inner_radius)
        return float((alike & apart & self._holds(images)).mean())

    def rank(self) -> int:
        """How many coordinates the sensors can fix, at best."""
        linear = [model.row for model in self.models if isinstance(model, Linear)]
        return int(np.linalg.matrix_rank(linear)) if linear else len(self.models)
