"""Robust mixing: running sums, in which the next message makes up for any that were lost.

A mass is the list [φ, φ·x1, φ·x2, …], and a share is a part of a node's mass.
"""

import math

import settings as s
import wire

LENGTH = len(s.START) + 1
EPOCH = 4096
OVERLAP = 256  # in messages
DOUBTS = 10  # after this many refusals in a row, it is the receiver's own account that is wrong


def norm(vector):
    return math.sqrt(sum(v * v for v in vector))


def off_centre(mass):
    return norm([mass[k + 1] - mass[0] * c for k, c in enumerate(s.CENTER)])


class Stream:
    """What this node has given in one graph of the cycle."""

    def __init__(self):
        self.count = 0
        self.totals = {b"sum": 0}
        self.closed = None

    def give(self, share, left_out, message):
        if self.count % EPOCH == 0 and self.count:
            self.closed = self.totals
            self.totals = {b"sum": 0}
        elif self.count % EPOCH == OVERLAP:
            self.closed = None
        amount = wire.join([wire.fixed(v) for v in share])
        self.totals[b"sum"] += amount
        for name in left_out:
            withheld = self.totals.setdefault(b"withheld", {})
            withheld[name] = withheld.get(name, 0) + amount
        self.count += 1
        message[b"count"] = self.count
        message.update(self.totals)
        if self.closed:
            message[b"closed"] = self.closed


class Account:
    """What this node has taken from one run of one sender.

    Unless the node saw that run begin, its first totals are only a baseline: the node may have
    had those shares before a power cut.
    """

    def __init__(self, run, saw_begin):
        self.run = run
        self.saw_begin = saw_begin
        self.places = {}  # for each graph: the count, round and total of the last message taken
        self.doubts = {}
        self.recalled = 0.0
        self.repaid = 0.0

    def take(self, message, own):
        """The share in a message, or None. `own` is this node's mass. A refusal moves nothing."""
        count = message[b"count"]
        t = message[b"round"]
        total = wire.given_to(s.NAME, message, LENGTH)
        graph = t % len(s.GRAPHS)
        recalled = message.get(b"recalled", {}).get(s.NAME, 0.0)
        if not 0 <= recalled < 1e15:
            raise ValueError("what it took back is not finite")
        if graph not in self.places and not self.saw_begin and count > 1:
            if not self.places:
                self.recalled = recalled
                self.repaid = recalled
            self.places[graph] = count, t, total
            return None
        last_count, last_t, before = self.places.get(graph, (0, -1, 0))
        if count <= last_count and t <= last_t:
            raise ValueError("it was replayed")
        epochs = (count - 1) // EPOCH - (max(last_count, 1) - 1) // EPOCH
        if epochs == 1 and b"closed" in message:
            before -= wire.given_to(s.NAME, message[b"closed"], LENGTH)
        elif epochs:
            before = 0
        share = wire.floats(total - before, LENGTH)
        sound = count > last_count and plausible(share, count - last_count - 1, message, own)
        self.doubts[graph] = 0 if sound else self.doubts.get(graph, 0) + 1
        if self.doubts[graph] % DOUBTS:
            raise ValueError("its share cannot be true")
        self.places[graph] = count, t, total
        return self._repay(share, recalled) if sound else None

    def _repay(self, share, recalled):
        """The sender took back φ that this node may have had too, so later shares count less."""
        part = 1.0 if recalled > self.recalled else 0.5
        self.recalled = recalled
        payment = max(min(recalled - self.repaid, part * share[0]), 0.0)
        self.repaid += payment
        return [v * (1 - payment / share[0]) for v in share] if share[0] > payment else None


def plausible(share, lost, message, own):
    most = 2 * s.NODES + own[0]
    most = most * (1 + s.LEAK * min(lost, s.SILENT)) if lost else min(most, message[b"phi"] / 2)
    reach = s.REACH or 1000 * max(1.0, off_centre(own) / own[0])
    slack = 1e-6 * (reach + norm(s.CENTER))
    return -1e-9 <= share[0] <= most * 1.00001 and off_centre(share) <= share[0] * reach + slack
