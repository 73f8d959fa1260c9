import logging

import click

from phimesh.cli import options
from phimesh.deploy.launch.process import real_host, run_until_signalled, serve, tallies_of
from phimesh.engine.errors import InputError, named
from phimesh.engine.machine import reserve_descriptors
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.options import Options, flags_set
from phimesh.engine.protocol.paces import new_agent

log = logging.getLogger("phimesh")


class _Name(click.types.StringParamType):
    envvar_list_splitter = ","  # a name may hold spaces


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.setting(
    "id",
    "The node to run. Repeat it to run several in one process.",
    "names",
    type=_Name(),
    multiple=True,
    required=True,
    metavar="NAME",
)
@options.overrides
@options.control
@options.home_assistant
@options.metrics
@options.broker("mqtt://host:port or mqtts://host:port.")
def node(
    source: str,
    names: tuple[str, ...],
    assignments: tuple[str, ...],
    control: bool,
    home_assistant: bool,
    metrics_port: int | None,
    metrics_host: str,
    broker: Broker,
) -> None:
    """Run one agent. Agents start in any order, and reconnect by themselves."""
    scenario = options.for_agents(source, assignments)
    if len(set(names)) < len(names):
        raise InputError("--id: a node is named twice. Give each once.")
    reserve_descriptors(2 * len(names))  # a node may have a second connection
    agents = [
        new_agent(
            scenario,
            name,
            real_host(broker),
            Options(
                control=control,
                scored=metrics_port is not None,
                flags=flags_set(home_assistant=home_assistant),
            ),
        )
        for name in names
    ]

    async def work() -> None:
        if metrics_port is not None:
            from phimesh.deploy.observe.metrics import AgentMetrics, Exporter

            Exporter(metrics_host, metrics_port).show(AgentMetrics(scenario, tallies_of(agents)))
        log.info("starting %s of %s, on %s", named(names), scenario.spec.name, broker)
        await serve(agents)

    run_until_signalled(work())
    for agent in agents:
        tally = agent.tally()
        refused = ", ".join(f"{count} {why}" for why, count in tally["refused"].items())
        x = ", ".join(f"{value:.4g}" for value in tally["x"][:6])
        log.info(
            "node %s stopped after %d rounds, at x = (%s)%s",
            agent.name,
            tally["rounds"],
            x,
            refused and f"; messages dropped: {refused}",
        )
