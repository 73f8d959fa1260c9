"""The `phimesh` command. Each subcommand is imported only when it is used."""

import gc
import logging
import os
import sys
from importlib import import_module

import click

from phimesh.engine.applications import installed
from phimesh.engine.errors import ExpectationError, InputError, RunError
from phimesh.engine.version import __version__

COMMANDS = (
    "run",
    "sim",
    "sweep",
    "chaos",
    "serve",
    "node",
    "monitor",
    "fault",
    "teach",
    "model",
    "check",
    "calibrate",
    "init",
    "compose",
    "device",
    "report",
    "paper",
)
# These commands are left out where their application has been deleted.
APPLICATION_OF = {"calibrate": "phimesh.locate", "teach": "phimesh.locate"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        packages = {None, *(application.package for application in installed())}
        return [name for name in COMMANDS if APPLICATION_OF.get(name) in packages]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        gc.disable()  # imports make little garbage, and looking for it delays the start
        command: click.Command = getattr(import_module(f"phimesh.cli.{cmd_name}"), cmd_name)
        gc.freeze()
        gc.enable()
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def phimesh() -> None:
    """Sensor nodes that track a moving target over MQTT, with no central computer.

    Start with `phimesh run`, a demo. SCENARIO is a TOML file or the name of a bundled example,
    which `phimesh init --list` shows.
    """


class _ToStderr(logging.Handler):
    """Looks `sys.stderr` up each time, so that a live view can keep the lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(f"{prefix}{record.getMessage()}", file=sys.stderr, flush=True)


def main() -> None:
    # The arrays are tiny and the work is spread over processes: BLAS threads only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # φ must not crash a legacy console
    logging.getLogger("phimesh").addHandler(_ToStderr())
    logging.getLogger("phimesh").setLevel(logging.INFO)
    try:
        phimesh(prog_name="phimesh")
    except (InputError, RunError, OSError) as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ExpectationError as error:
        click.echo(f"failed: {error}", err=True)
        sys.exit(3)
    except MemoryError:
        click.echo("error: out of memory. Use fewer nodes, trials or processes.", err=True)
        sys.exit(1)
