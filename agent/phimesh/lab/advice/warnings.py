"""What is valid in a scenario, but is unlikely to be meant."""

from collections.abc import Iterator

from phimesh.engine.core.network import Network
from phimesh.engine.errors import listed
from phimesh.engine.faults.kinds import Trait
from phimesh.engine.inputs.reach import uses_shared_generator
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.scenario.networks import LINK_COLUMNS, links_table
from phimesh.lab.advice.methods import method_advice
from phimesh.lab.advice.seam import advisers_of
from phimesh.optimise.problems.python import Draws, Python


def advice(scenario: BuiltScenario) -> Iterator[str]:
    """Warnings that are quick to find, so that every command can give them."""
    network = scenario.network
    spec = scenario.spec
    robust = scenario.config.mixing.robust
    lossy = any(Trait.LOSES_MESSAGES in fault.traits for fault in spec.faults)
    if spec.mixing.kind == "trimmed":
        yield from _trimming(scenario)
    elif not robust and (lossy or any(p < 1 for p in network.delivery.values())):
        yield "plain mixing collapses when messages are lost, as they are here."
    for k, fault in enumerate(spec.faults):
        if Trait.NEEDS_CLOCK in fault.traits and not scenario.clocked:
            yield f'faults.{k}: a clock fault does nothing in lockstep. Set timing = "clocked".'
        if scenario.rounds is not None and fault.start >= scenario.rounds:
            yield f"faults.{k}: starts after the last round."
    if spec.method.options and scenario.config.built_in:
        yield f"method.options: {spec.method.name} ignores this table; it is for your own method."
    if spec.network.links is not None:
        table = links_table(scenario.raw.folder / spec.network.links)
        yield from table.review(LINK_COLUMNS).warnings
    problem = scenario.problem
    if isinstance(problem, Python) and problem.same_draws and problem.draws is Draws.NONE:
        yield (
            "problem.same_draws: it does nothing, as the cost has no parameter `rng` without a "
            "default. Add one, and draw from it."
        )
    yield from method_advice(scenario)
    for adviser in advisers_of(scenario):
        yield from adviser.warnings(scenario)


def liars_borne(network: Network) -> int:
    """The most `mixing.tolerate` at which every node, in some round, has a value left to mix."""
    rounds = range(network.period)
    heard = (max(len(network.in_neighbours(node, t)) for t in rounds) for node in network.nodes)
    return max((min(heard) - 1) // 2, 0)


def _trimming(scenario: BuiltScenario) -> Iterator[str]:
    network = scenario.network
    method = scenario.config.method
    tolerate = scenario.config.setting.tolerate
    if tolerate > (most := liars_borne(network)):
        yield (
            f"mixing.tolerate: the graph cannot bear {tolerate} liar(s), which needs "
            f"{2 * tolerate + 1} in-neighbours at each node in one round. Add links, or use {most}."
        )
    if unbalanced := network.unbalanced():
        yield (
            "mixing.kind: trimmed uses no φ, so its answer is biased on an unbalanced graph. These "
            f"nodes have not as many links in as out: {listed(unbalanced)}."
        )
    if method.conserves_sum or not method.mixes_decision:
        yield f"mixing.kind: trimming is for decisions, and does not protect {method.__name__}."


def trials_advice(scenario: BuiltScenario) -> Iterator[str]:
    """What is wrong only where there are several trials."""
    problem = scenario.problem
    if isinstance(problem, Python) and uses_shared_generator((problem.function, problem.gradient)):
        yield (
            "problem.cost: it draws from a random generator that outlives the call. Trials start "
            "from copies of it, so they may be copies of each other. Give the cost a parameter "
            "`rng`, and draw from that: each node and trial then has its own."
        )
