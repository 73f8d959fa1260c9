import contextlib
import math
from pathlib import Path

import click

from phimesh.cli import live_page, options, verdicts, view
from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.deploy.launch.process import run_until_signalled
from phimesh.deploy.launch.supervisor import Supervisor, plan_processes
from phimesh.deploy.observe.listener import listening_in_thread
from phimesh.deploy.observe.metrics import AgentMetrics, Exporter
from phimesh.deploy.observe.network_metrics import NetworkMetrics
from phimesh.deploy.observe.operator import probe
from phimesh.deploy.observe.seam import Post, observers_for
from phimesh.deploy.observe.watched import Watched
from phimesh.engine.errors import RunError, listed
from phimesh.engine.machine import reserve_descriptors
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.options import flags_set
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.knowable import refuse_unknowable
from phimesh.lab.results.record import Record


@click.command()
@click.argument("source", metavar="SCENARIO", default="demo")
@options.overrides
@options.output("The run's folder. By default, a new one under runs/.")
@options.report
@options.record
@click.option(
    "--processes",
    type=click.IntRange(1),
    metavar="N",
    help="By default one for each node up to 8 nodes, and else one for each core.",
)
@options.control
@options.home_assistant
@options.metrics
@live_page.page_options
@options.broker("Use this broker, and start no private one.", required=False)
def run(
    source: str,
    assignments: tuple[str, ...],
    out: Path | None,
    force: bool,
    report: bool,
    record_to: Path | None,
    processes: int | None,
    control: bool,
    home_assistant: bool,
    metrics_port: int | None,
    metrics_host: str,
    page: live_page.OptionalPage,
    broker: Broker | None,
) -> None:
    """Run a whole network over MQTT. With no SCENARIO, a demo."""
    scenario = options.for_agents(source, assignments)
    refuse_unknowable(scenario, more_faults=control or scenario.spec.control)
    verdicts.advise(scenario)
    n = len(scenario.nodes)
    processes = plan_processes(n, processes)
    nodes_served = n if broker is None else math.ceil(n / processes)
    reserve_descriptors(2 * processes + 2 * nodes_served)  # a node may have a second connection
    post = Post(beside_nodes=True, folder=out, record_to=record_to, force=force)
    observers = observers_for(scenario, post)
    exporter = Exporter(metrics_host, metrics_port) if metrics_port else None
    if broker is not None and not run_until_signalled(probe(broker)):
        raise click.Abort
    interrupted = view.catch_interruption()
    with contextlib.ExitStack() as stack:
        server = broker or stack.enter_context(PrivateBroker())
        record = Record(scenario, options.held(out, scenario.spec.name), force)
        for observer in observers:
            stack.callback(observer.close)
            observer.begin(record)
        _announce(scenario, processes, server)
        flags = flags_set(home_assistant=home_assistant, site=home_assistant)
        scored = exporter is not None
        supervisor = Supervisor(record, server, processes, control, scored, flags=flags)
        watched = Watched(record, supervisor.up, supervisor.statuses, observers)
        if exporter is not None:
            exporter.show(NetworkMetrics(watched), AgentMetrics(scenario, supervisor.live_tallies))
        page.show(watched, supervisor.broker, exporter)
        listening = listening_in_thread(scenario.spec.name, supervisor.broker, observers)
        try:
            with view.run_progress(record) as draw, listening as check:

                def proceed() -> bool:
                    check()
                    draw()
                    watched.update()
                    page.update()
                    return not interrupted.is_set()

                supervisor.run(proceed)
        finally:
            stack.close()
            for node in supervisor.casualties:
                record.invariants.report("dead", f"node {node} was killed from outside")
            summary = record.close("run", supervisor.seconds, supervisor.tallies)
            view.conclude(record, summary, report)
    for observer in observers:
        for line in observer.last_words():
            click.echo(line)
    view.require_some_cost(summary)
    verdicts.require(summary["expect"])
    if supervisor.casualties:
        raise RunError(f"these nodes were killed from outside: {listed(supervisor.casualties)}.")


def _announce(scenario: BuiltScenario, processes: int, server: Broker | PrivateBroker) -> None:
    where = str(server)
    if isinstance(server, PrivateBroker):
        where = f"a private {server.name} at {server.address}"
    spread = "one process" if processes == 1 else f"{processes} processes"
    nodes = len(scenario.nodes)
    click.echo(f"{scenario.spec.name}: {nodes} nodes in {spread}, on {where}", err=True)
    if scenario.problem.live and isinstance(server, PrivateBroker):
        click.echo("To hear sensors that publish to your own broker, add --broker.", err=True)
