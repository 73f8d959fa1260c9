from pathlib import Path

import click

from phimesh.cli import options
from phimesh.engine.errors import InputError, listed
from phimesh.lab.results.claims import claim
from phimesh.lab.results.ownership import report_in
from phimesh.lab.results.salvage import cut_short_note, is_cut_short, salvage

MAX_RUNS = 12


@click.command()
@click.argument(
    "folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@options.output("Where to write. By default the run's own folder, or a new one under runs/.")
def report(folders: tuple[Path, ...], out: Path | None, force: bool) -> None:
    """Write the report of a run, or compare several. Figures also come as PNG and PDF."""
    from phimesh.lab.results.report import comparison_page, run_page
    from phimesh.lab.results.stored import damaged, load_run

    if len(folders) > MAX_RUNS:
        raise InputError(f"at most {MAX_RUNS} runs can be compared. For more, use `phimesh sweep`.")
    # A run's own report is made from its files, so writing it again loses nothing.
    own = len(folders) == 1 and (out is None or out.resolve() == folders[0].resolve())
    if own and folders[0].is_dir():
        options.held(folders[0])
    runs = [salvage(folder) if is_cut_short(folder) else load_run(folder) for folder in folders]
    cut_short = [cut_short_note(run) for run in runs if is_cut_short(run.folder)]
    out = folders[0] if own else options.held(out, "comparison")
    if not own and not force:
        claim(out, ["report.html"], report_in(out), force)
    try:
        page = run_page(runs[0]) if len(runs) == 1 else comparison_page(runs)
        page.notes = [*cut_short, *page.notes]
        path = page.write(out)
    except (LookupError, TypeError, AttributeError) as error:
        raise damaged(listed(folders), error) from error
    for note in cut_short:
        click.echo(note)
    click.echo(f"Report: {path}\nFigures: {out / 'figures'}")
