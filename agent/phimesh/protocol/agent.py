"""One agent: a node, and all that it says and hears. A pace decides when its rounds happen.

It reaches the world through its `Host` alone, so the same agent runs over MQTT and in virtual time.
"""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from phimesh.core.arrays import norm
from phimesh.core.estimate import SETTLING_SECONDS, Estimate
from phimesh.core.messages import Refused, State
from phimesh.core.method import Method
from phimesh.core.node import Node
from phimesh.faults.base import Fault
from phimesh.protocol.arrivals import Arrivals
from phimesh.protocol.estimates import EstimatePublisher
from phimesh.protocol.flow_control import RoundLimit
from phimesh.protocol.host import AwakeTime, Host
from phimesh.protocol.live_sensor import LiveSensor
from phimesh.protocol.liveness import SHORTEST_BEAT_SECONDS, Liveness
from phimesh.protocol.orders import Orders
from phimesh.protocol.presence import Presence
from phimesh.protocol.rewiring import Rewiring
from phimesh.protocol.routes import Routes
from phimesh.protocol.runner import NodeRunner, injector_for
from phimesh.protocol.site import Site
from phimesh.protocol.telemetry import Telemetry
from phimesh.protocol.uplink import Uplink
from phimesh.scenario.model import BuiltScenario
from phimesh.wire import topics
from phimesh.wire.status import Announcement, Will, decode_order, decode_status

if TYPE_CHECKING:  # under the other methods an agent does not load the tracker
    from phimesh.methods.memory import Memory

CHORE_SECONDS = SHORTEST_BEAT_SECONDS
# A node that has waited this long for its cost says so, well before its neighbours' patience ends.
BUSY_SECONDS = 0.5
# Heartbeats this much overdue show a broker that has hung, and not a machine that is busy.
HUNG_BROKER_SECONDS = 1.5

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    control: bool = False
    scored: bool = False
    """Whether to host a scorer, for the regret metrics."""
    home_assistant: bool = False
    site: bool = False
    """Whether to publish under `@site`, even with no zones and no tags to discover."""
    memory: "Memory | None" = None
    on_estimate: Callable[[Estimate], None] | None = None
    # The rest are for a launcher that starts the agents together, and records them.
    round_limit: RoundLimit | None = None
    first_round: int = 0
    crashed_at: float | None = None
    """For the successor of an agent that was killed in `first_round`: the wall time of that."""
    faults: Mapping[str, Fault] | None = None
    on_row: Callable[[Node, State], None] | None = None
    on_status: Callable[[str, Announcement], None] | None = None
    on_crash: Callable[[], None] | None = None
    """Called when a scheduled crash begins, to make it real."""


class Pace(Protocol):
    async def run(self) -> None: ...

    def wake(self) -> None: ...

    def arrive(self, sender: str, message: State, /) -> None: ...


class NodeAgent:
    def __init__(
        self,
        scenario: BuiltScenario,
        name: str,
        host: Host,
        options: Options,
        pace: Callable[["NodeAgent"], Pace],
    ) -> None:
        self.scenario, self.name = scenario, scenario.require_node(name)
        self.host, self.options = host, options
        self.round_limit = options.round_limit or RoundLimit()
        self.end = math.inf if scenario.rounds is None else scenario.rounds
        self.ready = False
        """Whether it waits for nothing but the launcher's word to begin."""
        self.reconnected_at = -math.inf
        self.busy_since: float | None = None
        """When the node began to wait for a value of its cost, if it is waiting."""
        self._executor = host.executor if scenario.problem.may_be_slow else None
        self._shares_x = scenario.config.method.share is Method.share
        self._said_busy, self._heard_broker_in = False, 0
        self.telemetry = Telemetry(scenario, options.scored)
        self.sensor = (
            LiveSensor(scenario, name, host.clock.now) if name in scenario.devices else None
        )
        self._control = options.control or scenario.spec.control
        self.injector = injector_for(scenario, name, options.faults, self._control)
        cost = self.sensor.cost if self.sensor else None
        self.runner = runner = NodeRunner(
            scenario, name, host.incarnate, self.injector, cost, options.memory
        )
        runner.node.count.round, runner.has_broker = options.first_round, False
        runner.prepare(options.first_round)
        self.now = AwakeTime(self.clock_reading)
        self.orders = Orders(name, scenario, self.injector)
        process, self._liveness = host.incarnate(), Liveness.of(scenario)
        self.presence = Presence(scenario, runner, process, host.clock.wall())
        self._arrivals = Arrivals(runner, scenario.codec, self.presence.strangers)
        self._rewiring = scenario.wiring and Rewiring(scenario.wiring, runner, self.presence)
        site, readings = (
            options.site or scenario.has_site,
            self.sensor.topics if self.sensor else (),
        )
        self._routes = Routes(scenario, name, self._control, readings, site, options.home_assistant)
        self._sent: State | None = None
        self._announced: tuple[object, object] = None, None
        self._status = b"none yet"
        self._renewed_at = self._mute_since = self._heard_broker_at = -math.inf
        self._statuses_changed = self._leaving = False
        self._uplink = uplink = Uplink(
            scenario.spec.seed, name, self._on_message, self._routes.control
        )
        uplink.suffer(runner.condition.slowness)
        self.connection = uplink.connection = host.connect(
            topics.client_id(scenario.spec.name, name, process),
            self._routes.subscriptions(scenario.network),
            uplink.receive if self.injector else self._on_message,
            self._on_connection,
            who=f"node {name}",
            will=Will(self._routes.status, self.presence.farewell()),
            keepalive=self._liveness.keepalive,
        )
        self._estimates = EstimatePublisher(
            scenario, name, uplink.publish, options.on_estimate, options.home_assistant and not site
        )
        self._site: Site | None = None
        if site:
            zones = (
                {tag: own.zone for tag, own in options.memory.tags.items()}
                if options.memory
                else {}
            )
            self._site = Site(
                scenario, name, process, host.clock, uplink.publish, options.home_assistant, zones
            )
        self._pace = pace(self)
        self._rewire()

    def clock_reading(self) -> float:
        """The node's own clock, with any leaps."""
        reading = self.host.clock.now()
        return reading if self.injector is None else reading + self.injector.clock_offset

    @property
    def next_row(self) -> float:
        """No more rows will come for the rounds before this."""
        if self.injector is None or not self.runner.down:
            return self.runner.node.count.round
        return math.inf if self.injector.holds_down_by_order else self.injector.next_change

    def hears_broker(self, now: float) -> bool:
        """A pulled cable is slow to show. The node's own heartbeats stop coming back sooner."""
        return self.connection.connected and self._overdue(now) < 0

    def _overdue(self, now: float) -> float:
        """By how many seconds word from the broker is."""
        return now - self._heard_broker_at - 2 * self._liveness.beat

    @property
    def lost_broker_in(self) -> int | None:
        """The round since which the broker has been gone or has hung, if it has."""
        excused = self._uplink.down.in_use or self.runner.down
        hung = self._overdue(self.now()) > HUNG_BROKER_SECONDS and not excused
        gone = hung or not self.connection.connected
        if not (gone and self.presence.running):
            return None
        return self._heard_broker_in if self.scenario.clocked else self.runner.node.count.round

    async def serve(self) -> None:
        """Run until the last round, an error or cancellation, and then say goodbye."""
        link = asyncio.create_task(self.connection.maintain())
        work = [asyncio.create_task(self._pace.run()), asyncio.create_task(self._keep_house())]
        work += [asyncio.create_task(line.run()) for line in (self._uplink.up, self._uplink.down)]
        try:
            done, _ = await asyncio.wait([link, *work], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in work:
                task.cancel()
            if self._executor:
                self._executor.close()
            self._uplink.up.flush()
            self._leaving = True  # or hearing our own farewell would make us deny it
            try:
                # A clean disconnect sends no will.
                await self.connection.publish_last(self._routes.status, self.presence.farewell())
            finally:
                link.cancel()
                await asyncio.wait([link, *work], timeout=1.0)

    async def _keep_house(self) -> None:
        while True:
            await self.host.clock.sleep(CHORE_SECONDS)
            now = self.now()
            self.presence.give_way(now)
            self.orders.expire(now)
            self.presence.expire(now)
            self.telemetry.score()
            self._statuses_changed = True
            if self._said_busy != self._is_long_busy(now):
                self.announce()
            if self.runner.condition.mute:
                self._act_out_will(now)
            elif abs(self.clock_reading() - self._renewed_at) > 0.9 * self._liveness.beat:
                self._publish_status(qos=0)
            if self.connection.connected and (self.presence.running or self.round_limit.limit > 0):
                self.presence.check(self.scenario.network.neighbours(self.name), now)
                if self.sensor:
                    self.sensor.check(now)
            self._speak()
            self._pace.wake()

    def _speak(self) -> None:
        """A node that a fault has stopped or cut off leaves `@site` to the others."""
        runner, estimate = self.runner, self._estimates.latest
        if self._site and estimate and runner.node.health.connected and not runner.down:
            self._site.tick(estimate)

    async def compute(self, work: Callable[[], T]) -> T:
        """Do a part of a round in which the cost may be asked."""
        if self._executor is None:
            return work()
        try:
            result: T = await self._executor.run(work, self._note_busy)
            return result
        finally:
            self.busy_since = None

    def _note_busy(self) -> None:
        self.busy_since = self.now()

    def _is_long_busy(self, now: float) -> bool:
        return self.busy_since is not None and now - self.busy_since > BUSY_SECONDS

    def _act_out_will(self, now: float) -> None:
        """A node that only acts frozen keeps its connection, so that it can hear `clear`."""
        if now - self._mute_since > self._liveness.will:
            self.runner.condition.mute = False
            self.announce()

    def _on_connection(self, connected: bool) -> None:
        self.runner.has_broker = connected
        if connected:
            if self.connection.connects > 1:
                self.reconnected_at = self.now()
                if self._rewiring:
                    self._rewiring.reconnected(self.reconnected_at)
            self.announce()
            self._estimates.on_connect()
            if self._site:
                self._site.on_connect()
        else:
            if self._overdue(self.now()) < 0:
                self._heard_broker_in = self.runner.node.count.round
            self.presence.forget()
            self.telemetry.forget_heartbeats()
            self._uplink.clear()
        self._pace.wake()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if (sender := self._routes.senders.get(topic)) is not None:
            if (message := self._arrivals.screen(sender, payload, retained)) is not None:
                self._pace.arrive(sender, message)
        elif (peer := self._routes.peer_of(topic)) is not None or topic == self._routes.control:
            try:
                self._on_json(peer, payload, retained)
            except Refused as refusal:
                self.runner.refuse(peer, refusal)
        elif self._site and topic.startswith(self._routes.site):
            self._site.hear(topic, payload, retained)
        elif topic.startswith(self._routes.steady):
            if retained and self.options.home_assistant:
                self._estimates.hear_retained(topic)
        elif self.sensor:
            seconds = self.runner.counts["rounds"] / self.scenario.spec.rate_hz
            settled = self.runner.node.method.x if seconds > SETTLING_SECONDS else None
            self.sensor.receive(topic, payload, retained, settled)

    def _on_json(self, peer: str | None, payload: bytes, retained: bool) -> None:
        self._heard_broker_at, self._heard_broker_in = self.now(), self.runner.node.count.round
        if peer == self.name and not retained:
            self.telemetry.heartbeat_came(payload, self.host.clock.now())
        if self._leaving:
            return
        if peer is None:
            if not retained:  # a retained order would be obeyed again at each reconnect
                self.orders.obey(decode_order(payload), self.runner.node.count.round, self.now())
                self.announce()
        elif peer != self.name:
            if not self.presence.hear_of_peer(peer, payload, retained, self.now()):
                return
            self._statuses_changed = True
        elif payload == self._status:
            return
        elif self.presence.hear_of_self(decode_status(payload), retained, self.now()):
            self.announce()
        self._pace.wake()

    def announce(self) -> None:
        self._announced = self.runner.status(), self.injector and self.injector.active
        self._said_busy = self._is_long_busy(self.now())
        status = self.presence.announcement(
            control=self._control,
            faults=self.orders.listing(),
            answer=self.orders.answer,
            busy=self._said_busy or None,
            home_assistant=bool(self._site and self.options.home_assistant) or None,
        )
        self._status = status.encode()
        self._publish_status(qos=1)
        if self.options.on_status:
            self.options.on_status(self.name, status)

    def _publish_status(self, qos: int) -> None:
        self._renewed_at = self.clock_reading()
        if self._uplink.publish(self._routes.status, self._status, qos=qos, retain=True):
            self.telemetry.heartbeat_left(self._status, self.host.clock.now())

    def start(self) -> None:
        self._rewire()
        self.presence.running = True
        self.announce()

    def prepare(self) -> None:
        """Apply the faults of the round that is about to begin, and announce what has changed."""
        runner, before = self.runner, self.runner.condition
        runner.prepare(runner.node.count.round)
        if runner.condition is not before:
            self._enter_condition(was_down=before.down, was_mute=before.mute)
        if self._statuses_changed and not runner.condition.mute:
            self._rewire()
        status, faults = self._announced
        if runner.status() is not status or (self.injector and self.injector.active) is not faults:
            self.announce()

    def _enter_condition(self, was_down: bool, was_mute: bool) -> None:
        condition = self.runner.condition
        self._uplink.suffer(condition.slowness)
        if condition.mute and not was_down:
            self._mute_since = self.now()
        elif not was_mute:
            condition.mute = False  # it is known to be offline already
        if self.options.on_crash and not was_down and self.orders.scheduled_crash():
            self.options.on_crash()

    def _rewire(self) -> None:
        self._statuses_changed = False
        if self._rewiring and self._rewiring.update(self.now()):
            self._arrivals.latest.clear()
            network = self.runner.node.health.network
            self.connection.resubscribe(self._routes.subscriptions(network))

    async def begin(self) -> None:
        begin = self.runner.begin
        state, self._sent = begin() if self._shares_x else await self.compute(begin)
        self._broadcast(self._sent)
        now = self.now()
        self.telemetry.note(state, now)
        if self.options.on_row:
            self.options.on_row(self.runner.node, state)
        self._estimates.offer(self.runner.node, state, now)

    def repeat(self) -> None:
        """Send the last message again: proof of life, and the remedy for a loss in lockstep."""
        if self._sent is not None:
            self._broadcast(replace(self._sent, again=True))

    def _broadcast(self, message: State) -> None:
        payload = self.scenario.codec.encode(message)
        if self._uplink.publish(self._routes.state, payload):
            self.runner.counts["sent_bytes"] += len(payload)

    def tally(self) -> dict[str, Any]:
        """All counters and gauges as plain data, for the metrics and the run's summary."""
        node, health, latest = self.runner.node, self.runner.node.health, self._arrivals.latest
        senders = health.network.in_neighbours(self.name)
        live = [peer for peer in senders if health.is_responsive(peer)]
        heard = [latest[peer].x for peer in live if peer in latest]
        faults = self.injector.active.values() if self.injector else ()
        return {
            **self.runner.tally(),
            **self.telemetry.tally(),
            "bytes": {"sent": self.runner.counts["sent_bytes"], **self._arrivals.bytes},
            "round": node.count.round,
            "phi": node.mixer.phi,
            "x": node.method.x.tolist(),
            "estimate": node.estimate(),
            "consensus_error": max((float(norm(x - node.method.x)) for x in heard), default=0.0),
            "in_neighbours": len(senders),
            "live_in_neighbours": len(set(live) - health.deaf),
            "connected": self.connection.connected,
            "reconnects": max(self.connection.connects - 1, 0),
            "active_faults": dict(Counter(fault.kind for fault in faults)),
            **(self.sensor.tally() if self.sensor else {"readings": None}),
        }
