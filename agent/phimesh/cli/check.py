import math
from collections.abc import Iterator

import click

from phimesh.cli import options
from phimesh.engine.core.analysis import Behaviour, analyse
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import MovingNetwork
from phimesh.engine.errors import InputError, listed, named
from phimesh.engine.protocol.needs import broker_needs
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.scenario.networks import LINK_COLUMNS, links_table
from phimesh.lab.advice.seam import advisers_of
from phimesh.lab.advice.warnings import advice, liars_borne
from phimesh.lab.results.knowable import refuse_unknowable

TINY_PHI = 1e-3
SAMPLED_ROUNDS = 500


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


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
def check(source: str, assignments: tuple[str, ...]) -> None:
    """Validate a scenario, and report how well its network mixes and its sensors see."""
    scenario = options.read_scenario(source, assignments).build()
    refuse_unknowable(scenario)
    advisers = advisers_of(scenario)
    if flaws := [flaw for adviser in advisers for flaw in adviser.flaws(scenario)]:
        raise InputError("\n".join(f"{source}: {flaw}" for flaw in flaws))
    network = scenario.network
    rule = scenario.config.mixing
    spec = scenario.spec
    if isinstance(network, MovingNetwork):
        network = network.beginning(SAMPLED_ROUNDS)
    paper = analyse(network, MixingRule(False, doubly_stochastic=rule.doubly_stochastic))
    own = analyse(network, rule) if rule.robust else paper
    halving = (
        f"halves in {math.log(0.5) / math.log(own.rate):.3g} rounds" if 0 < own.rate < 1 else ""
    )
    timing = f"{'clocked' if scenario.clocked else 'lockstep'}, {spec.rate_hz:g} Hz"
    facts = {
        "problem": f"{spec.problem.kind}, with {scenario.problem.dimension} coordinates",
        "method": f"{spec.method.name}, with {spec.mixing.kind} mixing",
        "rounds": f"{f'{scenario.rounds:,}' if scenario.rounds else 'until stopped'} ({timing})",
        "network": f"{len(scenario.nodes)} nodes, {len(network.links)} links "
        f"in {network.period} graph(s)",
        "connectivity": f"not connected in the first {network.period} rounds"
        if (cut := network.cut_off())
        else f"strongly connected over any B = {network.window()} consecutive graph(s)",
        "smallest φ": f"{own.smallest_phi:.3g}, at node {own.weakest_node}"
        + (f" ({paper.smallest_phi:.3g} under the paper's rule)" if rule.robust else ""),
        "mixing rate": f"{own.rate:.4g} a round" + (halving and f": disagreement {halving}"),
    }
    if scenario.network.moves:
        facts["network"] += ", which are the first of graphs that never repeat"
    if rule.tolerate is not None:
        del facts["smallest φ"], facts["mixing rate"]
        facts["liars"] = (
            f"{rule.tolerate} tolerated. That needs {2 * rule.tolerate + 1} in-neighbours, and "
            f"the graph bears up to {liars_borne(network)}"
        )
    facts["broker"] = broker_needs(scenario).in_words()
    if tags := scenario.problem.tags:
        facts["problem"] += f" for the tags {listed(tags)}"
    for adviser in advisers:
        facts |= adviser.facts(scenario)
    click.echo(f"{source} is valid.")
    for name, fact in facts.items():
        click.echo(f"  {name:<14}{fact}")
    warnings = list(_warnings(scenario, paper))
    if cut:
        warnings.append(f"the graphs cut off {named(cut)}. Raise network.range, or add links.")
    for adviser in advisers:
        survey = adviser.survey(scenario)
        warnings += survey.warnings
        for line in survey.lines:
            click.echo(line)
    for warning in warnings:
        click.echo(f"warning: {warning}")
