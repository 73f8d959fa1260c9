"""The seam `results`: what an application adds to a run's record, and to its report.

Every hook adds nothing unless it is overridden.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeAlias

from phimesh.engine.applications import asked_for, at_seam, installed
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.experiments.chaos.dice import Dice, Keys
from phimesh.lab.results.rows import Block

if TYPE_CHECKING:
    from phimesh.lab.results.stored_run import StoredRun
    from phimesh.lab.results.style import Plate

Summary: TypeAlias = Mapping[str, Any]
Tables: TypeAlias = dict[str, list[dict[str, object]]]
"""Rows, by their table's heading."""


class Part:
    """An application's part of one run's record. It writes nothing before `begin`."""

    files: tuple[str, ...] = ()
    """What it writes into the run's folder."""
    shows_x = True
    """Whether the nodes' mean decision says anything to someone who watches the run."""
    logs = False
    """Set by a driver whose nodes have no log of their own, so that this speaks for them."""

    def begin(self, folder: Path | None) -> None:
        """Start its files."""

    def rewind(self) -> None:
        """The network has started again from round 0."""

    def watch(self, node: Node, message: State) -> None:
        """A node has begun a round. Only a simulator that runs node by node calls this."""

    def note(self, node: Node) -> object:
        """What to keep of a node that has just updated, or None. It is asked in the node's own
        process, perhaps of a part that has not begun, and must give plain data."""
        return None

    def add_note(self, node: str, note: Any) -> None:
        """What `note` gave. It comes before that round's block."""

    def add_estimate(self, node: str, estimate: Decision) -> None:
        """What a method that `tracks` has reported."""

    def add_block(self, block: Block) -> None:
        """Whole rounds, from any driver."""

    def status(self, up: Sequence[str]) -> list[str]:
        """A few words for the line of progress. `up` are the nodes that are up."""
        return []

    def figures(self) -> dict[str, float | None]:
        """For the summary, trials.csv and [expect]. One may replace the scorer's of that name."""
        return {}

    def diagnose(self, usual: list[str], tallies: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Why the problem was not solved, given what the decisions alone suggest."""
        return usual

    def findings(self, tallies: Mapping[str, Mapping[str, Any]]) -> Iterable[tuple[str, str]]:
        """The kind of each invariant that was broken, and what was found."""
        return ()

    def hard_cases(self) -> Sequence[Callable[[Dice], list[Keys]]]:
        """Further combinations of faults for `chaos` to draw."""
        return ()

    def summary(self) -> dict[str, Any]:
        """Keys for the top of summary.json. It finishes its files, and may be asked again."""
        return {}

    def of_node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        """Keys for node i in summary.json."""
        return {}

    def layout(self) -> dict[str, Any]:
        """Keys for network.json: what its figures need of the scenario."""
        return {}


class Chapter:
    """What an application says of a run that is over, from the folder alone.

    A summary of a release before 0.5.0 does not name its problem, and is shown to all of them.
    """

    signs: ClassVar[Mapping[str, bytes]] = {}
    """For each of its files, a pattern of how it begins, so that `--force` may replace it."""
    node_columns: ClassVar[Mapping[str, str]] = {}
    """The heading of each of its keys in the table of nodes."""

    def headlines(self, summary: Summary) -> dict[str, object]:
        return {}

    def notes(self, summary: Summary) -> list[str]:
        return []

    def tables(self, summary: Summary) -> Tables:
        return {}

    def unit(self, run: "StoredRun") -> str | None:
        """That of x."""
        return None

    def plates(self, run: "StoredRun", usual: Iterable["Plate"]) -> Iterable["Plate"]:
        """The report's figures, with its own among them."""
        return usual


class ResultsSeam(Protocol):
    CHAPTER: Chapter

    def part(self, scenario: BuiltScenario) -> Part: ...


def all_chapters() -> list[Chapter]:
    seams: list[ResultsSeam] = at_seam("results", installed())
    return [seam.CHAPTER for seam in seams]


def chapters_of(summary: Summary) -> list[Chapter]:
    if "problem" not in summary:
        return all_chapters()
    keys = {"problem": {"kind": summary["problem"]}, "method": {"name": summary["method"]}}
    seams: list[ResultsSeam] = at_seam("results", asked_for(keys))
    return [seam.CHAPTER for seam in seams]
