"""One agent: a node, and all that it says and hears. A pace decides when its rounds happen.

It reaches the world through its `Host` alone, so the same agent runs over MQTT and in virtual time.
"""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol

from phimesh.engine.applications import asked_for, at_seam
from phimesh.engine.core.arrays import norm
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.method import Method
from phimesh.engine.protocol.arrivals import Arrivals
from phimesh.engine.protocol.attachment import AgentSeam, Attachment
from phimesh.engine.protocol.broker_watch import BrokerWatch
from phimesh.engine.protocol.estimates import EstimatePublisher
from phimesh.engine.protocol.flow_control import RoundLimit
from phimesh.engine.protocol.host import AwakeTime, Connection, Host
from phimesh.engine.protocol.liveness import SHORTEST_BEAT_SECONDS, Liveness
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.orders import Orders
from phimesh.engine.protocol.presence import Presence
from phimesh.engine.protocol.rewiring import Rewiring
from phimesh.engine.protocol.routes import Routes
from phimesh.engine.protocol.runner import NodeRunner, injector_for
from phimesh.engine.protocol.slow_cost import SlowCost
from phimesh.engine.protocol.telemetry import Telemetry
from phimesh.engine.protocol.uplink import Uplink
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Will, decode_order, decode_status

CHORE_SECONDS = SHORTEST_BEAT_SECONDS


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
        self.scenario = scenario
        self.name = scenario.require_node(name)
        self.host = host
        self.options = options
        self.process = host.incarnate()
        self.round_limit = options.round_limit or RoundLimit()
        self.ready = False
        """Whether it waits for nothing but the launcher's word to begin."""
        self.reconnected_at = -math.inf
        self.telemetry = Telemetry(scenario, options.scored)
        self.injector = injector_for(scenario, name, options.faults, self.takes_orders)
        seams: list[AgentSeam] = at_seam("agent", asked_for(scenario.raw.keys, options.flags))
        self.attachments = [one for seam in seams for one in seam.attachments(self)]
        self.runner = self._new_runner()
        self._awake = AwakeTime(self.clock_reading)
        self.slow_cost = SlowCost(host.executor if scenario.problem.may_be_slow else None, self.now)
        self.orders = Orders(name, scenario, self.injector, self.attachments)
        self.presence = Presence(scenario, self.runner, self.process, host.clock.wall())
        self._liveness = Liveness.of(scenario)
        self._broker = BrokerWatch(self._liveness.beat)
        self._arrivals = Arrivals(self.runner, scenario.codec, self.presence.strangers)
        self._rewiring = scenario.wiring and Rewiring(scenario.wiring, self.runner, self.presence)
        self._routes = Routes(scenario, name, self.takes_orders, self._attached_topics())
        self._uplink = Uplink(scenario.spec.seed, name, self._on_message, self._routes.control)
        self._uplink.suffer(self.runner.condition.slowness)
        self._estimates = self._new_publisher()
        self._shares_x = scenario.config.method.share is Method.share
        self._sent: State | None = None
        self._announced: tuple[object, object] = None, None
        self._status = b"none yet"
        self._said_busy = False
        self._renewed_at = -math.inf
        self._mute_since = -math.inf
        self._statuses_changed = False
        self._leaving = False
        self.connection = self._connect()
        self._uplink.connection = self.connection
        self._pace = pace(self)
        self._rewire()

    def _new_runner(self) -> NodeRunner:
        cost = next((one.cost for one in self.attachments if one.cost is not None), None)
        runner = NodeRunner(
            self.scenario, self.name, self.host.incarnate, self.injector, cost, self.method_options
        )
        runner.node.count.round = self.options.first_round
        runner.has_broker = False
        runner.prepare(self.options.first_round)
        return runner

    def _attached_topics(self) -> dict[str, int]:
        return {
            topic: qos for one in self.attachments for topic, qos in one.subscriptions().items()
        }

    def _new_publisher(self) -> EstimatePublisher:
        listeners: list[Callable[[Decision], None]] = [one.on_estimate for one in self.attachments]
        if self.options.on_estimate:
            listeners.append(self.options.on_estimate)
        topic = topics.of_node(self.scenario.spec.name, self.name, "estimate")
        return EstimatePublisher(topic, self._uplink.publish, listeners)

    def _connect(self) -> Connection:
        return self.host.connect(
            topics.client_id(self.scenario.spec.name, self.name, self.process),
            self._routes.subscriptions(self.scenario.network),
            self._uplink.receive if self.injector else self._on_message,
            self._on_connection,
            who=f"node {self.name}",
            will=Will(self._routes.status, self.presence.farewell()),
            keepalive=self._liveness.keepalive,
        )

    @property
    def flags(self) -> frozenset[str]:
        return self.options.flags

    @property
    def method_options(self) -> Mapping[str, Any]:
        return self.options.method_options

    @property
    def takes_orders(self) -> bool:
        return self.options.control or self.scenario.spec.control

    @property
    def end(self) -> float:
        """The round at which it stops."""
        return math.inf if self.scenario.rounds is None else self.scenario.rounds

    @property
    def is_under_way(self) -> bool:
        return self.connection.connected and (self.presence.running or self.round_limit.limit > 0)

    def now(self) -> float:
        return self._awake()

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        return self._uplink.publish(topic, payload, qos=qos, retain=retain)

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
        return self.connection.connected and self._broker.is_prompt(now)

    @property
    def lost_broker_in(self) -> int | None:
        """The round since which the broker has been gone or has hung, if it has."""
        excused = self._uplink.down.in_use or self.runner.down
        hung = self._broker.has_hung(self.now()) and not excused
        gone = hung or not self.connection.connected
        if not (gone and self.presence.running):
            return None
        return self._broker.heard_in if self.scenario.clocked else self.runner.node.count.round

    async def serve(self) -> None:
        """Run until the last round, an error or cancellation, and then say goodbye."""
        link = asyncio.create_task(self.connection.maintain())
        work = [asyncio.create_task(self._pace.run()), asyncio.create_task(self._keep_house())]
        work += [asyncio.create_task(line.run()) for line in (self._uplink.up, self._uplink.down)]
        work += [asyncio.create_task(_run_for_ever(one)) for one in self.attachments]
        try:
            done, _ = await asyncio.wait([link, *work], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in work:
                task.cancel()
            self.slow_cost.close()
            self._uplink.up.flush()
            self._leaving = True  # or hearing our own farewell would make us deny it
            try:
                for attachment in self.attachments:
                    await attachment.close()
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
            if self._said_busy != self.slow_cost.is_long_busy(now):
                self.announce()
            if self.runner.condition.mute:
                self._act_out_will(now)
            elif abs(self.clock_reading() - self._renewed_at) > 0.9 * self._liveness.beat:
                self._publish_status(qos=0)
            if self.is_under_way:
                self.presence.check(self.scenario.network.neighbours(self.name), now)
            for attachment in self.attachments:
                attachment.on_chore()
            self._pace.wake()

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
        else:
            self._broker.lose(self.now(), self.runner.node.count.round)
            self.presence.forget()
            self.telemetry.forget_heartbeats()
            self._uplink.clear()
        for attachment in self.attachments:
            attachment.on_connection(connected)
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
        else:
            for attachment in self.attachments:
                if attachment.hear(topic, payload, retained):
                    break

    def _on_json(self, peer: str | None, payload: bytes, retained: bool) -> None:
        self._broker.hear(self.now(), self.runner.node.count.round)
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
        self._said_busy = self.slow_cost.is_long_busy(self.now())
        status = self.presence.announcement(
            control=self.takes_orders,
            faults=self.orders.listing(),
            answer=self.orders.answer,
            busy=self._said_busy or None,
            **{key: value for one in self.attachments for key, value in one.status().items()},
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
        runner = self.runner
        before = self.runner.condition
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
        state, self._sent = begin() if self._shares_x else await self.slow_cost.compute(begin)
        self._broadcast(self._sent)
        now = self.now()
        self.telemetry.note(state, now)
        if self.options.on_row:
            self.options.on_row(self.runner.node, state)
        for attachment in self.attachments:
            attachment.on_round(state)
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
        node = self.runner.node
        health = self.runner.node.health
        latest = self._arrivals.latest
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
            "readings": None,
            **{key: value for one in self.attachments for key, value in one.tally().items()},
        }


async def _run_for_ever(attachment: Attachment) -> None:
    """One that has done its work must not end the agent."""
    await attachment.run()
    await asyncio.Event().wait()
