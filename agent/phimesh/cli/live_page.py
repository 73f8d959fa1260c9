"""The --web options of `run`, `serve` and `monitor`. Without a port, no web library is loaded."""

import asyncio
import functools
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import click
from click.core import ParameterSource

from phimesh.cli.options import setting, together
from phimesh.deploy.launch.process import tallies_of
from phimesh.deploy.observe.metrics import AgentMetrics, Exporter, PageAddress
from phimesh.deploy.observe.monitor import Monitor
from phimesh.deploy.observe.network_metrics import NetworkMetrics
from phimesh.deploy.observe.seam import Post, observers_for
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.settings import FloorPlan, PageSettings, is_loopback
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.text import MEBIBYTE, read_text
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.record import Record

if TYPE_CHECKING:
    from phimesh.deploy.page.server import LivePage

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class OptionalPage:
    """The live page, or nothing if no port was given. The port is held until the command ends."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._page: LivePage | None = None
        self._username = given["web_username"]
        self._password = _secret(given["web_password_file"])
        self._drawn_token: str | None = None
        context = click.get_current_context()
        if given["web_port"] is None:
            for name in given:
                if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
                    raise InputError(f"--{name.replace('_', '-')}: needs --web-port. Add it.")
            return
        from phimesh.deploy.page import server

        self._page = context.with_resource(server.LivePage(self._settings(given)))

    def _settings(self, given: Mapping[str, Any]) -> PageSettings:
        host = given["web_host"]
        plan = given["web_plan"]
        extent = given["web_plan_extent"]
        token = _secret(given["web_token_file"]) if given["web_token_file"] else given["web_token"]
        guarded = is_loopback(host) or given["web_proxy"] is not None
        if token is None and not guarded and not given["web_no_token"]:
            token = secrets.token_urlsafe(18)
            self._drawn_token = token
        if extent is not None and plan is None:
            raise InputError("--web-plan-extent: needs an image. Add --web-plan.")
        return PageSettings(
            given["web_port"],
            host,
            token,
            given["web_url"],
            given["grafana_url"],
            plan and FloorPlan.read(plan, extent),
            given["web_proxy"],
        )

    @property
    def is_wanted(self) -> bool:
        return self._page is not None

    def show(self, watched: Watched, broker: Broker, exporter: Exporter | None) -> None:
        """A later call shows another network at the same address."""
        if self._page is None:
            return
        if self._username is not None:
            broker = replace(broker, username=self._username, password=self._password)
        if not self._page.show(watched, broker):
            return
        if exporter is not None:
            exporter.registry.register(PageAddress(self._page.url))
        # A browser keeps what follows the # to itself. The user's own token is never printed.
        token = f"#token={quote(self._drawn_token)}" if self._drawn_token else ""
        click.echo(f"Live page: {self._page.url}{token}", err=True)

    def update(self) -> None:
        if self._page is not None:
            self._page.update()


async def watch_beside(
    broker: Broker,
    page: OptionalPage,
    exporter: Exporter | None,
    scenario: BuiltScenario,
    agents: Sequence[NodeAgent],
) -> None:
    """Keep the page and the metrics of agents in this process up to date, until cancelled."""
    if page.is_wanted or exporter:
        observers = observers_for(scenario, Post(beside_nodes=True))
        monitor = Monitor(Record(scenario), broker, observers)
        if exporter:
            of_agents = AgentMetrics(scenario, tallies_of(agents))
            exporter.show(NetworkMetrics(monitor.watched), of_agents)
        page.show(monitor.watched, broker, exporter)
        await monitor.watch(page.update)
    await asyncio.Future()


def _secret(file: Path | None) -> str | None:
    return None if file is None else read_text(file, MEBIBYTE).strip()


def _gather(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def wrapped(**keys: Any) -> None:
        names = [name for name in keys if name.startswith(("web_", "grafana_"))]
        command(page=OptionalPage({name: keys.pop(name) for name in names}), **keys)

    return wrapped


page_options = together(
    setting(
        "web-port",
        "Serve the live page on this port. 0 takes any that is free.",
        type=click.IntRange(0, 65535),
        metavar="PORT",
    ),
    setting(
        "web-host",
        "The address to serve it on. Beyond loopback, orders need a token.",
        default="127.0.0.1",
        show_default=True,
        metavar="HOST",
    ),
    setting("web-token", "The Bearer token that an order from the page must carry."),
    setting("web-token-file", "A file that holds the token.", type=_FILE),
    setting(
        "web-no-token",
        "Ask for no token beyond loopback. For a container that is published on loopback only.",
        is_flag=True,
    ),
    setting("web-url", "The page's address behind a proxy or a container.", metavar="URL"),
    setting(
        "web-proxy",
        "Answer only the proxy at this IP address, which logs users in itself.",
        metavar="ADDRESS",
    ),
    setting("web-username", "Give the page's orders as this user of the broker.", metavar="NAME"),
    setting("web-password-file", "A file that holds that user's password.", type=_FILE),
    setting("web-plan", "A floor plan to draw behind the map.", type=_FILE),
    setting(
        "web-plan-extent",
        "The plan's edges. By default, those of the constraint.",
        metavar="LEFT,BOTTOM,RIGHT,TOP",
    ),
    setting("grafana-url", "Link the page to Grafana at this address.", metavar="URL"),
    _gather,
)
