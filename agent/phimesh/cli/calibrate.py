import math
from pathlib import Path

import click

from phimesh.cli import options
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.bundle import sources
from phimesh.lab.results.claims import refuse_inputs
from phimesh.locate.advice.calibrate import calibrate as fit
from phimesh.locate.tables.sensor_file import with_positions


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    metavar="FILE",
    help="The sensors file to write.",
)
@click.option("--force", is_flag=True, help="Replace that file, unless the scenario reads it.")
@options.overrides
def calibrate(source: str, out: Path, force: bool, assignments: tuple[str, ...]) -> None:
    """Fit the sensors' positions to the recording of a walk, and write a corrected sensors file."""
    raw = options.read_scenario(source, assignments)
    scenario = raw.build()
    refuse_inputs([out], sources(scenario))
    if out.exists() and not force:
        raise InputError(f"--out: {out} exists. Choose another name, or add --force.")
    if not out.parent.is_dir():
        raise InputError(f"--out: there is no folder {out.parent}. Make it first.")
    places, warnings = fit(raw)
    original = raw.folder / getattr(scenario.spec.problem, "sensors", "")
    text = with_positions(original, {name: place.fitted for name, place in places.items()})
    # Excel reads UTF-8 only after a byte order mark.
    out.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")
    width = max(map(len, places))
    for name, place in places.items():
        words = "not fitted: it has too few readings"
        if place.sd is not None:
            where = ", ".join(f"{one:z.2f}" for one in place.fitted)
            moved = math.dist(place.stated, place.fitted)
            words = f"moved {moved:.2f} m, to ({where}) ± {place.sd:.2f} m"
        if place.exchanged_with:
            words += f"; its row was exchanged with that of {place.exchanged_with}"
        click.echo(f"{name:<{width}}  {words}")
    for warning in warnings:
        click.echo(f"warning: {warning}")
    click.echo(f"Wrote {out}. To use it, name it in problem.sensors.")
