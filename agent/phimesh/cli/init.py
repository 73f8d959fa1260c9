from pathlib import Path

import click

from phimesh.cli import options
from phimesh.engine.errors import InputError, suggest
from phimesh.engine.inputs.source import EXAMPLES, example_names
from phimesh.engine.scenario.bundle import input_files
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.results.claims import claim, writing_to
from phimesh.lab.results.ownership import is_plain_file


@click.command()
@click.argument("example", default="demo")
@click.option("--list", "show", is_flag=True, help="List the bundled examples.")
@options.output("Where to write. By default, here.")
def init(example: str, show: bool, out: Path | None, force: bool) -> None:
    """Write a commented scenario, and its files, to start from."""
    if show:
        for name in example_names():
            first_line = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8").partition("\n")[0]
            click.echo(f"{name:<10}{first_line.removeprefix('# ')}")
        return
    if example not in example_names():
        raise InputError(f"there is no example {example!r}. {suggest(example, example_names())}")
    folder = out or Path()
    scenario = EXAMPLES / f"{example}.toml"
    files = [scenario, *input_files(RawScenario.read(scenario).build())]
    # These are written to be edited, so their content cannot show whose they are.
    earlier = [path for file in files if is_plain_file(folder, path := folder / file.name)]
    with writing_to(folder):
        claim(folder, [file.name for file in files], earlier, force, files)
        for file in files:
            with (folder / file.name).open("xb") as copy:
                copy.write(file.read_bytes())
            click.echo(f"Wrote {copy.name}")
    click.echo(f"Edit, then: phimesh check {folder / scenario.name}")
