import logging

import click

from phimesh.cli import options
from phimesh.deploy.launch.process import real_host, run_until_signalled
from phimesh.engine.errors import InputError
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.model import model_of

log = logging.getLogger("phimesh")


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.broker("mqtt://host:port or mqtts://host:port.")
def model(source: str, assignments: tuple[str, ...], broker: Broker) -> None:
    """Serve a plant's model to nodes started with `phimesh node`."""
    scenario = options.for_agents(source, assignments)
    if (seam := model_of(scenario)) is None:
        raise InputError(f"{scenario.raw.origin}: it names no model. That is problem.plant.")
    log.info("serving the model of %s, on %s", scenario.spec.name, broker)
    run_until_signalled(seam.serve(scenario, real_host(broker)))
