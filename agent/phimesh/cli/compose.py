import shlex
from pathlib import Path

import click

from phimesh.cli import options
from phimesh.deploy.page.settings import is_loopback
from phimesh.deploy.testbed.folder import MAX_NODES, write_testbed
from phimesh.deploy.testbed.names import service_names
from phimesh.deploy.testbed.services import (
    DOCKER_HOST,
    GRAFANA_PORT,
    PAGE_PORT,
    PAGE_TOKEN,
    SERVICE,
)
from phimesh.engine.errors import InputError, listed
from phimesh.engine.mqtt.broker import Broker, endpoint, login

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
    forced = ["timing=clocked", *["control=true"] * (broker is None)]
    scenario = options.for_agents(source, (*assignments, *forced), endless or broker is not None)
    write_testbed(scenario, out, locked, force, broker, ["--home-assistant"] * home_assistant)
    if broker is None:
        services = service_names(scenario.nodes).values()
        click.echo(f"Wrote a testbed with the services {listed(services)}.")
    else:
        click.echo(f"Wrote the service {SERVICE}, for {broker}. {_LOGIN.format(out / '.env')}")
        if is_loopback(endpoint(broker)[0]):
            click.echo(
                f"A container reaches it as {DOCKER_HOST}, so it must listen beyond loopback."
            )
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
