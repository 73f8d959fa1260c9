from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

import click

from phimesh.cli import options, verdicts, view
from phimesh.engine.scenario.bundle import as_recorded
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.advice.warnings import trials_advice
from phimesh.lab.experiments.journal import Journal
from phimesh.lab.experiments.pool import LocalCores
from phimesh.lab.experiments.sweep import MAX_TRIALS, Case, Sweep
from phimesh.lab.experiments.tables import diverged, in_words, trial_notes, write_trials
from phimesh.lab.experiments.trials import trial_of
from phimesh.lab.results.claims import refuse_others_files
from phimesh.lab.results.folder import write_json
from phimesh.lab.results.knowable import refuse_unknowable
from phimesh.lab.results.ownership import results_in
from phimesh.lab.results.record import Record
from phimesh.lab.results.stored import load_run
from phimesh.lab.results.verdicts import withheld
from phimesh.lab.sim.driver import horizon
from phimesh.lab.sim.engines import ENGINES, engine_named
from phimesh.lab.sim.single import Tallies

if TYPE_CHECKING:
    from phimesh.lab.results.style import Plate

TRIALS_FILES = "trials.csv", "trials.json", "trials.jsonl"
engine_option = click.option(
    "--engine",
    type=click.Choice(list(ENGINES)),
    default="rounds",
    show_default=True,
    help="`rounds` is the fastest. `agents` runs the real agents, on a broker in memory.",
)


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.output("The run's folder. By default, a new one under runs/.")
@options.report
@click.option(
    "--trials",
    type=click.IntRange(1, MAX_TRIALS),
    metavar="K",
    help="Run K independent trials on all cores, for trials.csv. The other files hold the first. "
    "Unfinished trials in --out are resumed.",
)
@engine_option
def sim(
    source: str,
    assignments: tuple[str, ...],
    out: Path | None,
    force: bool,
    report: bool,
    trials: int | None,
    engine: str,
) -> None:
    """Run the same nodes in virtual time, with no broker."""
    scenario = as_recorded(options.read_scenario(source, assignments)).build()
    horizon(scenario)
    refuse_unknowable(scenario, more_faults=False)
    verdicts.advise(scenario)
    folder = options.held(out, scenario.spec.name)
    if trials:
        summary = _with_trials(scenario, folder, force, report, trials, engine)
    else:
        record = Record(scenario, folder, force)
        seconds, tallies = _simulate(record, engine, view.catch_interruption())
        summary = record.close("sim", seconds, tallies, engine=engine)
        view.conclude(record, summary, report)
    view.require_some_cost(summary)
    verdicts.require(summary["expect"])


def _simulate(record: Record, engine: str, interrupted: Event) -> tuple[float, Tallies]:
    with view.run_progress(record) as draw:

        def proceed() -> bool:
            draw()
            return not interrupted.is_set()

        return engine_named(engine)(record, proceed)


def _with_trials(
    scenario: BuiltScenario, folder: Path, force: bool, report: bool, trials: int, engine: str
) -> dict[str, Any]:
    """The first trial fills the folder, and the others add to trials.csv."""
    sweep = Sweep(scenario.raw, {}, trials, engine)
    verdicts.warn(trials_advice(scenario) if trials > 1 else ())
    journal = Journal(folder, "trials", sweep.options, sweep.identity)
    interrupted = view.catch_interruption()
    refuse_others_files(folder, TRIALS_FILES, results_in(folder))
    resumed = journal.begun and not force
    entries = journal.resume() if resumed else []
    sweep.follow(journal, entries)
    if (0, 0) in sweep.finished:
        record = Record(scenario)
        summary = load_run(folder).summary
        record.folder = folder  # whose files are already written
    else:
        record = Record(scenario, folder, force or resumed)
        journal.begin(entries)
        seconds, tallies = _simulate(record, engine, interrupted)
        summary = record.close("sim", seconds, tallies, engine=engine)
        if not interrupted.is_set():
            sweep.add(0, trial_of(0, record, tallies))
    # Until the last trial ends, the folder must not give the first one's pass as the verdict.
    summary["expect"] = withheld(summary["expect"], "not all trials have ended")
    write_json(folder / "summary.json", summary)
    drawn: list[Plate] = []

    def draw_report() -> None:
        from phimesh.lab.results.report import draw_ahead

        if report:
            drawn.extend(draw_ahead(folder))

    try:
        if not interrupted.is_set():
            with view.trial_progress() as progress:
                (case,) = sweep.run(progress, LocalCores(meanwhile=draw_report))
            summary |= {"expect": case.verdicts(), "trials": _sum_up(folder, case)}
            write_json(folder / "summary.json", summary)
    finally:
        view.conclude(record, summary, report, drawn)
    return summary


def _sum_up(folder: Path, case: Case) -> dict[str, Any]:
    write_trials(folder, [case])
    figures = {name: row for name, row in case.figures().items() if row["mean"] is not None}
    for name in sorted(figures.keys() & {"worst_average_regret", "worst_rmse"}):
        words = name.replace("_", " ").replace("rmse", "RMSE")
        click.echo(f"Over {len(case.trials)} trials, {words}: {in_words(case, name)}")
    verdicts.warn(trial_notes([case]))
    return {
        "count": len(case.trials),
        "diverged": diverged(case),
        "diagnoses": case.diagnoses(),
        "figures": figures,
    }
