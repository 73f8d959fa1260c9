"""The round-by-round simulator: the nodes with no agents, broker or waiting between them.

Messages and statuses arrive at once. Only the news of a crash or a restart, where the nodes tick
on their clocks, comes too late for the round that the neighbours are beginning.
"""

from collections.abc import Callable, Iterable
from inspect import getattr_static
from itertools import count

from phimesh.engine.core.messages import State, Status
from phimesh.engine.core.method import Method
from phimesh.engine.errors import InputError
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.protocol.membership import Membership
from phimesh.engine.protocol.model import model_of
from phimesh.engine.protocol.runner import NodeRunner, injector_for
from phimesh.engine.protocol.timekeeper import Timekeeper
from phimesh.engine.scenario.model import BuiltScenario

# Incarnations count up from here, so that they take as many bytes as real ones.
FIRST_INCARNATION = 2**40


def horizon(scenario: BuiltScenario) -> int:
    """The rounds to simulate, if the scenario can be simulated."""
    origin = scenario.raw.origin
    if scenario.problem.live:
        advice = "Use `phimesh run`"
        if "readings" in scenario.spec.problem.data_keys:
            advice += ", or record them with `phimesh monitor --record` and set problem.readings"
        raise InputError(f"{origin}: problem.live: live readings need a broker. {advice}.")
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
        seam = model_of(scenario)
        self._model = seam.in_memory(scenario) if seam else None
        self.runners: dict[str, NodeRunner] = {}
        for node in scenario.nodes:
            injector = injector_for(scenario, node)
            cost = self._model.cost(node) if self._model else None
            self.runners[node] = NodeRunner(scenario, node, incarnate, injector, cost)
        self._scenario = scenario
        self._observe = observe
        hook = getattr_static(scenario.config.method, "before_updates")
        self._shares_work = hook is not getattr_static(Method, "before_updates")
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
        self._step_model()
        self._before_updates(running)
        for runner in running:
            runner.finish()
        self.t += 1

    def _step_clocks(self) -> None:
        """Each node runs as many rounds as its own clock has seen end."""
        ticking = self._due(self.runners.values())
        taking_part = self._open(ticking)
        self._step_model()
        while ticking:
            self._before_updates(taking_part)
            for runner in ticking:
                self._keepers[runner.name].close(self._reading(runner))
            ticking = self._due(ticking)
            taking_part = self._open(ticking)
        rounds = sorted(runner.node.count.round for runner in self.runners.values())
        self.t = max(self.t + 1, rounds[(len(rounds) - 1) // 2])

    def _due(self, runners: Iterable[NodeRunner]) -> list[NodeRunner]:
        return [r for r in runners if self._keepers[r.name].is_due(self._reading(r))]

    def _open(self, ticking: list[NodeRunner]) -> list[NodeRunner]:
        """Begin a round at each, and give those that take part in it."""
        if not ticking:
            return []
        for runner in ticking:
            runner.prepare(runner.node.count.round)
        taking_part = [r for r in ticking if self._keepers[r.name].open(self._reading(r))]
        self._exchange(taking_part)
        return taking_part

    def _step_model(self) -> None:
        if self._model is not None:
            self._model.step(down={name for name, r in self.runners.items() if r.down})

    def _before_updates(self, runners: list[NodeRunner]) -> None:
        if not (self._shares_work and runners):
            return
        for runner in runners:
            runner.take_delayed()
        self._scenario.config.method.before_updates([(r.node.method, r.node.now) for r in runners])

    def _reading(self, runner: NodeRunner) -> float:
        return self._seconds + (runner.injector.clock_offset if runner.injector else 0.0)

    def _exchange(self, running: list[NodeRunner]) -> None:
        late_news = self._announce()
        encode = self._scenario.codec.encode
        begun = [runner.begin() for runner in running]
        for name in late_news:
            self._tell(name)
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

    def _announce(self) -> list[str]:
        """Returns the nodes whose new status is still on its way."""
        if self._scenario.spec.faults:
            self._watch_heartbeats()
        if self._scenario.wiring is not None:
            self._rewire()
        late_news = []
        for name, runner in self.runners.items():
            if runner.status() is self._announced.get(name):
                continue
            if self._scenario.clocked and self._has_died_or_restarted(runner):
                late_news.append(name)
            else:
                self._tell(name)
        return late_news

    def _has_died_or_restarted(self, runner: NodeRunner) -> bool:
        if (known := self._announced.get(runner.name)) is None:
            return False
        return runner.condition.forgets or known.incarnation != runner.node.incarnation

    def _tell(self, name: str) -> None:
        status = self.runners[name].status()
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
