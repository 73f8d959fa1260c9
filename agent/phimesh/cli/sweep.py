from pathlib import Path
from typing import Any

import click

from phimesh.cli import options, verdicts, view
from phimesh.cli.sim import engine_option
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.inputs.source import parse_value
from phimesh.lab.experiments.cluster import workers_at
from phimesh.lab.experiments.sweep import Case, Sweep
from phimesh.lab.experiments.tables import (
    cost_failed,
    diagnosed,
    diverged,
    in_words,
    label,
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
    trials: int,
    assignments: tuple[str, ...],
    out: Path,
    force: bool,
    engine: str,
    scheduler: str | None,
) -> None:
    """Simulate a grid of cases, with confidence intervals and plots."""
    raw = options.read_scenario(source, assignments)
    grid = Sweep(raw, _grid(variations), trials, engine)
    verdicts.warn(grid.advice)
    with workers_at(scheduler) as workers:
        grid.keep_in(options.held(out), force)
        with view.trial_progress() as progress:
            cases = grid.run(progress, workers)
    write_tables(out, cases)
    for case in cases:
        click.echo(_line(case))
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


def _line(case: Case) -> str:
    best_known = ("worst_average_regret", "worst_rmse", "objective", "consensus_error")
    name = next((key for key in best_known if in_words(case, key)), None)
    words = [f"{key}={label(value)}" for key, value in case.values.items()]
    words += [f"{name.replace('_', ' ')} {in_words(case, name)}"] if name else []
    words += [f"final violation {v}"] if (v := in_words(case, "final_violation")) else []
    words += [f"{count} diverged"] if (count := diverged(case)) else []
    words += [f"the cost failed in {count}"] if (count := cost_failed(case)) else []
    words += [f"{k} {v}" for k in case.trials[0].metrics if (v := in_words(case, k))]
    return "  ".join([*words, diagnosed(case)]).strip()
