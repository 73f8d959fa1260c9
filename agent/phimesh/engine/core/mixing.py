"""Mixing: how a node shares out its mass (φ, φv), and takes in the shares of others.

v is whatever the method mixes: the decision x in the paper's algorithms.
"""

from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.health import Health
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.plausible import PHI_PER_NODE, Bounds
from phimesh.engine.core.rounds import NEAR_ROUNDS, WILD_ROUNDS, WITNESSES
from phimesh.engine.core.sums import rounded

# A node at its floor still gives this fraction, so that it is heard.
TRICKLE = 0.001
# Plain mixing under loss drives φ towards 0; stopping here keeps α/φ finite.
SMALLEST_PHI = 1e-100

Phi = TypeVar("Phi", float, Array)
Count: TypeAlias = int | Integers


@dataclass(frozen=True)
class MixingRule:
    """The paper's rule is `robust=False`, with no floor and no leak."""

    robust: bool
    floor: float = 0.0
    leak: float = 0.0
    doubly_stochastic: bool = False
    resolution: float | None = None
    tolerate: int | None = None
    """Under trimmed mixing, how many values are left out at each end."""

    def spare(self, phi: Phi) -> Phi:
        """The fraction of its mass that a node divides: the part above the floor."""
        above = 1 - self.floor / phi
        if isinstance(above, float):
            return TRICKLE if above < TRICKLE else above
        return np.maximum(above, TRICKLE)

    def divide(self, phi: Phi, value: Array, receivers: Count, parts: Count) -> tuple[Array, Array]:
        """What a node keeps, and the share that each of its `receivers` gets.

        `parts` is the graph's 1/a_ij. Robust mixing divides among the live receivers instead.
        """
        if not self.robust:
            return mass_of(phi * (parts - receivers) / parts, value), mass_of(phi / parts, value)
        mass = mass_of(phi, value)
        share = mass * (self.spare(phi) / (parts if self.doubly_stochastic else receivers + 1))
        return mass - receivers * share, share

    def leaked(self, phi: Phi) -> Phi:
        """φ drawn slowly back to 1, which restores the total after crashes and joins."""
        return phi + self.leak * (1 - phi)


def mass_of(phi: Array | float, value: Array) -> Array:
    """(φ, φv), with any leading axes."""
    mass = np.empty((*value.shape[:-1], value.shape[-1] + 1))
    mass[..., :1] = phi
    mass[..., 1:] = phi * value
    return mass


def adopted(kept: Array, received: Array) -> Array:
    """A newcomer takes the value of the first shares that come, for all of its φ."""
    return received * (1 + kept[..., :1] / received[..., :1])


class Mixer:
    def __init__(self, rule: MixingRule, health: Health, bounds: Bounds, width: int) -> None:
        self.phi = 1.0
        self._rule = rule
        self._health = health
        self._bounds = bounds
        self._name = health.name
        self._kept = mass_of(1.0, np.zeros(width))
        self._received: Array | None = None
        self._early: dict[int, Array] = {}

    def give(self, value: Array, message: State) -> None:
        """Divide this round's mass, and write the receivers' share into `message`."""
        raise NotImplementedError

    def share_in(self, sender: str, message: State, t: int) -> Array | None:
        """The mass that `message` brings to a node in round t, or raise `Refused`."""
        raise NotImplementedError

    def arrive_late(self) -> None:
        """This node has missed the network's start."""

    def rewire(self) -> None:
        """The graphs have changed."""

    def confirm(self, receiver: str) -> None:
        """The receiver has shown that it is alive."""

    def recall(self, receiver: str) -> None:
        """The receiver has fallen silent."""

    def add(self, share: Array, due: int | None = None) -> None:
        """Take a share into this round, or hold it until the round in which it was given."""
        if due is not None:
            self._early[due] = self._early.get(due, 0.0) + share
        else:
            self._received = share if self._received is None else self._received + share

    def mix(self, t: int) -> Array:
        """End round t: φ' = Σ a_ij φ_j, and return Σ a_ij φ_j v_j / φ'."""
        if self._early:
            for due in [due for due in self._early if not t < due <= t + NEAR_ROUNDS]:
                self.add(self._early.pop(due))
        received = self._received
        self._received = None
        mass = self._combine(received)
        phi = mass.item(0)
        self.phi = self._rule.leaked(SMALLEST_PHI if phi < SMALLEST_PHI else phi)
        return mass[1:] / phi

    def _combine(self, received: Array | None) -> Array:
        return self._kept if received is None else self._kept + received

    def _most_phi(self) -> float:
        """More than the whole network can hold."""
        return PHI_PER_NODE * len(self._health.network.nodes) + self.phi


class PlainMixer(Mixer):
    """The paper's rule to the letter: a lost message takes its share of φ with it."""

    def __init__(self, rule: MixingRule, health: Health, bounds: Bounds, width: int) -> None:
        super().__init__(rule, health, bounds, width)
        self._latest: dict[str, tuple[int | None, int]] = {}
        self._strays: dict[str, tuple[int, int]] = {}  # the last round out of order, and how many

    def give(self, value: Array, message: State) -> None:
        t = message.round
        network = self._health.network
        parts = network.divisor(self._name, t, self._rule.doubly_stochastic)
        receivers = len(network.out_neighbours(self._name, t))
        self._kept, _ = self._rule.divide(self.phi, value, receivers, parts)
        message.value = None if value is message.x else value

    def share_in(self, sender: str, message: State, t: int) -> Array:
        self._check_order(sender, message, t)
        value = message.x if message.value is None else message.value
        if self._rule.resolution is not None:
            value = rounded(value, self._rule.resolution)
        parts = self._health.network.divisor(sender, message.round, self._rule.doubly_stochastic)
        _, share = self._rule.divide(message.phi, value, 1, parts)
        # Loss can take φ to nothing here, and that would hide any value.
        weighty = share if share[0] > TRICKLE else mass_of(TRICKLE, value)
        self._bounds.check(weighty, self._most_phi(), self._kept)
        self._latest[sender] = message.incarnation, message.round
        self._strays.pop(sender, None)
        return share

    def _check_order(self, sender: str, message: State, t: int) -> None:
        incarnation, latest = self._latest.get(sender, (None, -1))
        if message.incarnation != incarnation:
            latest = -1
        if message.incarnation is not None:
            if message.round <= latest:
                raise Refused("replayed")
        elif not latest < message.round <= max(latest, t) + WILD_ROUNDS:
            # A device with no incarnation shows a new count only by rounds that go on rising.
            last, run = self._strays.get(sender, (-1, 0))
            run = run + 1 if 0 < message.round - last <= NEAR_ROUNDS else 1
            self._strays[sender] = message.round, run
            if run < WITNESSES:
                raise Refused("replayed") if message.round <= latest else far_ahead(message, t)


def far_ahead(message: State, t: int) -> Refused:
    return Refused("round", f"round {message.round} is far ahead of {t}")
