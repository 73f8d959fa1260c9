"""Crashes in a batch. A node that is down keeps its place in the arrays, and nobody reads it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.engine.core.method import Method
from phimesh.engine.core.mixing import mass_of
from phimesh.engine.faults.kinds import Crash
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.faulty import FaultyExchange
from phimesh.lab.sim.batched.mixers import Messages


class CrashingExchange(FaultyExchange):
    def __init__(self, trials: Sequence[BuiltScenario], method: Method) -> None:
        super().__init__(trials, method)
        self._names = trials[0].nodes
        self._setting = method.setting
        self._crashes = [fault for fault in trials[0].spec.faults if isinstance(fault, Crash)]
        self._next_change = 0.0
        nodes = self._links.nodes
        self._born = np.zeros(nodes, np.int64)
        # The last decision that reached each node while it was down, and its round.
        self._overheard = np.zeros((nodes, method.setting.dimension))
        self._overheard_at = np.full(nodes, -np.inf)
        self._knows_sender = np.ones(len(self._links), dtype=bool)

    def prepare(self, t: int, phi: Array) -> Array:
        if t < self._next_change:
            return phi
        self._next_change = min(crash.when.next_change(t) for crash in self._crashes)
        active = [crash for crash in self._crashes if crash.active(t)]
        self.up = np.array([not any(c.touches(node) for c in active) for node in self._names])
        before = self._running
        self._running = np.tile(self.up, len(phi))
        self._overheard_at[before & ~self._running] = -np.inf
        back = self._running & ~before
        if back.any():
            self._restart_links(t, back, before)
            self._restart_methods(t, back)
        return np.where(back.reshape(phi.shape), 1.0, phi)

    def _restart_links(self, t: int, back: Mask, before: Mask) -> None:
        """A stream is taken whole only by a receiver that saw its sender's life begin."""
        senders = self._links.senders
        receivers = self._links.receivers
        into = back[receivers]
        out_of = back[senders]
        self._born[back] = t
        self._heard_at[into] = t
        self._knows_sender[into] = before[senders[into]]
        self._mixers.restart(back, into | out_of, out_of & self._knows_sender, self._deaf_after)
        self._knows_sender[out_of] = True

    def _restart_methods(self, t: int, back: Mask) -> None:
        """Give these nodes the state of a new method, which starts from what they overheard."""
        setting = self._setting
        shape = self._setting.start.shape
        recent = back & (t - self._overheard_at <= self._deaf_after)
        start = setting.start.reshape(-1, shape[-1]).copy()
        if recent.any():
            start[recent] = setting.constraint.project(self._overheard[recent])
        fresh = type(self._method)(replace(setting, start=start.reshape(shape)))
        where = back.reshape(*shape[:2], 1)
        for name in fresh.batched_state:
            states = getattr(fresh, name), getattr(self._method, name)
            setattr(self._method, name, np.where(where, *states))

    def mix(self, t: int, phi: Array, value: Array) -> Array:
        mass = super().mix(t, phi, value)
        return mass if self.up.all() else np.where(self.up[:, None], mass, mass_of(phi, value))

    def _left_out(self, t: int) -> Mask:
        return super()._left_out(t) | ~self._running[self._links.graph(t).receivers]

    def _sending(self, t: int) -> Integers:
        return np.flatnonzero(self._running[self._links.graph(t).senders])

    def _fates_of(self, sent: Messages) -> tuple[Mask, Integers]:
        lost, delay = super()._fates_of(sent)
        graph = self._links.graph(sent.round)
        senders = graph.senders[sent.places]
        receivers = graph.receivers[sent.places]
        down = ~self._running[receivers]
        if (overheard := down & ~lost).any():
            x = self._method.x.reshape(self._overheard.shape)
            self._overheard[receivers[overheard]] = x[senders[overheard]]  # the last one stays
            self._overheard_at[receivers[overheard]] = sent.round
        return lost | down, delay

    def _still_good(self, late: Messages) -> Messages:
        """A crash empties its node's queue, and a sender's new life outdates the old one's."""
        graph = self._links.graph(late.round)
        receivers = graph.receivers[late.places]
        late = late.select(self._running[receivers] & (self._born[receivers] <= late.round))
        outdated = self._born[graph.senders[late.places]] > late.round
        self._replayed[graph.links[late.places]] += outdated
        return super()._still_good(late.select(~outdated))
