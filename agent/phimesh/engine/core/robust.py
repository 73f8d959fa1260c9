"""Robust mixing: running sums, a floor under φ, shares for live receivers only, and a slow leak."""

from collections import defaultdict

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.health import Health
from phimesh.engine.core.inflow import Inflow
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.mixing import Mixer, MixingRule, adopted, mass_of
from phimesh.engine.core.plausible import ROUNDING, Bounds
from phimesh.engine.core.sums import Stream

# How many lives of one sender keep their place in its streams.
REMEMBERED_LIVES = 4
# With a resolution, the value of a share with less φ than this is mostly rounding.
SHARP_PHI = 0.05


class RobustMixer(Mixer):
    def __init__(self, rule: MixingRule, health: Health, bounds: Bounds, width: int) -> None:
        super().__init__(rule, health, bounds, width)
        self._width = width
        self._zero = np.zeros(width + 1)
        self._inflows: dict[str, dict[tuple[int, int], Inflow]] = defaultdict(dict)
        self._generation = 0
        self._newcomer_rounds = 0
        self._heard = False
        self._returning = 0.0
        self._open_streams()

    def _open_streams(self) -> None:
        network = self._health.network
        rule = self._rule
        # With one stream, a receiver is left out of the rounds in which its link is not used. A
        # lost share then comes with the link's next message, and not with its graph's.
        self._period = 1 if network.sums_by_link else network.period
        self._streams = [Stream(self._width + 1, rule.resolution) for _ in range(self._period)]
        self._unconfirmed: dict[str, float] = defaultdict(float)
        self._recalled: dict[str, float] | None = None

    def rewire(self) -> None:
        self._generation += 1
        self._open_streams()
        # A sender may come back with the streams that it had, so its cursors must stay.
        for name in self._inflows.keys() - self._health.incarnations.keys():
            del self._inflows[name]

    def arrive_late(self) -> None:
        """Give nothing until a share has come, and then take its value for all of this node's φ.

        Nodes that all arrive together would wait for each other, so the wait has a limit.
        """
        self._newcomer_rounds = self._health.limit_rounds

    def give(self, value: Array, message: State) -> None:
        rule = self._rule
        phi = self.phi
        t = message.round
        network = self._health.network
        stream = self._streams[t % self._period]
        receivers = network.out_neighbours(self._name, t)
        live = list(filter(self._health.can_receive, receivers))
        if network.sums_by_link:
            receivers = network.out_neighbours(self._name)
        left_out = [] if len(live) == len(receivers) else [p for p in receivers if p not in live]
        if live and not self._newcomer_rounds:
            parts = network.divisor(self._name, t, True) if rule.doubly_stochastic else 0
            self._kept, share = rule.divide(phi, value, len(live), parts)
            if rule.resolution is not None:
                self._kept = mass_of(phi, value) - len(live) * stream.coarsen(share)
            for peer in live:
                self._unconfirmed[peer] += share.item(0)
        else:
            share = self._zero
            left_out = []
            self._kept = mass_of(phi, value)
        stream.give(share, left_out, message)
        message.recalled = self._recalled
        message.generation = self._generation

    def confirm(self, receiver: str) -> None:
        self._unconfirmed.pop(receiver, None)

    def recall(self, receiver: str) -> None:
        """Take back the φ that the receiver was given since it last showed that it was alive."""
        network = self._health.network
        if given := self._unconfirmed.pop(receiver, 0.0):
            # It may have passed some on before it stopped, and cannot have swallowed more than all.
            spare = len(network.nodes) * (1 - self._rule.floor)
            phi = min(given, spare / len(network.in_neighbours(receiver)))
            before = self._recalled or {}
            self._recalled = {**before, receiver: before.get(receiver, 0.0) + phi}
            self._returning += phi

    def mix(self, t: int) -> Array:
        value = super().mix(t)
        if self._returning:  # as weight alone, since the value that went with it is stale
            self.phi = self.phi + self._returning
            self._returning = 0.0
        return value

    def _combine(self, received: Array | None) -> Array:
        if self._newcomer_rounds:
            if received is not None and received[0] > ROUNDING:
                self._newcomer_rounds = 0
                if self._rule.resolution is None or received[0] > SHARP_PHI:
                    return adopted(self._kept, received)
                return self._kept + received
            self._newcomer_rounds -= self._heard
            self._heard = False
        return self._kept if received is None else self._kept + received

    def share_in(self, sender: str, message: State, t: int) -> Array | None:
        if message.totals is None or message.incarnation is None:
            raise Refused("malformed", "robust mixing needs the fields run, count and sum")
        life = message.incarnation, message.generation
        inflow = self._inflows[sender].get(life) or self._open_inflow(sender, life)
        share = inflow.read(message, message.totals)
        self._heard = True
        return share if share is not None and share[0] > 0 else None

    def _open_inflow(self, sender: str, life: tuple[int, int]) -> Inflow:
        lives = self._inflows[sender]
        (incarnation, generation) = life
        # Streams that began while this node listened have given nothing to its earlier lives.
        whole = bool(lives) or self._health.saw_begin(sender, incarnation)
        if any(other == incarnation and later > generation for other, later in lives):
            whole = False  # these are old streams, whose cursors may have been forgotten
        if len(lives) == REMEMBERED_LIVES:
            del lives[next(iter(lives))]
        lives[life] = Inflow(self._name, self._period, self._width, whole, self)
        return lives[life]

    def check(self, share: Array, unseen: int, senders_phi: float, lenient: bool) -> None:
        most = self._most_phi()
        if unseen:  # while a share is owed, the leak makes up for it, and some of that is owed too
            most *= 1 + self._rule.leak * min(unseen, self._health.limit_rounds)
        else:  # a sender keeps at least half
            most = min(most, senders_phi / 2)
        self._bounds.check(share, most, None if lenient else self._kept)

    def admit(self, share: Array) -> None:
        self._bounds.admit(share)
