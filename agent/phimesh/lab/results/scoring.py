"""Regret, path variation, consensus and error: all that needs knowledge which no node has."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, norm
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.problem.base import Problem, Truth
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.last_tenth import LastTenth, last_tenth_start
from phimesh.lab.results.metrics import UserMetrics
from phimesh.lab.results.rows import Block
from phimesh.lab.results.violation import Violation

SERIES = (
    "round",
    "time",
    "live_nodes",
    "total_phi",
    "smallest_phi",
    "consensus_error",
    "best_average_regret",
    "mean_average_regret",
    "worst_average_regret",
    "worst_error",
)


def known(value: Any) -> float | None:
    """A figure for JSON: what is not a finite number is not known."""
    return float(value) if math.isfinite(value) else None


def largest(values: Array) -> Array:
    """Along the last axis, ignoring NaN, and NaN where there is nothing else."""
    most: Array = np.fmax.reduce(values, axis=-1)
    return most


def smallest(values: Array) -> Array:
    return -largest(-values)


def _ratio(total: Array, count: Array) -> Array:
    return total / np.where(count > 0, count, np.nan)


class Scorer:
    """Scores a stream of blocks in bounded memory. NaN stands for what is not known."""

    def __init__(
        self,
        problem: Problem,
        nodes: int,
        rate_hz: float,
        stride: int = 1,
        objective_from: float = math.inf,
    ) -> None:
        """The objective costs calls to the costs, so it is left out before `objective_from`."""
        self._violation = Violation(problem.inequalities)
        targets = [f"target{k + 1}" for k in range(problem.dimension)]
        self._metrics = UserMetrics(problem.metrics)
        self.columns = (*SERIES, *targets, *self._violation.columns, *self._metrics.columns)
        self.series = Thinned(len(self.columns), stride)
        self.latest = dict.fromkeys(self.columns, math.nan)
        """The series in the last round."""
        self.rounds = 0
        self.scores_regret = True
        """Regret takes n² calls of a cost each round, so a caller may do without it."""
        self._known_nodes = nodes
        self.path_variation = math.nan
        self.error = np.full(nodes, np.nan)
        self.phi = np.full(nodes, np.nan)
        self.x = np.full((nodes, problem.dimension), np.nan)
        self._honest_x = self.x[:0]
        self.rounds_up = np.zeros(nodes)
        self._problem = problem
        self._rate_hz = rate_hz
        self._regret = np.zeros(nodes)
        self._scored = np.zeros(nodes)
        self._squared_error = np.zeros((nodes, len(problem.tags) or 1))
        self._measured = np.zeros_like(self._squared_error)
        self._optimum = np.empty((0, problem.dimension))
        self._final_error = LastTenth()
        self._objective = LastTenth()
        self._objective_from = objective_from
        self._total_cost: Callable[[Integers, Array], Array] | None = None

    @classmethod
    def of(cls, scenario: BuiltScenario) -> Self:
        spec = scenario.spec
        first = last_tenth_start(scenario.rounds or 0) if scenario.scores_objective else math.inf
        return cls(scenario.problem, len(scenario.nodes), spec.rate_hz, spec.record_every, first)

    @property
    def regret(self) -> Array:
        return np.where(self._scored > 0, self._regret, np.nan)

    @property
    def average_regret(self) -> Array:
        return _ratio(self._regret, self._scored)

    @property
    def rmse(self) -> Array:
        """Each node's, for the tag that it follows worst."""
        return largest(np.sqrt(_ratio(self._squared_error, self._measured)))

    def admit(self) -> None:
        """Follow one more node, which the scenario does not name, and whose cost is not known."""

        def longer(values: Array, fill: float) -> Array:
            return np.concatenate([values, np.full_like(values[:1], fill)])

        self.error = longer(self.error, np.nan)
        self.phi = longer(self.phi, np.nan)
        self.x = longer(self.x, np.nan)
        self._regret = longer(self._regret, 0)
        self._scored = longer(self._scored, 0)
        self._squared_error = longer(self._squared_error, 0)
        self._measured = longer(self._measured, 0)
        self.rounds_up = longer(self.rounds_up, 0)

    def add(self, whole: Block, truth: Truth | None = None, honest: Block | None = None) -> None:
        """`honest` is the same block without the nodes that lie, which count only as being up."""
        block = honest or whole
        live = block.live
        named = slice(self._known_nodes)
        truth = truth or self._problem.truth(block.rounds, live[:, named])
        strangers = live[:, named.stop :].any(axis=1, keepdims=True)  # they move the optimum
        averages = np.full(live.shape, np.nan)
        if truth.excess and self.scores_regret:
            averages = self._add_regret(np.where(strangers, np.nan, truth.excess(block.x)))
        target = np.full(block.x[:, 0].shape, np.nan) if truth.target is None else truth.target
        if truth.target is truth.optimum:
            target = np.where(strangers, np.nan, target)
        if truth.optimum is not None:
            self._add_path(truth.optimum)
        mean = _ratio(np.nansum(block.x, axis=1), live.sum(axis=1)[:, None])
        self._add_objective(block.rounds, mean)
        columns = [
            block.rounds,
            block.rounds / self._rate_hz,
            whole.live.sum(axis=1),
            np.nansum(whole.phi, axis=1),
            smallest(whole.phi),
            largest(norm(block.x - mean[:, None])),
            smallest(averages),
            _ratio(np.nansum(averages, axis=1), np.isfinite(averages).sum(axis=1)),
            largest(averages),
            self._add_errors(block, target),
            target,
            self._violation.add(Block(block.rounds, block.phi[:, named], block.x[:, named])),
            self._metrics.add(block.rounds, mean),
        ]
        self._add_series(np.column_stack(columns), whole)
        self._honest_x = block.x[-1][live[-1]]

    def _add_series(self, table: Array, whole: Block) -> None:
        self.series.add(table)
        self.latest = dict(zip(self.columns, table[-1].tolist(), strict=True))
        self.rounds = int(whole.rounds[-1]) + 1
        self.rounds_up = self.rounds_up + whole.live.sum(axis=0)
        self.phi = whole.phi[-1]
        self.x = whole.x[-1]

    def _add_errors(self, block: Block, target: Array) -> Array:
        """The farthest node's error in each round."""
        away = (block.x - target[:, None])[..., list(self._problem.position)]
        by_tag = norm(away.reshape(*block.phi.shape, self._measured.shape[1], -1))
        settled = by_tag[block.rounds / self._rate_hz >= SETTLING_SECONDS]
        self._squared_error += np.nansum(settled**2, axis=0)
        self._measured += np.isfinite(settled).sum(axis=0)
        errors = largest(by_tag)
        self.error = errors[-1]
        worst = largest(errors)
        self._final_error.add(block.rounds, worst)
        return worst

    def _add_path(self, optimum: Array) -> None:
        path = np.concatenate([self._optimum, optimum])
        self.path_variation = float(np.nansum([self.path_variation, *norm(np.diff(path, axis=0))]))
        self._optimum = path[-1:]

    def score_objective_on(self, trajectory: Block) -> None:
        """For a run that ended early, and so has another last tenth than was foreseen."""
        if math.isfinite(self._objective_from) and len(trajectory):
            self._objective = LastTenth()
            self._objective_from = min(last_tenth_start(self.rounds), trajectory.rounds[-1])
            last = trajectory.select(trajectory.rounds >= self._objective_from)
            self._add_objective(last.rounds, np.nanmean(last.x, axis=1))

    def _add_objective(self, rounds: Integers, mean: Array) -> None:
        if (due := rounds >= self._objective_from).any():
            self._total_cost = self._total_cost or self._problem.objective(self._known_nodes)
            self._objective.add(rounds[due], self._total_cost(rounds[due], mean[due]))

    def _add_regret(self, excess: Array) -> Array:
        """Each node's average regret after each round."""
        valid = np.isfinite(excess)
        regret = self._regret + np.cumsum(np.where(valid, excess, 0), axis=0)
        scored = self._scored + np.cumsum(valid, axis=0)
        self._regret = regret[-1]
        self._scored = scored[-1]
        return _ratio(regret, scored)

    @property
    def solution(self) -> list[float] | None:
        """The mean of the honest, live nodes' last decisions."""
        live = self._honest_x
        return (
            np.clip(live.mean(axis=0), live.min(axis=0), live.max(axis=0)).tolist()
            if len(live)
            else None
        )

    def metrics(self) -> dict[str, float | None]:
        return {name: known(value) for name, value in self._metrics.figures().items()}

    def figures(self) -> dict[str, float | None]:
        """In the order of trials.csv. New ones go last, as a script may count the columns."""
        return {
            "worst_average_regret": known(largest(self.average_regret)),
            "mean_average_regret": known(self.latest["mean_average_regret"]),
            "best_average_regret": known(self.latest["best_average_regret"]),
            "worst_rmse": known(largest(self.rmse)),
            "consensus_error": known(self.latest["consensus_error"]),
            "total_phi": known(self.latest["total_phi"]),
            "path_variation": known(self.path_variation),
            "final_error": known(self._final_error.mean),
            "objective": known(self._objective.mean),
            **{name: known(value) for name, value in self._violation.figures().items()},
        }
