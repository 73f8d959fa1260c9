"""Which scenarios a batch can reproduce. The others run node by node."""

from phimesh.engine.core.draws import BLOCK_ROUNDS
from phimesh.engine.faults.injector import MAX_DELAYED_MESSAGES
from phimesh.engine.faults.kinds import Crash, Delay, Loss, Partition
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.clear import ClearExchange

LINK_FAULTS = (Loss, Delay, Partition)
# A batch holds a block of about this many numbers, so that it stays near the processor's cache.
BATCH_NUMBERS = 1_000_000
# The draws and delayed messages of its links are read less often, and only memory limits them.
LINK_NUMBERS = 8_000_000
MAX_BATCH_TRIALS = 50


def can_batch(scenario: BuiltScenario) -> bool:
    config = scenario.config
    return (
        vars(config.method).get("batched", False)
        and not config.limits
        and not config.owned
        and config.mixing.resolution is None
        and config.mixing.tolerate is None
        and scenario.wiring is None
        and not (scenario.network.moves or (scenario.network.sums_by_link and config.mixing.robust))
        and all(
            isinstance(fault, LINK_FAULTS) or (isinstance(fault, Crash) and _can_restart(scenario))
            for fault in scenario.spec.faults
        )
        and not _may_overflow(scenario)
        and _cost_suits(scenario)
    )


def _can_restart(scenario: BuiltScenario) -> bool:
    """Whether one node's state can be swapped for a new one's. A clock would need finding too."""
    config = scenario.config
    plain_arrays = bool(vars(config.method).get("batched_state"))
    return plain_arrays and config.setting.estimator != "residual" and not scenario.clocked


def _cost_suits(scenario: BuiltScenario) -> bool:
    """A batch has one `Round.reading`, so where sensors differ nothing may depend on it."""
    config = scenario.config
    cost = type(scenario.problem).batch([scenario.problem])
    if not hasattr(type(cost), "reading_mask"):
        return cost is not None
    return config.built_in and config.setting.estimator != "residual" and not config.query_noise


def batch_size(scenario: BuiltScenario) -> int:
    """How many trials to run together."""
    n = len(scenario.nodes)
    m = scenario.problem.dimension
    size = min(BATCH_NUMBERS // (n * max(BLOCK_ROUNDS * m, n)), MAX_BATCH_TRIALS)
    if not ClearExchange.suits(scenario):
        draws = BLOCK_ROUNDS * max(len(scenario.spec.faults), 1)
        delayed = (_longest_delay(scenario) + 1) * 2 * (scenario.width + 2)
        size = min(size, LINK_NUMBERS // ((len(scenario.network.links) + 1) * (draws + delayed)))
    return max(size, 1)


def _longest_delay(scenario: BuiltScenario) -> int:
    return sum(f.rounds + f.jitter for f in scenario.spec.faults if isinstance(f, Delay))


def _may_overflow(scenario: BuiltScenario) -> bool:
    """Whether a node's queue of delayed messages could fill up."""
    network = scenario.network
    rounds = _longest_delay(scenario)
    senders = max(len(network.in_neighbours(node)) for node in network.nodes)
    return rounds > 0 and (rounds + 1) * senders > MAX_DELAYED_MESSAGES
