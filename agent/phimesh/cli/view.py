"""Progress: a live view on a terminal, and plain lines elsewhere."""

import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from phimesh.cli.verdicts import show_outcome
from phimesh.engine.errors import RunError
from phimesh.lab.results.notes import notes, solution_in_words
from phimesh.lab.results.record import Record

if TYPE_CHECKING:
    from phimesh.lab.results.style import Plate

DRAW_SECONDS = 0.2
LINE_SECONDS = 2.0
MAX_LINE_SECONDS = 60.0
MAX_ROWS = 12
MAX_COLUMNS = 4
FIGURES = (
    "worst_average_regret",
    "worst_rmse",
    "final_error",
    "consensus_error",
    "objective",
    "final_violation",
)


def catch_interruption() -> threading.Event:
    """Ctrl-C or SIGTERM sets the event, so that the command can finish its files."""
    interrupted = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.set())
    return interrupted


@contextlib.contextmanager
def display() -> Iterator[Callable[[Callable[[], str], Callable[[], RenderableType]], None]]:
    """Gives a function to call often, with makers of a plain line and of a picture."""
    on_terminal = sys.stderr.isatty()
    started = time.monotonic()
    live = Live(console=Console(stderr=True), auto_refresh=False, transient=True)
    due = started + (0 if on_terminal else LINE_SECONDS)

    def show(line: Callable[[], str], picture: Callable[[], RenderableType]) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        if on_terminal:
            due = now + DRAW_SECONDS
            live.update(picture(), refresh=True)
        else:
            due = now + min(max(LINE_SECONDS, (now - started) / 10), MAX_LINE_SECONDS)
            click.echo(line(), err=True)

    with live if on_terminal else contextlib.nullcontext():
        yield show


def _bar(done: int, total: int | None, words: str) -> RenderableType:
    grid = Table.grid(padding=(0, 1))
    grid.add_row(*([ProgressBar(total, done, width=24)] if total else []), Text(words))
    return grid


@contextlib.contextmanager
def trial_progress(unit: str = "trials") -> Iterator[Callable[..., bool]]:
    """Gives a `progress(done, total)` that returns False once the user has interrupted."""
    interrupted = catch_interruption()
    started = time.monotonic()

    def progress(done: int, total: int, what: str = "") -> bool:
        spent = timedelta(seconds=round(time.monotonic() - started))
        words = f"{done:,} of {total:,} {unit}, {spent}"
        if what:
            words = f"{what}: {words}"
        show(lambda: words, lambda: _bar(done, total, words))
        return not interrupted.is_set()

    with display() as show:
        yield progress


def status_line(record: Record) -> str:
    scorer = record.scorer
    rounds = record.scenario.rounds
    if not scorer.rounds:
        return "waiting for the first rounds"
    words = [f"round {scorer.rounds:,}" + (f" of {rounds:,}" if rounds else "")]
    shows_x = all(part.shows_x for part in record.parts)
    if shows_x and not math.isfinite(scorer.latest["worst_error"]):
        mean = np.nanmean(scorer.x, axis=0)[:MAX_COLUMNS]
        words.append(f"x = ({', '.join(f'{value:.3g}' for value in mean)})")
    labels = {"worst_error": "error", "consensus_error": "consensus", "total_phi": "Σφ"}
    if record.scenario.problem.owned:
        del labels["consensus_error"]
    words += [
        f"{label} {scorer.latest[key]:.3g}"
        for key, label in labels.items()
        if math.isfinite(scorer.latest[key])
    ]
    up = [node for node, phi in zip(record.scenario.nodes, scorer.phi, strict=False) if phi > 0]
    for part in record.parts:
        words += part.status(up)
    return " · ".join(words)


def _axis(record: Record, k: int) -> str:
    problem = record.scenario.problem
    tag, axis = divmod(k, record.scenario.coordinates)
    return f"{problem.tags[tag]} x{axis + 1}" if problem.tags else f"x{k + 1}"


def picture(record: Record) -> RenderableType:
    scorer = record.scorer
    scenario = record.scenario
    axes = list(scenario.problem.position)[:MAX_COLUMNS]
    table = Table(box=None, header_style="bold")
    for heading in ("node", "φ", *(_axis(record, k) for k in axes), "error", "avg regret"):
        table.add_column(Text(heading), justify="right", min_width=7, no_wrap=True)

    def add(name: str, *values: float, style: str = "") -> None:
        cells = (f"{value:.3f}" if math.isfinite(value) else "" for value in values)
        table.add_row(Text(name), *cells, style=style)

    target = [scorer.latest[f"target{k + 1}"] for k in axes]
    if any(map(math.isfinite, target)):
        add("target", math.nan, *target, style="bold cyan")
    for i, node in enumerate(scenario.nodes[:MAX_ROWS] if scorer.rounds else ()):
        name = node if math.isfinite(scorer.phi[i]) else f"{node} (down)"
        add(name, scorer.phi[i], *scorer.x[i, axes], scorer.error[i], scorer.average_regret[i])
    faults = [
        Text(f"fault: {span.description}", style="red")
        for span in record.spans.values()
        if span.active(scorer.rounds - 1)
    ]
    return Group(
        _bar(scorer.rounds, scenario.rounds, status_line(record)), table, *faults[:MAX_ROWS]
    )


@contextlib.contextmanager
def run_progress(record: Record) -> Iterator[Callable[[], None]]:
    with display() as show:
        yield lambda: show(lambda: status_line(record), lambda: picture(record))


def conclude(
    record: Record, summary: dict[str, Any], report: bool, drawn: Sequence["Plate"] = ()
) -> None:
    """Say how the run went, and write its report if that is wanted."""
    stopped = "Stopped after" if record.scenario.rounds and not summary["complete"] else "Ran"
    speed = summary["rounds_per_second"]
    click.echo(
        f"{stopped} {summary['rounds']:,} rounds" + (f", {speed:,.0f} a second." if speed else ".")
    )
    for key in FIGURES:
        if summary.get(key) is not None:
            click.echo(f"  {key.replace('_', ' ').replace('rmse', 'RMSE'):<22}{summary[key]:.4g}")
    for name, value in summary.get("metrics", {}).items():
        click.echo(f"  {name:<21} {'not known' if value is None else f'{value:.6g}'}")
    if solution := summary.get("solution"):
        click.echo(f"  {'solution':<22}{solution_in_words(solution)}")
    for note in notes(summary):
        click.echo(note)
    show_outcome(summary)
    if record.folder is not None and not report:
        click.echo(f"Folder: {record.folder}")
    elif record.folder is not None:
        from phimesh.lab.results.report import write_report

        click.echo(f"Report: {write_report(record.folder, drawn=drawn)}")


def require_some_cost(summary: dict[str, Any]) -> None:
    """A cost that fails now and then is survived. One that never works is a failed run."""
    if summary.get("failed_share") == 1:
        raise RunError("the cost failed in every round at every node. See the warnings above.")
