import shutil
from pathlib import Path

import click

from phimesh.cli import options
from phimesh.errors import InputError, suggest
from phimesh.inputs.source import EXAMPLES, example_names
from phimesh.results.folder import claim
from phimesh.scenario.bundle import input_files
from phimesh.scenario.model import RawScenario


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
    folder, scenario = out or Path(), EXAMPLES / f"{example}.toml"
    files = [scenario, *input_files(RawScenario.read(scenario).build())]
    claim(folder, [file.name for file in files], force)
    for file in files:
        click.echo(f"Wrote {shutil.copyfile(file, folder / file.name)}")
    click.echo(f"Edit, then: phimesh check {folder / scenario.name}")
