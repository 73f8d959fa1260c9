from pathlib import Path

import click

from phimesh.cli import options, view
from phimesh.lab.results.claims import claim
from phimesh.lab.results.folder import write_json
from phimesh.lab.results.ownership import PAPER_FOLDER, experiments_in, results_in


@click.command()
@options.output("Where the figures and their data go.", required=True)
@click.option(
    "--quick", is_flag=True, help="Fewer trials and rounds: the trends, in under a minute."
)
def paper(out: Path, force: bool, quick: bool) -> None:
    """Run every experiment of the paper, and three more."""
    from phimesh.lab.paper.experiments import FULL, QUICK, run_experiments
    from phimesh.lab.paper.figures import plates
    from phimesh.lab.paper.findings import findings
    from phimesh.lab.results.page import Page

    options.held(out)
    claim(out, ["findings.json", "report.html"], experiments_in(out) + results_in(out), force)
    with view.trial_progress() as progress:
        outcomes = run_experiments(
            out / PAPER_FOLDER,
            QUICK if quick else FULL,
            lambda name, *count: progress(*count, name),
        )
    found = findings(outcomes)
    write_json(out / "findings.json", found)
    page = Page(
        "The paper's experiments",
        "Xiong, Li, You and Wu, “Distributed Online Optimization in Time-Varying Unbalanced "
        "Networks without Explicit Subgradients”. The last three figures are phimesh's own.",
        plates(outcomes),
        notes=["This is the quick version, with fewer trials and rounds."] if quick else [],
        tables={heading: [row] for heading, row in found.items()},
    )
    click.echo(f"Report: {page.write(out)}\nFigures: {out / 'figures'}")
