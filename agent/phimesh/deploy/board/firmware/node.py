"""Algorithm 1 on one node, with no I/O and no clock.

A round is `begin`, any number of `receive`, then `finish`.
"""

import math
import random

import settings as s
import wire
from mixing import LENGTH, Account, Stream, norm

TRICKLE = 0.001  # a node at its floor still gives this fraction, so that it is heard
NEAR = 50  # a count of rounds that differs by more is another count
LARGEST = 1e9  # a decision this far out has diverged


def project(x):
    """The nearest point of the shrunk Ω, from which no query can leave Ω."""
    if s.BOX:
        return [min(max(v, s.BOX[k][0]), s.BOX[k][1]) for k, v in enumerate(x)]
    away = [v - s.CENTER[k] for k, v in enumerate(x)]
    if s.RADIUS and norm(away) > s.RADIUS:
        return add(s.CENTER, away, s.RADIUS / norm(away))
    return x


def add(a, b, times=1.0):
    return [v + times * b[k] for k, v in enumerate(a)]


def direction():
    """ζ, uniform on the unit sphere: normal numbers by Box and Muller's method, scaled."""
    draw = random.random
    z = [math.sqrt(1e-12 - math.log(1 - draw())) * math.cos(2 * math.pi * draw()) for _ in s.START]
    length = norm(z)
    return [v / length for v in z]


class Peer:
    """What the node knows of one neighbour."""

    def __init__(self):
        self.state = "offline"
        self.run = None
        self.process = 0
        self.saw_begin = False
        self.listens = False  # whether it is alive, and hears this node
        self.suspect_at = None
        self.expires_at = None
        self.account = None
        self.silent = 0  # rounds since its last message
        self.unconfirmed = 0.0  # the φ that it was given since its last heartbeat
        self.sightings = []


class Node:
    def __init__(self, run):
        self.run = run
        self.t = 0
        self.origin = 0  # origin: where its count of rounds began
        self.x = project(s.START)
        self.phi = 1.0
        self.peers = {name: Peer() for name in s.PEERS}
        self.streams = [Stream() for _ in s.GRAPHS]
        self.outgoing = bytearray(s.SENT_BYTES)
        self.kept = [1.0] + self.x
        self.received = [0.0] * LENGTH
        self.early = [0.0] * LENGTH
        self.recalled = {}
        self.returning = 0.0
        self.listening = False
        self.overheard = None  # the round and decision last heard
        self.newcomer = 0
        self.heard = False

    def arrive_late(self):
        """Begin from a neighbour's decision, and give nothing until a first share has come."""
        if self.overheard:
            self.x = project([float(v) for v in self.overheard[1]])
        self.newcomer = s.SILENT

    def suspect(self, name):
        """A neighbour's heartbeat has stopped. Take back what it was given since the last one."""
        peer = self.peers[name]
        phi = min(peer.unconfirmed, s.PEERS[name][1])
        peer.listens = False
        peer.unconfirmed = 0.0
        if phi:
            self.recalled[name] = self.recalled.get(name, 0.0) + phi
            self.returning += phi

    def begin(self):
        """Share out the mass above the floor, and return this round's broadcast."""
        graph = self.t % len(s.GRAPHS)
        phi = self.phi
        receivers = s.GRAPHS[graph][1]
        live = [] if self.newcomer else [name for name in receivers if self.peers[name].listens]
        fraction = max(1 - s.FLOOR / phi, TRICKLE) / (len(live) + 1) if live else 0.0
        mass = [phi] + [phi * v for v in self.x]
        share = [v * fraction for v in mass]
        self.kept = add(mass, share, -len(live))
        for name in live:
            self.peers[name].unconfirmed += share[0]
        message = {b"v": 1, b"round": self.t, b"phi": phi, b"x": self.x, b"run": self.run}
        message[b"scenario"] = s.FINGERPRINT
        message[b"age"] = self.t - self.origin
        self.streams[graph].give(share, [n for n in receivers if live and n not in live], message)
        if self.recalled:
            message[b"recalled"] = self.recalled
        self.outgoing[:] = b""  # it keeps its room, which a fragmented heap might not give again
        return wire.pack(message, self.outgoing, LENGTH)

    def receive(self, sender, payload):
        """Take a neighbour's broadcast. A bad one raises an exception, and moves no mass."""
        message, end = wire.unpack(payload)
        peer = self.peers[sender]
        t = message[b"round"]
        age = message.get(b"age", 0)
        x = message[b"x"]
        if message[b"v"] != 1 or message.get(b"scenario", s.FINGERPRINT) != s.FINGERPRINT:
            raise ValueError("it is of another version or scenario")
        whole = all(type(n) is int and n >= 0 and not n >> 53 for n in (t, age, message[b"count"]))
        sound = wire.is_vector(x, len(self.x)) and all(abs(v) < LARGEST for v in x)
        if not (whole and sound and 0 < message[b"phi"] < LARGEST and end == len(payload)):
            raise ValueError("it is malformed")
        if peer.run is None or message[b"run"] != peer.run:
            raise ValueError("it is not from the sender's present run")
        if sender not in s.GRAPHS[t % len(s.GRAPHS)][0]:
            return
        self._sight(peer, t, age)
        if self.listening:
            self.overheard = t, x
            return
        if t > self.t + NEAR:
            raise ValueError("its round is far ahead")
        if peer.account is None or peer.account.run != peer.run:
            peer.account = Account(peer.run, peer.saw_begin)
        share = peer.account.take(message, self.kept)
        peer.silent = 0
        self.heard = True
        if share and t > self.t and t - age == self.origin:  # it belongs to the next round
            self.early = add(self.early, share)
        elif share:
            self.received = add(self.received, share)

    def finish(self, gradient):
        """Mix what has arrived, and step against `gradient`, which was estimated at self.x."""
        received = self.received
        self.received = self.early
        self.early = [0.0] * LENGTH
        mass = add(self.kept, received)
        if self.newcomer and received[0] > 1e-7:
            self.newcomer = 0
            mass = [v * mass[0] / received[0] for v in received]
        elif self.newcomer and self.heard:
            self.newcomer -= 1
        self.phi = mass[0] + s.LEAK * (1 - mass[0]) + self.returning
        self.returning = 0.0
        self.heard = False
        step = s.STEP if s.CONSTANT_STEP else s.STEP / math.sqrt(self.t + 1)
        self.x = project(add([v / mass[0] for v in mass[1:]], gradient, -step / self.phi))
        if not all(abs(v) < LARGEST for v in self.x):
            print("The method diverged and starts again. Try a smaller method.step.")
            self.x = project(s.START)
        self.t += 1

    def _sight(self, peer, t, age):
        """Note a count of rounds that is older than the node's own, at most once a round."""
        if age <= self.t - self.origin:
            peer.sightings = []
        else:
            earlier = [seen for seen in peer.sightings if seen[0] != self.t and seen[1] == t - age]
            peer.sightings = earlier[-2:] + [(self.t, t - age, t - self.t)]

    def follow(self):
        """Take up an older count once three messages agree. Returns the rounds to hurry through."""
        for peer in self.peers.values():
            if len(peer.sightings) == 3:
                origin = peer.sightings[0][1]
                lead = min(seen[2] for seen in peer.sightings) - 1
                for other in self.peers.values():
                    other.sightings = []
                if origin == self.origin and lead <= NEAR:
                    return max(lead, 0)
                self.origin = origin
                self.t = max(self.t + lead, origin, 0)
        return 0


def gradient(cost, t, x):
    """The paper's estimate from two values of the cost: (m/μ) (f(x + μζ) − f(x)) ζ."""
    zeta = direction()
    slope = len(x) / s.SMOOTHING * (cost(t, add(x, zeta, s.SMOOTHING)) - cost(t, x[:]))
    if not math.isfinite(slope):
        raise ValueError("the cost is not a finite number")
    return [slope * v for v in zeta]
