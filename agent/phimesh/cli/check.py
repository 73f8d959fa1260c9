import math
from collections.abc import Iterator

import click

from phimesh.cli import options
from phimesh.engine.core.analysis import Behaviour, analyse
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import MovingNetwork, Network
from phimesh.engine.errors import InputError, RunError, listed, named
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.needs import broker_needs
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.scenario.networks import LINK_COLUMNS, links_table
from phimesh.lab.advice.seam import Adviser, advisers_of
from phimesh.lab.advice.warnings import advice, liars_borne
from phimesh.lab.results.knowable import refuse_unknowable

TINY_PHI = 1e-3
SAMPLED_ROUNDS = 500
MAX_LISTEN_SECONDS = 3600


def _warnings(scenario: BuiltScenario, paper: Behaviour) -> Iterator[str]:
    robust = scenario.config.mixing.robust
    if scenario.config.mixing.tolerate is None and paper.smallest_phi < TINY_PHI:
        cure = (
            "robust mixing's floor bounds that, but mixes slowly" if robust else "use robust mixing"
        )
        yield (
            f"under the paper's rule φ is tiny at node {paper.weakest_node}, so its step α/φ is "
            f"huge; {cure}. A more balanced network is better."
        )
    yield from advice(scenario)
    if (links := scenario.spec.network.links) is not None:
        yield from links_table(scenario.raw.folder / links).review(LINK_COLUMNS).remarks


def _general_facts(scenario: BuiltScenario) -> dict[str, str]:
    spec = scenario.spec
    problem = f"{spec.problem.kind}, with {scenario.problem.dimension} coordinates"
    if tags := scenario.problem.tags:
        problem += f" for the tags {listed(tags)}"
    rounds = f"{scenario.rounds:,}" if scenario.rounds else "until stopped"
    timing = "clocked" if scenario.clocked else "lockstep"
    return {
        "problem": problem,
        "method": f"{spec.method.name}, with {spec.mixing.kind} mixing",
        "rounds": f"{rounds} ({timing}, {spec.rate_hz:g} Hz)",
    }


def _graph_facts(scenario: BuiltScenario, network: Network) -> dict[str, str]:
    size = f"{len(scenario.nodes)} nodes, {len(network.links)} links in {network.period} graph(s)"
    if scenario.network.moves:
        size += ", which are the first of graphs that never repeat"
    if network.cut_off():
        connectivity = f"not connected in the first {network.period} rounds"
    else:
        connectivity = f"strongly connected over any B = {network.window()} consecutive graph(s)"
    return {"network": size, "connectivity": connectivity}


def _mixing_facts(rule: MixingRule, network: Network, paper: Behaviour) -> dict[str, str]:
    if rule.tolerate is not None:
        return {
            "liars": f"{rule.tolerate} tolerated. That needs {2 * rule.tolerate + 1} "
            f"in-neighbours, and the graph bears up to {liars_borne(network)}"
        }
    own = analyse(network, rule) if rule.robust else paper
    smallest = f"{own.smallest_phi:.3g}, at node {own.weakest_node}"
    if rule.robust:
        smallest += f" ({paper.smallest_phi:.3g} under the paper's rule)"
    rate = f"{own.rate:.4g} a round"
    if 0 < own.rate < 1:
        rate += f": disagreement halves in {math.log(0.5) / math.log(own.rate):.3g} rounds"
    return {"smallest φ": smallest, "mixing rate": rate}


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.broker("Also listen there for devices that the scenario leaves out.", required=False)
@click.option(
    "--listen",
    "seconds",
    type=click.FloatRange(0, MAX_LISTEN_SECONDS, min_open=True),
    default=6.0,
    show_default=True,
    metavar="SECONDS",
    help="For how long, with --broker.",
)
def check(source: str, assignments: tuple[str, ...], broker: Broker | None, seconds: float) -> None:
    """Validate a scenario, and report how well its network mixes and its sensors see."""
    scenario = options.read_scenario(source, assignments).build()
    refuse_unknowable(scenario)
    advisers = advisers_of(scenario)
    if flaws := [flaw for adviser in advisers for flaw in adviser.flaws(scenario)]:
        raise InputError("\n".join(f"{source}: {flaw}" for flaw in flaws))
    network = scenario.network
    if isinstance(network, MovingNetwork):
        network = network.beginning(SAMPLED_ROUNDS)
    rule = scenario.config.mixing
    paper = analyse(network, MixingRule(False, doubly_stochastic=rule.doubly_stochastic))
    facts = _general_facts(scenario) | _graph_facts(scenario, network)
    facts |= _mixing_facts(rule, network, paper)
    facts["broker"] = broker_needs(scenario).in_words()
    for adviser in advisers:
        facts |= adviser.facts(scenario)
    click.echo(f"{source} is valid.")
    for name, fact in facts.items():
        click.echo(f"  {name:<13} {fact}")
    warnings = list(_warnings(scenario, paper))
    if cut := network.cut_off():
        warnings.append(f"the graphs cut off {named(cut)}. Raise network.range, or add links.")
    for adviser in advisers:
        survey = adviser.survey(scenario)
        for line in survey.lines:
            click.echo(line)
        warnings += survey.warnings
        if broker is not None:
            warnings += _heard(adviser, scenario, broker, seconds)
    for warning in warnings:
        click.echo(f"warning: {warning}")


def _heard(adviser: Adviser, scenario: BuiltScenario, broker: Broker, seconds: float) -> list[str]:
    """The address may be one that other commands left in the environment, and is out of use."""
    try:
        return list(adviser.listen(scenario, broker, seconds))
    except (InputError, RunError) as error:
        return [f"no device was listened for: {error}"]
