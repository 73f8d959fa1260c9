"""The round-by-round simulator: the nodes with no agents, broker or waiting between them.

Messages and statuses arrive at once.
"""

from collections.abc import Callable, Iterable
from itertools import count

from phimesh.engine.core.messages import State, Status
from phimesh.engine.errors import InputError
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.protocol.membership import Membership
from phimesh.engine.protocol.runner import NodeRunner, injector_for
from phimesh.engine.protocol.timekeeper import Timekeeper
from phimesh.engine.scenario.model import BuiltScenario

# Incarnations count up from here, so that they take as many bytes as real ones.
FIRST_INCARNATION = 2**40


def horizon(scenario: BuiltScenario) -> int:
    """The rounds to simulate, if the scenario can be simulated."""
    origin = scenario.raw.origin
    if scenario.problem.live:
        raise InputError(
            f"{origin}: problem.live: live readings need a broker. Use `phimesh run`, or record "
            "them with `phimesh monitor --record` and set problem.readings."
        )
    if scenario.rounds is None:
        raise InputError(f"{origin}: rounds: a simulation needs an end. Add --set rounds=5000.")
    return scenario.rounds


class Simulation:
    """`observe` is given each node's state. Each `step` is one round of true time."""

    def __init__(
        self, scenario: BuiltScenario, observe: Callable[[NodeRunner, State], None]
    ) -> None:
        self.t = 0
        incarnate = count(FIRST_INCARNATION).__next__
        rate_hz = scenario.spec.rate_hz
        self.runners = {
            node: NodeRunner(scenario, node, incarnate, injector_for(scenario, node))
            for node in scenario.nodes
        }
        self._scenario = scenario
        self._observe = observe
        self._steps = 0
        self._keepers = {name: Timekeeper(r, rate_hz) for name, r in self.runners.items()}
        self._announced: dict[str, Status] = {}
        self._frozen_at: dict[str, float] = {}
        # In lockstep the rounds stand still until the neighbours give up on a frozen node.
        self._silence = Liveness.of(scenario).silence if scenario.clocked else 0.0
        self._membership = Membership()
        self._members = frozenset[str]()
        for name, runner in self.runners.items():
            for peer in self._watchers(name):
                peer.node.health.learn(name, Status("waiting", runner.node.incarnation))

    @property
    def _seconds(self) -> float:
        return self._steps / self._scenario.spec.rate_hz

    def step(self) -> None:
        self._steps += 1
        if self._scenario.clocked:
            self._step_clocks()
            return
        for runner in self.runners.values():
            runner.prepare(self.t)
        running = [runner for runner in self.runners.values() if not runner.down]
        self._exchange(running)
        for runner in running:
            runner.finish()
        self.t += 1

    def _step_clocks(self) -> None:
        """Each node runs as many rounds as its own clock has seen end."""
        keepers = self._keepers
        ticking = list(self.runners.values())
        while ticking := [r for r in ticking if keepers[r.name].is_due(self._reading(r))]:
            for runner in ticking:
                runner.prepare(runner.node.count.round)
            self._exchange([r for r in ticking if keepers[r.name].open(self._reading(r))])
            for runner in ticking:
                keepers[runner.name].close(self._reading(runner))
        rounds = sorted(runner.node.count.round for runner in self.runners.values())
        self.t = max(self.t + 1, rounds[(len(rounds) - 1) // 2])

    def _reading(self, runner: NodeRunner) -> float:
        return self._seconds + (runner.injector.clock_offset if runner.injector else 0.0)

    def _exchange(self, running: list[NodeRunner]) -> None:
        self._announce()
        encode = self._scenario.codec.encode
        begun = [runner.begin() for runner in running]
        for runner, (state, message) in zip(running, begun, strict=True):
            self._observe(runner, state)
            if runner.node.health.connected:
                runner.counts["sent_bytes"] += len(encode(message))
            for receiver in self._receivers(runner.name, message.round):
                receiver.deliver(runner.name, message)

    def _receivers(self, sender: str, t: int) -> list[NodeRunner]:
        if self._scenario.wiring is None:
            return [self.runners[name] for name in self._scenario.network.out_neighbours(sender, t)]
        return [runner for runner in self.runners.values() if runner.hears(sender, t)]

    def _watchers(self, name: str) -> Iterable[NodeRunner]:
        """Those who hear this node's status."""
        scenario = self._scenario
        peers = scenario.nodes if scenario.wiring else scenario.network.neighbours(name)
        return (self.runners[peer] for peer in peers if peer != name)

    def _announce(self) -> None:
        if self._scenario.spec.faults:
            self._watch_heartbeats()
        if self._scenario.wiring is not None:
            self._rewire()
        for name, runner in self.runners.items():
            status = runner.status()
            if status is not self._announced.get(name):
                self._announced[name] = status
                for peer in self._watchers(name):
                    peer.node.health.learn(name, status)

    def _watch_heartbeats(self) -> None:
        for name, runner in self.runners.items():
            if runner.condition.mute != (name in self._frozen_at):  # its last beat, or its first
                if self._frozen_at.pop(name, None) is None:
                    self._frozen_at[name] = self._seconds
                for peer in self._watchers(name):
                    peer.node.trust(name)
            if self._is_suspect(name):
                for peer in self._watchers(name):
                    peer.node.suspect(name)

    def _is_suspect(self, name: str) -> bool:
        return name in self._frozen_at and self._seconds - self._frozen_at[name] >= self._silence

    def _rewire(self) -> None:
        """Statuses arrive at once, so one view serves all nodes."""
        assert self._scenario.wiring is not None
        up = {
            name
            for name, runner in self.runners.items()
            if runner.status().presence != "offline" and not self._is_suspect(name)
        }
        members = self._membership.members(up, self._seconds)
        if members != self._members or self._steps == 1:
            self._members = members
            for name, runner in self.runners.items():
                network, wiring = self._scenario.wiring.over(members | {name}, name, {})
                if wiring != runner.node.health.wiring:
                    runner.node.rewire(network, wiring)
