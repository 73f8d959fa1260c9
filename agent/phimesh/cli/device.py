import logging
from pathlib import Path
from typing import Any

import click

from phimesh.cli import options
from phimesh.deploy.board import limits
from phimesh.deploy.board.folder import write_folder
from phimesh.deploy.board.settings import OWN_COST, settings
from phimesh.engine.errors import InputError
from phimesh.engine.mqtt.broker import Broker, endpoint, login
from phimesh.engine.scenario.model import BuiltScenario

log = logging.getLogger("phimesh")
USUAL_RATE_HZ = 20


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.setting("id", "The node that the board is.", "name", required=True, metavar="NAME")
@options.overrides
@options.output("Where to write. Its sensor.py is never replaced.", required=True)
@click.option("--write-password", is_flag=True, help="Put the broker's password in login.py.")
@options.broker("mqtt://host:port, as the board reaches it.")
def device(
    source: str,
    name: str,
    assignments: tuple[str, ...],
    out: Path,
    force: bool,
    write_password: bool,
    broker: Broker,
) -> None:
    """Write a node for a MicroPython board, such as an ESP32 or a Pico W."""
    username, password = login(broker)
    if str(broker).startswith("mqtts:"):
        raise InputError("--broker: the board's node has no TLS. Give an mqtt:// address.")
    if ":" in endpoint(broker)[0]:
        raise InputError("--broker: umqtt.simple has no IPv6. Give a name or an IPv4 address.")
    if write_password and not (username and password):
        raise InputError("--write-password: give --username, and a password to write.")
    raw = options.read_scenario(source, assignments)
    limits.check_keys(raw.validate(), raw.origin)
    scenario = raw.build()
    limits.check_size(scenario, scenario.require_node(name))
    sensor = _sensor_settings(scenario, name)
    text = settings(scenario, name, broker, sensor)
    is_new = write_folder(scenario, text, out, password if write_password else None, force)

    spec = scenario.spec
    file = out / "sensor.py"
    function = "cost(t, x)" if spec.problem.kind == "python" else "read()"
    click.echo(f"Wrote node {name} of {spec.name} to {out}, for the broker {broker}.")
    if sensor.get("RELAY"):
        click.echo("The node is not in problem.sensors, so it only relays.")
    else:
        click.echo(f"Fill in {function} in {file}." if is_new else f"Kept your {file}.")
    click.echo("Copy the files to the board, or try them here: micropython main.py")
    click.echo("A real board also needs a wifi.py, with its SSID and PASSWORD.")
    click.echo("The board injects none of the scenario's faults, and takes no orders.")
    if username and not (out / "login.py").exists():
        click.echo('No password was written. Put PASSWORD = "…" in login.py on the board.')
    if scenario.rounds is not None:
        why = "Remove `rounds` to go on." if spec.rounds else "The recording ends there."
        click.echo(f"The board stops after {scenario.rounds / spec.rate_hz:,.0f} s. {why}")
    if name in scenario.problem.devices and sensor["ECHO"] is None:
        click.echo(
            "It cannot publish in the form of problem.live, so the monitor gets no readings."
        )
    if spec.rate_hz > USUAL_RATE_HZ:
        log.warning(
            "rate_hz: a board may not keep up %g rounds a second. Try %d, for all the nodes.",
            spec.rate_hz,
            USUAL_RATE_HZ,
        )


def _sensor_settings(scenario: BuiltScenario, node: str) -> dict[str, Any]:
    if scenario.spec.problem.kind == "python":
        return OWN_COST
    # The other kinds that a board runs are this application's, so it is there.
    from phimesh.locate.board import sensor_settings

    return sensor_settings(scenario, node)
