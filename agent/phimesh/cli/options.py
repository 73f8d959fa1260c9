"""Options that several commands share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.source import parse_assignments
from phimesh.engine.inputs.text import MEBIBYTE, read_text
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario, RawScenario

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda c, d: d(c), reversed(decorators), command)


def setting(name: str, text: str, *names: str, **keys: Any) -> Decorator:
    """An option that may also come from a PHIMESH_* variable."""
    variable = "PHIMESH_" + name.upper().replace("-", "_")
    return click.option(f"--{name}", *names, envvar=variable, show_envvar=True, help=text, **keys)


overrides = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a scenario key, as in method.step=0.1. May be repeated.",
)
scheduler = setting(
    "scheduler",
    "Run on the Dask cluster at this address, such as tcp://host:8786. Needs phimesh[cluster].",
    metavar="ADDRESS",
)
control = setting(
    "control", "Obey `phimesh fault` and `teach`, whatever the scenario says.", is_flag=True
)
home_assistant = setting("home-assistant", "Announce each tag to Home Assistant.", is_flag=True)
report = click.option(
    "--report/--no-report",
    default=True,
    envvar="PHIMESH_REPORT",
    show_envvar=True,
    help="Without it the command ends sooner, and `phimesh report` can draw it later.",
)
record = click.option(
    "--record",
    "record_to",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save live readings to this CSV, which replays as problem.readings. "
    "A run's folder has them too, as readings.csv.",
)
metrics = together(
    setting(
        "metrics-port",
        "Serve Prometheus metrics on this port.",
        type=click.IntRange(1, 65535),
        metavar="PORT",
    ),
    setting(
        "metrics-host",
        "The address to serve them on.",
        default="127.0.0.1",
        show_default=True,
        metavar="HOST",
    ),
)


def output(text: str, required: bool = False) -> Decorator:
    folder = click.Path(file_okay=False, path_type=Path)
    return together(
        click.option("--out", type=folder, required=required, metavar="DIR", help=text),
        click.option("--force", is_flag=True, help="Replace what an earlier command wrote there."),
    )


def held(out: Path | None, name: str = "") -> Path:
    """The command's folder, which no other may write to until it ends. By default, a new one."""
    from phimesh.lab.results.claims import hold, new_folder

    folder = out or new_folder(name)
    click.get_current_context().with_resource(hold(folder))
    return folder


def broker(text: str, required: bool = True) -> Decorator:
    """The broker's address and credentials, given to the command as one `Broker`."""

    def gather(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapped(url: str | None, password_file: Path | None, **keys: Any) -> None:
            login = {key: keys.pop(key) for key in ("username", "password", "ca", "cert", "key")}
            if password_file is not None:
                login["password"] = read_text(password_file, MEBIBYTE).rstrip("\n")
            command(broker=Broker(url, **login) if url else None, **keys)

        return wrapped

    file = click.Path(exists=True, dir_okay=False, path_type=Path)
    return together(
        setting("broker", text, "url", required=required, metavar="URL"),
        setting("username", "The user name at the broker.", metavar="NAME"),
        setting("password", "Its password. Prefer the variable, which `ps` does not show."),
        setting("password-file", "A file that holds the password.", type=file),
        setting("ca", "For mqtts://, the certificate that signed the broker's.", type=file),
        setting("cert", "A client certificate.", type=file),
        setting("key", "The client certificate's key.", type=file),
        gather,
    )


def read_scenario(source: str, assignments: Sequence[str]) -> RawScenario:
    return RawScenario.read(source).having(parse_assignments(assignments))


def for_agents(source: str, assignments: Sequence[str], endless: bool = False) -> BuiltScenario:
    """A scenario that agents can run with no program to feed them."""
    raw = read_scenario(source, assignments)
    if endless:
        raw = replace(raw, keys={key: value for key, value in raw.keys.items() if key != "rounds"})
    scenario = raw.build()
    for node, device in scenario.problem.devices.items():
        if device.topic is None:
            raise InputError(
                f"{source}: problem.live.topic: sensor {node} has no topic. Set that key, or "
                "give the sensors file a topic column."
            )
    return scenario
