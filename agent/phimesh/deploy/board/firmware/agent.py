"""All that takes time: the pace of the rounds, heartbeats, and finding the broker again."""

import gc
import json
import os
import time

import presence
import settings as s
from link import Link
from node import Node, gradient
from presence import SECOND

PERIOD = int(SECOND / s.RATE_HZ)
MADE_UP = min(max(int(s.RATE_HZ), 12), 50)  # late rounds that are still run
BURST = 64  # the most messages that are read once a round is due
STATUS = s.TOPIC + b"/status"


class Agent:
    def __init__(self, sensor, password, hardware=None):
        self.sensor = sensor
        self.password = password
        self.hardware = hardware
        self.readings = None
        if s.MODEL:
            from readings import Readings

            self.readings = Readings()
        self.node = Node(int.from_bytes(os.urandom(6), "big"))
        self.senders = {name for graph in s.GRAPHS for name in graph[0]}
        self.routes = {STATUS: None}
        self.routes.update({s.PEERS[name][0] + b"/status": name for name in s.PEERS})
        self.routes.update({s.PEERS[name][0] + b"/state": name for name in self.senders})
        self.link = None
        self.running = False
        self.said = None
        self.status = b""
        self.ticks = time.ticks_ms()
        self.now = 0
        self.awake = 0
        self.due = 0
        self.retry_at = 0
        self.beat_at = 0
        self.heard_at = 0
        self.quiet_until = 0
        self.troubles = {}

    def run(self):
        node = self.node
        hurry = 0
        node.listening = True
        gc.collect()
        gc.threshold(gc.mem_free() // 3)  # collecting early keeps the top of the heap in one piece
        try:
            while not self.link:
                self.wait(self.clock() + SECOND // 4)
            self.join()
            while s.ROUNDS is None or node.t < s.ROUNDS:
                if self.awake < self.quiet_until:
                    self.join()
                elif self.clock() - self.due > MADE_UP * PERIOD:
                    self.complain("The board fell behind", "is rate_hz too high?")
                    self.listen(4 * len(s.GRAPHS))
                self.due += 0 if hurry else PERIOD
                try:
                    self.round()
                except MemoryError:
                    self.complain("A round was lost", "the heap is full")
                behind = node.follow()
                if hurry:
                    hurry -= 1
                elif self.clock() - self.due < PERIOD:
                    hurry = behind
        finally:
            if self.running:
                self.publish(STATUS, presence.status(node, "offline"), True)

    def round(self):
        node = self.node
        self.publish(s.TOPIC + b"/state", node.begin())
        if node.t % max(round(s.RATE_HZ / 10), 1) == 0:
            estimate = json.dumps({"x": node.x, "round": node.t, "time": node.t / s.RATE_HZ})
            for topic in s.ESTIMATES:
                self.publish(topic, estimate.encode())
        slope = self.measure()
        self.wait(self.due)
        node.finish(slope)
        for name in self.senders if self.link else ():
            node.peers[name].silent = min(node.peers[name].silent + 1, s.SILENT)

    def measure(self):
        """The gradient of the node's own cost. Without one, the node still relays."""
        try:
            if self.readings:
                self.read()
                return gradient(self.readings.cost, self.node.t, self.node.x)
            if not s.RELAY:
                return gradient(self.sensor.cost, self.node.t, self.node.x)
        except Exception as error:
            self.complain("The cost failed", error)
        return [0.0] * len(s.START)

    def read(self):
        self.readings.age += 1
        try:
            reading = self.sensor.read()
            if reading is not None:
                self.readings.offer(reading)
                if s.ECHO:  # for the monitor, in the form that the scenario gives
                    topic, before, after, scale, offset = s.ECHO
                    self.publish(topic, before + str((reading - offset) / scale).encode() + after)
        except Exception as error:
            self.complain("The sensor failed", error)

    def join(self):
        """Wait for any other copy of this node to stop, and listen if the network is running."""
        self.running = False
        self.node.listening = True
        self.wait(self.clock() + SECOND // 20)  # for the retained statuses
        while self.awake < self.quiet_until:
            self.wait(self.clock() + SECOND // 20)
        self.due = self.clock()
        if any(peer.state == "online" for peer in self.node.peers.values()):
            self.listen(s.SILENT)
            self.node.arrive_late()
        self.running = True
        self.node.listening = False
        self.keep_house()
        print("Node", s.NAME.decode(), "is running, from round", self.node.t)

    def listen(self, rounds):
        """Sit out some rounds, until the node's count agrees with a neighbour's."""
        node = self.node
        self.due = self.clock()
        node.listening = True
        node.overheard = None
        for _ in range(rounds):
            self.due += PERIOD
            self.wait(self.due)
            node.t += 1
            behind = node.follow()
            node.t += behind
            if node.overheard and abs(node.overheard[0] - node.t) <= 3:
                break
        node.listening = False

    def clock(self):
        """The tick counter wraps. Timeouts use `awake`, which leaves out any long stall."""
        ticks = time.ticks_ms()
        passed = 1000 * time.ticks_diff(ticks, self.ticks)
        self.ticks = ticks
        self.now += passed
        self.awake += min(passed, SECOND // 2)
        return self.now

    def wait(self, until):
        """Read messages until that time, and then those that have already come."""
        for _ in range(BURST):
            self.keep_house()
            while self.clock() < until:
                self.receive(min((until - self.now + 999) // 1000, 100))
                self.keep_house()
            if not self.receive(0):
                return

    def receive(self, milliseconds):
        if not self.link:
            time.sleep_ms(milliseconds)
            return False
        try:
            if not self.link.poller.poll(milliseconds):
                return False
            self.link.wait_msg()
        except Exception as error:
            self.disconnect(error)
        return True

    def on_message(self, topic, payload, retained):
        self.heard_at = self.awake
        name = self.routes[topic]
        try:
            if payload is None:
                raise ValueError("it is too large")
            if name is None:
                self.hear_of_self(presence.parse(payload), retained)
            elif topic.endswith(b"/status"):
                presence.hear(self.node.peers[name], presence.parse(payload), self.awake)
            elif not retained:
                self.node.receive(name, payload)
        except Exception as error:  # junk can fail in any way, even by filling the heap
            why = str(error) if isinstance(error, ValueError) else "it is malformed"
            self.complain("Dropped a message on " + topic.decode(), why)

    def hear_of_self(self, fields, retained):
        if fields["process"] == self.node.run and fields["state"] != "offline":
            return
        earlier = not fields.get("started") and 0 < fields["process"] < self.node.run
        if fields["state"] == "online" and (not self.running or (earlier and not retained)):
            self.quiet_until = self.awake + int(s.SILENCE * SECOND)
            if not retained:
                self.complain("This node is already running elsewhere", "waiting for it to stop")
        self.beat_at = 0  # that status has replaced this node's own

    def keep_house(self):
        if self.hardware:
            self.hardware.tend(self.now // SECOND, bool(self.link))
        if not self.link and self.now >= self.retry_at:
            self.connect()
        if not self.link or self.awake < self.quiet_until:
            return
        peers = self.node.peers
        running = self.running
        deaf = [name for name in self.senders if not running or peers[name].silent == s.SILENT]
        if (running, deaf) != self.said:
            self.status = presence.status(self.node, "online" if running else "waiting", deaf)
            self.said = (running, deaf)
            self.beat_at = 0
        if self.now >= self.beat_at:
            self.beat_at = self.now + int(s.BEAT * SECOND)
            self.publish(STATUS, self.status, True)
        presence.expire(self.node, self.awake)
        if self.awake - self.heard_at > s.LEASE * SECOND:
            self.disconnect("the node's own heartbeats do not come back")

    def connect(self):
        name = s.CLIENT + f"{self.node.run:x}".encode()
        link = Link(name, s.HOST, s.PORT, s.USERNAME, self.password, s.KEEPALIVE)
        self.link = link
        link.set_callback(self.on_message)
        link.set_last_will(STATUS, presence.status(self.node, "offline"), True, 1)
        try:  # the statuses first, since a state counts only after its sender's status
            link.open(sorted(self.routes, key=lambda t: (t != STATUS, t.endswith(b"/state"))))
        except Exception as error:
            refused = type(error).__name__ == "MQTTException"
            self.disconnect("it refused the login or a subscription" if refused else error)
        else:
            print("Connected to", s.HOST)
            self.heard_at = self.awake
            self.beat_at = 0
            if not self.running:  # a retained status may yet show another copy of this node
                self.quiet_until = max(self.quiet_until, self.awake + SECOND // 20)

    def disconnect(self, why):
        self.complain("No broker at " + s.HOST, why)
        if self.link.sock:
            self.link.sock.close()
        self.link = None
        self.retry_at = self.clock() + SECOND
        for peer in self.node.peers.values():
            presence.forget(peer)

    def publish(self, topic, payload, retain=False):
        try:
            if self.link:
                self.link.publish(topic, payload, retain)
        except OSError as error:
            self.disconnect(error)

    def complain(self, what, why):
        """Print the 1st, 10th, 100th… of each kind."""
        times = self.troubles.get(what, 0) + 1
        self.troubles[what] = times
        if str(times).rstrip("0") == "1":
            why = why if isinstance(why, str) else repr(why)
            print(f"{what}: {why}" + (f" ({times} times so far)" if times > 1 else ""))
