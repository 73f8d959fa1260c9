import sys
from pathlib import Path

import click

from phimesh.cli import options, verdicts, view
from phimesh.engine.errors import ExpectationError
from phimesh.lab.experiments.chaos import findings
from phimesh.lab.experiments.chaos.attempt import Schedule
from phimesh.lab.experiments.chaos.search import MAX_FIRST_SEED, MAX_SEEDS, ChaosSearch
from phimesh.lab.experiments.cluster import workers_at

MAX_SHOWN = 20


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.option(
    "--seeds",
    type=click.IntRange(1, MAX_SEEDS),
    default=50,
    show_default=True,
    metavar="N",
    help="How many schedules of faults to draw. Fifty draw every kind that applies.",
)
@click.option(
    "--first-seed",
    type=click.IntRange(0, MAX_FIRST_SEED),
    default=0,
    metavar="SEED",
    help="The seed of the first schedule. By default, 0.",
)
@options.overrides
@options.output("The search's folder, by default a new one under runs/. One that is there resumes.")
@options.scheduler
def chaos(
    source: str,
    seeds: int,
    first_seed: int,
    assignments: tuple[str, ...],
    out: Path | None,
    force: bool,
    scheduler: str | None,
) -> None:
    """Look for faults that break a scenario, and shrink those that do."""
    search = ChaosSearch(options.read_scenario(source, assignments), seeds, first_seed)
    verdicts.advise(search.scenario)
    with workers_at(scheduler) as workers:
        folder = options.held(out, f"{search.scenario.spec.name}-chaos")
        search.keep_in(folder, force)
        if search.ended:
            click.echo(
                f"Resuming: {len(search.ended):,} of {seeds:,} schedules are done.", err=True
            )
        try:
            with view.trial_progress("schedules") as progress:
                search.run(workers, progress, _announce)
        finally:
            for schedule in search.failures[:MAX_SHOWN]:
                _show(folder, schedule)
    failures = len(search.failures)
    if failures > MAX_SHOWN:
        click.echo(f"schedules.csv lists {failures - MAX_SHOWN:,} more failures.")
    counts = ", ".join(f"{kind} {count:,}" for kind, count in search.counts().items())
    click.echo(f"Faults drawn: {counts}")
    for note in findings.cost_failures(search):
        click.echo(note)
    click.echo(f"{seeds - failures:,} of {seeds:,} schedules passed.")
    click.echo(f"Report: {findings.write_findings(search, folder)}")
    if failures:
        raise ExpectationError(f"{failures:,} of {seeds:,} schedules")


def _announce(schedule: Schedule) -> None:
    print(
        f"seed {schedule.seed} failed: {', '.join(schedule.failures)}", file=sys.stderr, flush=True
    )


def _show(folder: Path, schedule: Schedule) -> None:
    drawn = len(schedule.faults)
    left = len(schedule.shrunk)
    faults = "1 drawn fault" if drawn == 1 else f"{drawn} drawn faults"
    click.echo(f"Seed {schedule.seed}, with {faults} shrunk to {left}:")
    for words in [*map(findings.fault_in_words, schedule.shrunk)] or [findings.NO_FAULT]:
        click.echo(f"  fault   {words}")
    for key, found in schedule.failures.items():
        click.echo(f"  {click.style('FAIL', 'red')}    {key}: {found}")
    click.echo(f"  replay  {findings.replay_command(folder, schedule)}")
