import shlex
from pathlib import Path

import click

from phimesh.cli import options, verdicts
from phimesh.deploy.page.settings import is_loopback
from phimesh.deploy.testbed.folder import MAX_NODES, WHEELS, write_testbed
from phimesh.deploy.testbed.names import service_names
from phimesh.deploy.testbed.services import (
    DOCKER_HOST,
    GRAFANA_PORT,
    PAGE_PORT,
    PAGE_TOKEN,
    SERVICE,
)
from phimesh.engine.applications import asked_for
from phimesh.engine.errors import InputError, listed
from phimesh.engine.inputs.packages import Package
from phimesh.engine.mqtt.broker import Broker, endpoint, login
from phimesh.engine.protocol.options import flags_set
from phimesh.engine.scenario.bundle import packages_used

_LOGIN = "Any login goes in {}, as PHIMESH_USERNAME and PHIMESH_PASSWORD."


@click.command(epilog=f"Each node is a container, so there may be at most {MAX_NODES}.")
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.output("Where to write.", required=True)
@click.option(
    "--locked",
    is_flag=True,
    help="Give each node a password, and let it publish only its own topics.",
)
@click.option("--endless", is_flag=True, help="Ignore the scenario's rounds.")
@click.option(
    "--broker",
    "url",
    metavar="URL",
    help="Use this broker and start none. All the nodes then run in one `phimesh serve`.",
)
@click.option("--home-assistant", is_flag=True, help="Announce each tag to Home Assistant.")
def compose(
    source: str,
    assignments: tuple[str, ...],
    out: Path,
    force: bool,
    locked: bool,
    endless: bool,
    url: str | None,
    home_assistant: bool,
) -> None:
    """Write a Docker Compose testbed for a scenario.

    It has the agents, Mosquitto, the monitor with its live page, Prometheus and Grafana.
    The scenario runs clocked. On the testbed's own broker it obeys `phimesh fault`.
    """
    broker = None if url is None else Broker(url)
    if broker and (locked or any(login(broker))):
        raise InputError(
            f"--broker: give only its address, and no --locked. {_LOGIN.format('.env')}"
        )
    forced = ["timing=clocked"]
    if broker is None:
        forced.append("control=true")
    scenario = options.for_agents(source, (*assignments, *forced), endless or broker is not None)
    flags = flags_set(home_assistant=home_assistant)
    asked_for(scenario.raw.keys, flags)  # refuses a flag whose application is absent
    write_testbed(scenario, out, locked, force, broker, flags)
    if broker is None:
        services = service_names(scenario.nodes).values()
        click.echo(f"Wrote a testbed with the services {listed(services)}.")
    else:
        click.echo(f"Wrote the service {SERVICE}, for {broker}. {_LOGIN.format(out / '.env')}")
        _say_how_it_is_reached(endpoint(broker)[0])
    if packages := packages_used(scenario):
        _say_how_to_add(packages, out)
    if scenario.rounds is not None:
        why = "Add --endless to go on." if scenario.spec.rounds else "The recording ends there."
        click.echo(f"The agents stop after {scenario.rounds / scenario.spec.rate_hz:,.0f} s. {why}")
    if locked:
        click.echo(f"Each user's password is in {out / 'secrets'}. Give faults as `operator`.")
        click.echo(f"The live page's buttons need the token in {out / 'secrets' / PAGE_TOKEN}.")
    click.echo(f"Start it: cd {shlex.quote(str(out))} && docker compose up --build")
    click.echo(
        f"Then open http://localhost:{PAGE_PORT}, and Grafana at http://localhost:{GRAFANA_PORT}"
    )


def _say_how_it_is_reached(host: str) -> None:
    if is_loopback(host):
        click.echo(f"A container reaches it as {DOCKER_HOST}, so it must listen beyond loopback.")
    elif host.lower().rstrip(".").endswith(".local"):
        warning = (
            f"--broker: {host} is an mDNS name, which a container usually cannot resolve. Give "
            "the broker's IP address, or a name that your router's DNS knows."
        )
        verdicts.warn([warning])


def _say_how_to_add(packages: list[Package], out: Path) -> None:
    needs = [f"{one.name}=={one.version}" if one.version else one.name for one in packages]
    click.echo(f"The scenario uses code from {listed(needs)}, which the image does not have.")
    click.echo(f'Put PHIMESH_EXTRA_PACKAGES="{" ".join(needs)}" in {out / ".env"}.')
    click.echo(
        f"For a package that is on no index, put its wheel in {out / WHEELS} too: "
        f"pip wheel --no-deps --wheel-dir {shlex.quote(str(out / WHEELS))} ITS_FOLDER"
    )
