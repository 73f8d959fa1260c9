import json
import re
from typing import Any

import click

from phimesh.cli import options
from phimesh.deploy.launch.process import run_until_signalled
from phimesh.deploy.observe.operator import NO_ORDERS, Operator, Outcome, clearance, injection
from phimesh.engine.errors import InputError, RunError, named
from phimesh.engine.faults.kinds import KINDS
from phimesh.engine.inputs.source import parse_assignments, parse_value
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.wire.status import Announcement, Order

# An order cannot name code.
_ORDERABLE = [kind for kind in KINDS if kind != "python"]
_LISTS = ("nodes", "links", "groups")


def _split(values: tuple[str, ...]) -> list[str]:
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def _fault_keys(kind: str, words: tuple[str, ...], flags: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value for key, value in flags.items() if key not in _LISTS and value is not None}
    if flags["nodes"]:
        keys["nodes"] = _split(flags["nodes"])
    if flags["links"]:
        keys["links"] = [re.split("->|→|>|:", link, maxsplit=1) for link in _split(flags["links"])]
    if flags["groups"]:
        keys["groups"] = [_split((part,)) for group in flags["groups"] for part in group.split("/")]
    if flags["point"]:
        keys["point"] = parse_value(f"[{flags['point'].strip('[]')}]")
    if stray := [word for word in words if "=" not in word]:
        raise InputError(f"{stray[0]}: write a fault's keys as options, or as key=value.")
    return {**keys, **parse_assignments(words), "kind": kind}


def _active(nodes: dict[str, Announcement]) -> list[dict[str, Any]]:
    """Each fault once, with the nodes at which it is active."""
    faults: dict[str, dict[str, Any]] = {}
    for node, status in sorted(nodes.items()):
        for active in status.faults:
            faults.setdefault(active.id, active.model_dump() | {"nodes": []})["nodes"].append(node)
    return list(faults.values())


def _show_active(faults: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(faults, indent=2))
        return
    for active in faults:
        source = active["id"] if active["injected"] else "scheduled"
        click.echo(f"{source}: {active['description']}, at {named(active['nodes'])}")
    if not faults:
        click.echo("No fault is active.")


def _show_outcome(order: Order, outcome: Outcome) -> None:
    if outcome.taken:
        what = f"Fault {order.id} was taken by" if order.action == "inject" else "Cleared at"
        lasting = f", for {order.seconds:g} s" if order.seconds else ""
        click.echo(f"{what} {named(outcome.taken)}{lasting}.")
    if outcome.silent:
        click.echo(f"No answer from {named(outcome.silent)}. May this user publish orders?")
    for why, nodes in outcome.refused.items():
        click.echo(f"Refused by {named(nodes)}: {why}")
    if not outcome.taken and order.action == "clear" and outcome.unaffected:
        click.echo("There was no such fault to clear.")
    elif not outcome.taken:
        invalid = any(why != NO_ORDERS for why in outcome.refused)
        raise (InputError if invalid else RunError)("no node took the order.")


@click.command()
@click.argument("kind", type=click.Choice([*_ORDERABLE, "list", "clear"]), metavar="KIND")
@click.argument("words", nargs=-1, metavar="[KEY=VALUE]...")
@click.option(
    "--duration",
    type=click.FloatRange(0, 1e8, min_open=True),
    metavar="SECONDS",
    help="By default, until cleared.",
)
@click.option(
    "--nodes",
    "--node",
    multiple=True,
    metavar="A,B",
    help="For crash, pause, freeze, lie, clock, sensor and uplink.",
)
@click.option(
    "--links",
    "--link",
    multiple=True,
    metavar="A:B,C:D",
    help="For link faults. By default, all links.",
)
@click.option("--groups", multiple=True, metavar="A,B/C,D", help="For partition.")
@click.option("--one-way", is_flag=True, default=None, help="Cut only the links to later groups.")
@click.option(
    "--probability", type=float, help="For loss, duplicate, garbage, lie and sensor outliers."
)
@click.option("--burst", type=float, help="The mean length of a run of losses.")
@click.option("--rounds", type=int, help="For delay.")
@click.option("--jitter", type=int, help="Up to this many more rounds of delay, or milliseconds.")
@click.option("--milliseconds", type=float, help="For uplink: the delay of each packet.")
@click.option("--kbps", type=float, help="For uplink: the line's speed, in kbit/s.")
@click.option("--drift", type=float, help="For clock: 0.01 runs 1% fast.")
@click.option("--offset", type=float, help="For clock: a jump, in seconds.")
@click.option(
    "--mode",
    help="For sensor: silent, stuck, bias or outlier. For lie: wild, target, push or subtle.",
)
@click.option("--point", metavar="X,Y", help="For the lie `target`: where it pretends to be.")
@click.option("--size", type=float, help="The size of a lie, a bias or an outlier.")
@click.option("--sd", type=float, help="For noise: its standard deviation.")
@click.option("--json", "as_json", is_flag=True, help="For list: print JSON, for scripts.")
@options.setting("network", "The network's name, where the broker carries several.", metavar="NAME")
@options.broker("mqtt://host:port or mqtts://host:port.")
def fault(
    kind: str,
    words: tuple[str, ...],
    duration: float | None,
    as_json: bool,
    network: str | None,
    broker: Broker,
    **flags: Any,
) -> None:
    """Inject, list or clear faults in a running network.

    KIND is loss, delay, duplicate, garbage, noise, partition, crash, pause, freeze, lie, clock,
    sensor, uplink or broker; or else list or clear.

    \b
    phimesh fault loss --probability 0.3 --duration 60
    phimesh fault partition --groups 1,2,3/4,5,6
    phimesh fault list [--json]
    phimesh fault clear [ID or KIND]
    """
    order = None
    if as_json and kind != "list":
        raise InputError("--json: only `fault list` prints JSON. Remove it.")
    given = duration or any(value not in (None, ()) for value in flags.values())
    if kind in ("list", "clear") and (given or len(words) > (kind == "clear")):
        raise InputError(f"{kind}: takes none of a fault's keys. Only clear takes one id or kind.")
    if kind == "clear":
        order = clearance(words[0] if words else None)
    elif kind != "list":
        order = injection(_fault_keys(kind, words, flags), duration)

    async def operate() -> None:
        operator = Operator(broker)
        async with operator.connected():
            found = await operator.find(network)
            if order is None:
                _show_active(_active(operator.networks[found]), as_json)
            else:
                _show_outcome(order, await operator.give(found, order))

    run_until_signalled(operate())
