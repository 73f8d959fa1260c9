"""What is valid in a scenario, but is unlikely to be meant."""

from collections.abc import Iterator

from phimesh.advice.methods import method_advice
from phimesh.advice.sensors import sensor_advice
from phimesh.faults.kinds import Trait
from phimesh.inputs.reach import uses_shared_generator
from phimesh.problems.python import Python
from phimesh.scenario.model import BuiltScenario


def advice(scenario: BuiltScenario) -> Iterator[str]:
    """Warnings that are quick to find, so that every command can give them."""
    network, spec, robust = scenario.network, scenario.spec, scenario.config.mixing.robust
    lossy = any(Trait.LOSES_MESSAGES in fault.traits for fault in spec.faults)
    if not robust and (lossy or any(p < 1 for p in network.delivery.values())):
        yield "plain mixing collapses when messages are lost, as they are here."
    for k, fault in enumerate(spec.faults):
        if Trait.NEEDS_CLOCK in fault.traits and not scenario.clocked:
            yield f'faults.{k}: a clock fault does nothing in lockstep. Set timing = "clocked".'
        if scenario.rounds is not None and fault.start >= scenario.rounds:
            yield f"faults.{k}: starts after the last round."
    if spec.method.options and scenario.config.built_in:
        yield f"method.options: {spec.method.name} ignores this table; it is for your own method."
    yield from method_advice(scenario)
    yield from sensor_advice(scenario)


def trials_advice(scenario: BuiltScenario) -> Iterator[str]:
    """What is wrong only where there are several trials."""
    problem = scenario.problem
    if isinstance(problem, Python) and uses_shared_generator((problem.function, problem.gradient)):
        yield (
            "problem.cost: it draws from a random generator that outlives the call. Trials start "
            "from copies of it, so they may be copies of each other. Give the cost a parameter "
            "`rng`, and draw from that: each node and trial then has its own."
        )
