"""What a simulation and a sweep give to a program or a notebook."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.errors import InputError, suggest
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.tables import trials_table
from phimesh.lab.results.notes import solution_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MAX_CASES_SHOWN = 6


def _frame(*arguments: Any, **keywords: Any) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise ImportError("to_frame() needs pandas: pip install 'phimesh[pandas]'") from None
    return DataFrame(*arguments, **keywords)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A simulation of T recorded rounds and n nodes. A node that was down has NaN."""

    nodes: tuple[str, ...]
    rounds: Integers
    """(T,)"""
    time: Array
    """(T,), in seconds."""
    phi: Array
    """(T, n)"""
    x: Array
    """(T, n, m): the decisions before each round's update."""
    series: dict[str, Array]
    """The columns of `series.csv`: regret, error, metrics and more, at sampled rounds."""
    summary: dict[str, Any]
    """The content of `summary.json`."""

    @property
    def solution(self) -> Array:
        """The mean of the live nodes' last decisions, or NaN if none was live."""
        return np.array(self.summary.get("solution") or [np.nan] * self.x.shape[-1])

    @property
    def diagnosis(self) -> list[str]:
        """Why the problem was not solved. It is empty when nothing was found wrong."""
        return list(self.summary.get("diagnosis", ()))

    def to_frame(self) -> "DataFrame":
        """The rows of `trajectory.csv`."""
        t, i = np.nonzero(~np.isnan(self.phi))
        head = {"round": self.rounds[t], "time": self.time[t], "node": np.array(self.nodes)[i]}
        axes = {f"x{k + 1}": column for k, column in enumerate(self.x[t, i].T)}
        return _frame({**head, "phi": self.phi[t, i], **axes})

    def plot(self) -> "Figure":
        """The decisions over the rounds, how far the nodes differ, and your metrics."""
        from phimesh.lab.results.overview import overview

        return overview(self.rounds, self.x, self.series, self.summary)

    def __repr__(self) -> str:
        summary = self.summary
        known = {"objective": summary.get("objective"), **summary.get("metrics", {})}
        figures = [f"{name} {value:.6g}" for name, value in known.items() if value is not None]
        return (
            f"<Result of {summary.get('method')}: {len(self.nodes)} nodes, {summary.get('rounds')} "
            f"rounds, solution {solution_in_words(self.solution.tolist())}, "
            f"{', '.join([*figures, f'diagnosis {self.diagnosis}'])}>"
        )


class Cases(list[Case]):
    """A sweep's cases, in the order of its grid."""

    def to_frame(self) -> "DataFrame":
        """The rows of `trials.csv`: one for each trial of each case."""
        header, rows = trials_table(self)
        return _frame(list(rows), columns=header)

    def plot(self, figure: str | None = None) -> "Figure":
        """One figure or metric against what was varied. By default, the first that is known."""
        from phimesh.lab.experiments.plots import one_figure

        names = [name for case in self for name in case.trials[0].figures]
        if figure is not None and figure not in names:
            raise InputError(
                f"there is no figure {figure!r}. {suggest(figure, dict.fromkeys(names))}"
            )
        return one_figure(self, figure)

    def __repr__(self) -> str:
        more = len(self) - MAX_CASES_SHOWN
        shown = list(map(repr, self[:MAX_CASES_SHOWN]))
        if more > 0:
            shown.append(f"and {more} more")
        return "[" + ",\n ".join(shown) + "]"
