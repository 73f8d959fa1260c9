import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from phimesh.cli import options, verdicts, view
from phimesh.cli.sim import engine_option
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.inputs.source import parse_value
from phimesh.lab.experiments.cluster import workers_at
from phimesh.lab.experiments.naming import Names
from phimesh.lab.experiments.sweep import Case, Sweep
from phimesh.lab.experiments.tables import (
    cost_failed,
    diagnosed,
    diverged,
    in_words,
    points,
    trial_notes,
    write_tables,
)


def _values(text: str) -> list[Any]:
    """Split at the commas that are outside brackets and quotes."""
    whole = parse_value(f"[{text}]")
    if isinstance(whole, list):
        return whole
    return [parse_value(word.strip()) for word in text.split(",") if word.strip()]


def _grid(variations: tuple[str, ...]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for variation in variations:
        key, _, text = (part.strip() for part in variation.partition("="))
        try:
            values = _values(text)
        except InputError as error:
            raise InputError(f"--vary {key:.80}: {error}") from None
        if not key or not values:
            raise InputError(f"--vary {variation:.80}: write it as KEY=V1,V2,…")
        if key in grid or len(set(map(repr, values))) < len(values):
            raise InputError(f"--vary {variation:.80}: give each key once, and each value once.")
        grid[key] = values
    return grid


def _names(namings: tuple[str, ...], grid: Mapping[str, object]) -> Names | None:
    """A name may hold an equals sign, so only a key that is varied counts as one."""
    by_key: dict[str, list[str]] = {}
    for naming in namings:
        key, equals, text = (part.strip() for part in naming.partition("="))
        if not (equals and key in grid):
            if len(namings) > 1:
                raise InputError(
                    f"--names {naming:.80}: begin it with a key that is varied, or else name all "
                    "the cases in one --names."
                )
            return _split(naming)
        if key in by_key:
            raise InputError(f"--names {naming:.80}: give each key once.")
        by_key[key] = _split(text)
    return by_key or None


def _split(text: str) -> list[str]:
    """At the commas that are outside double quotes."""
    try:
        return [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    except csv.Error:
        raise InputError(f"--names {text!r:.80}: write it on one line, as NAME1,NAME2,…") from None


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.option(
    "--vary",
    "variations",
    multiple=True,
    required=True,
    metavar="KEY=V1,V2,…",
    help="A key and its values, as in faults.0.probability=0,0.1,0.3. Repeat it for a grid.",
)
@click.option(
    "--names",
    "namings",
    multiple=True,
    metavar="[KEY=]N1,N2,…",
    help="What figures and tables call a varied key's values. With no key, a name for each case.",
)
@click.option(
    "--trials",
    type=click.IntRange(1),
    default=10,
    show_default=True,
    metavar="K",
    help="Independent trials of each case.",
)
@options.overrides
@options.output("The sweep's folder. An unfinished sweep there is resumed.", required=True)
@engine_option
@options.scheduler
def sweep(
    source: str,
    variations: tuple[str, ...],
    namings: tuple[str, ...],
    trials: int,
    assignments: tuple[str, ...],
    out: Path,
    force: bool,
    engine: str,
    scheduler: str | None,
) -> None:
    """Simulate a grid of cases, with confidence intervals and plots."""
    raw = options.read_scenario(source, assignments)
    vary = _grid(variations)
    grid = Sweep(raw, vary, trials, engine, _names(namings, vary))
    verdicts.warn(grid.advice)
    with workers_at(scheduler) as workers:
        grid.keep_in(options.held(out), force)
        with view.trial_progress() as progress:
            cases = grid.run(progress, workers)
    write_tables(out, cases)
    for case, point in zip(cases, points(cases), strict=True):
        click.echo(_line(case, point))
        verdicts.show(case.verdicts())
    for note in trial_notes(cases):
        click.echo(note)

    from phimesh.lab.experiments.plots import sweep_page

    click.echo(f"Report: {sweep_page(str(raw.keys['name']), cases).write(out)}")
    if useless := sum(all(trial.cost_failures == 1 for trial in case.trials) for case in cases):
        raise RunError(
            f"the cost failed in every round at every node, in {useless} of {len(cases)} cases."
        )
    verdicts.require(*(case.verdicts() for case in cases))


def _line(case: Case, point: Mapping[str, Any]) -> str:
    words = [case.name] if case.name else [f"{key}={value}" for key, value in point.items()]
    best_known = ("worst_average_regret", "worst_rmse", "objective", "consensus_error")
    if name := next((key for key in best_known if in_words(case, key)), None):
        words.append(f"{name.replace('_', ' ')} {in_words(case, name)}")
    if violation := in_words(case, "final_violation"):
        words.append(f"final violation {violation}")
    if count := diverged(case):
        words.append(f"{count} diverged")
    if count := cost_failed(case):
        words.append(f"the cost failed in {count}")
    for metric in case.trials[0].metrics:
        if found := in_words(case, metric):
            words.append(f"{metric} {found}")
    return "  ".join([*words, diagnosed(case)]).strip()
