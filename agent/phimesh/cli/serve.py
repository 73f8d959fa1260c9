import os
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from phimesh.cli import live_page, options, verdicts
from phimesh.deploy.launch.process import run_until_signalled
from phimesh.deploy.observe.metrics import Exporter
from phimesh.deploy.service import Companion, Request, Service, ServiceSeam, Work
from phimesh.deploy.strangers import StrangerWatch
from phimesh.engine.applications import asked_for, at_seam, installed
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.text import MEBIBYTE
from phimesh.engine.machine import reserve_descriptors
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.options import Options, flags_set
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.claims import lock

_FOLDER: dict[str, Any] = {"type": click.Path(file_okay=False, path_type=Path), "metavar": "DIR"}


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.home_assistant
@click.option("--state", help="Keep what has been learnt here, across restarts.", **_FOLDER)
@click.option("--record", help="Append the live readings to daily CSV files here.", **_FOLDER)
@click.option(
    "--record-limit",
    type=click.IntRange(1),
    default=256,
    show_default=True,
    metavar="MIB",
    help="The size of those files in all. The oldest make room.",
)
@options.control
@options.metrics
@live_page.page_options
@options.broker("mqtt://host:port or mqtts://host:port.")
def serve(
    source: str,
    assignments: tuple[str, ...],
    home_assistant: bool,
    state: Path | None,
    record: Path | None,
    record_limit: int,
    control: bool,
    metrics_port: int | None,
    metrics_host: str,
    page: live_page.OptionalPage,
    broker: Broker,
) -> None:
    """Run all the nodes in one process, without end. SIGHUP reloads the scenario."""
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it is about to be read anyway
    read = partial(options.for_agents, source, ("timing=clocked", *assignments), endless=True)
    scenario = read()
    flags = flags_set(home_assistant=home_assistant, site=_has_site(scenario))
    seams: list[ServiceSeam] = at_seam("service", asked_for(scenario.raw.keys, flags))
    request = Request(broker, state, record, record_limit * MEBIBYTE)
    companions = [seam.companion(request) for seam in seams]
    check = partial(_checked, companions=companions, records=record is not None)
    check(scenario)
    exporter = Exporter(metrics_host, metrics_port) if metrics_port else None
    for folder in {folder.resolve(): folder for folder in (state, record) if folder}.values():
        _take(folder)
    service = Service(
        lambda: check(read()),
        broker,
        Options(control=control, flags=flags),
        [*companions, StrangerWatch(broker), _Watcher(broker, page, exporter)],
    )
    run_until_signalled(service.run(scenario))


def _has_site(scenario: BuiltScenario) -> bool:
    """The `@site` topics say where something is, which a plant's settings do not."""
    is_offered = any("site" in application.flags for application in installed())
    return is_offered and scenario.spec.problem.kind != "plant"


def _checked(
    scenario: BuiltScenario, companions: Sequence[Companion], records: bool
) -> BuiltScenario:
    origin = scenario.raw.origin
    for companion in companions:
        companion.check(scenario)
    if records and not scenario.problem.live:
        raise InputError(f"--record: {origin} has no [problem.live] table, so no readings come.")
    if records and not _has_site(scenario):
        raise InputError("--record: a plant's readings are not kept here. Use `phimesh run`.")
    reserve_descriptors(len(scenario.nodes))
    verdicts.advise(scenario)
    if scenario.problem.live and _has_site(scenario) and "rate_hz" not in scenario.raw.keys:
        verdicts.warn(
            ["rate_hz is 100 by default, which keeps a core busy. For rooms, set it to 5."]
        )
    return scenario


def _take(folder: Path) -> None:
    """Make the folder, and keep other commands out of it until this one ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        why = None if os.access(folder, os.W_OK) else "Permission denied"
    except OSError as error:
        why = error.strerror
    if why:
        raise InputError(f"{folder}: cannot be written: {why}. Choose another folder.")
    click.get_current_context().with_resource(lock(folder))


@dataclass
class _Watcher(Companion):
    broker: Broker
    page: live_page.OptionalPage
    exporter: Exporter | None

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> list[Work]:
        return [live_page.watch_beside(self.broker, self.page, self.exporter, scenario, agents)]
