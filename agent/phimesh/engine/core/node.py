"""The node: a state machine with no I/O, driven alike by the simulator and by MQTT.

A round is `begin`, any number of `receive`, then `finish`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.draws import directions, query_noise
from phimesh.engine.core.health import Health
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.method import Method, Setting
from phimesh.engine.core.mixing import Mixer, MixingRule, PlainMixer, far_ahead
from phimesh.engine.core.network import Network
from phimesh.engine.core.oracle import Cost, CostError, Limits, Reading, Round
from phimesh.engine.core.plausible import ROUNDING, Bounds
from phimesh.engine.core.robust import RobustMixer
from phimesh.engine.core.rounds import NEAR_ROUNDS, RoundCount
from phimesh.engine.core.trimmed import TrimmedMixer
from phimesh.engine.errors import InputError, describe

# A decision this far out has diverged. It is far below the range of a float, so nothing overflows.
DIVERGED = 1e30
_DIVERGED_SQUARED = DIVERGED**2

Pretence: TypeAlias = Callable[[int, Array, Mapping[str, Array]], Array]
"""What a liar shares, from the round, its honest vector, and what it heard in the round before."""


@dataclass(frozen=True, eq=False)
class NodeConfig:
    """What all nodes of a network have in common."""

    seed: int
    network: Network
    method: type[Method]
    setting: Setting
    mixing: MixingRule
    query_noise: float = 0.0
    limits: Mapping[str, Limits] = field(default_factory=dict)
    """By node. Each node's `Round` gets its own alone."""
    owned: Mapping[str, Integers] = field(default_factory=dict)
    """Where the nodes act on one shared thing, the coordinates that each of them sets."""

    def round_of(self, node: str, cost: Cost, report: Callable[[str, str], None]) -> Round:
        zeta = partial(directions, self.seed, node, self.setting.dimension)
        noise = (
            partial(query_noise, self.seed, node, self.query_noise) if self.query_noise else None
        )
        omega = self.setting.constraint
        limits = self.limits.get(node)
        now = Round(cost, zeta, omega=omega, noise=noise, limits=limits, report=report)
        now.node = node
        now.place = self.network.index[node]
        now.owned = self.owned.get(node)
        return now

    @property
    def built_in(self) -> bool:
        return self.method.__module__.startswith("phimesh.")


class Node:
    def __init__(
        self,
        name: str,
        config: NodeConfig,
        cost: Cost,
        report: Callable[[str, str], None],
        *,
        incarnation: int,
    ) -> None:
        """`report(kind, detail)` hears of each failure that the node contains."""
        self.name = name
        self.incarnation = incarnation
        self.method = config.method(config.setting)
        self.health = Health(name, config.network)
        self.count = RoundCount(0)
        self.now = config.round_of(name, cost, report)
        self._config = config
        self._report = report
        self._shares_x = config.method.share is Method.share
        rule = config.mixing
        width = self.method.width
        omega = config.setting.constraint
        sends = self.method.sends_decision
        leads = self.method.leads_with_decision
        counts = self.method.never_negative
        bounds = Bounds(omega, width, sends, self._shares_x, rule.resolution, leads, counts)
        self._trims = rule.tolerate is not None
        mixer = TrimmedMixer if self._trims else RobustMixer if rule.robust else PlainMixer
        self._heard: dict[str, Array] = {}
        self._is_lying = False
        self.mixer: Mixer = mixer(rule, self.health, bounds, width)

    def succeed(self, old: "Node") -> None:
        """Take over from an earlier life what a new process would be told again at once."""
        self.count = old.count
        if old.health.wiring is not None:
            self.rewire(old.health.network, old.health.wiring)
        for peer, status in old.health.statuses.items():
            self.health.learn(peer, status)
        self.health.suspects = old.health.suspects

    def suspect(self, peer: str) -> None:
        """The peer's heartbeat has stopped."""
        self.health.suspects.add(peer)
        self.mixer.recall(peer)

    def trust(self, peer: str) -> bool:
        """The peer's heartbeat has come. Returns whether it was suspect."""
        self.mixer.confirm(peer)
        was_suspect = peer in self.health.suspects
        self.health.suspects.discard(peer)
        return was_suspect

    def arrive_late(self, x: Array | None) -> None:
        """Join a network that is running, from a neighbour's decision if one has been heard."""
        if x is not None:
            setting = self._config.setting
            self.method = self._config.method(replace(setting, start=setting.constraint.project(x)))
        self.mixer.arrive_late()

    def rewire(self, network: Network, wiring: int) -> None:
        """Use these graphs from now on. `wiring` names them, for neighbours to compare."""
        setting = replace(self._config.setting, nodes=len(network.nodes), period=network.period)
        self._config = replace(self._config, setting=setting)
        self.method.setting = setting
        self.health.rewire(network, wiring)
        self.mixer.rewire()

    def begin(self, pretence: Pretence | None = None) -> State:
        """This round's broadcast. Its φ and x are the state before the update, unless it lies."""
        t = self.count.round
        phi = self.mixer.phi
        self.now._begin(t, self._config.setting.step_at(t))
        self.now.phi = phi
        # Copies, as a message outlives the round, and a method may write into its own arrays.
        message = State(t, phi, self.method.x.copy(), self.incarnation, self.count.age)
        value = message.x if self._shares_x else self._checked(self._contain("share")).copy()
        if pretence is not None:
            value = pretence(t, value, self._heard)
            message.x = value if self._shares_x else message.x
        self._is_lying = pretence is not None
        self._heard = {}
        message.wiring = self.health.wiring
        if self.method.max_relay_bytes:
            message.relayed = self._contain("relay")
        self.mixer.give(value, message)
        return message

    def receive(self, sender: str, message: State, noise: Array | None = None) -> None:
        """Take in a message on one of its round's links, or raise `Refused`.

        `noise` is what the link adds to the decision.
        """
        unannounced = self._config.mixing.robust and sender not in self.health.incarnations
        if unannounced or self.health.is_outdated(sender, message.incarnation):
            raise Refused("replayed", "it is not from the sender's present run")
        t = self.count.round
        self.count.observe(sender, message.round, message.age)
        if message.round > t + NEAR_ROUNDS and message.incarnation is not None:
            raise far_ahead(message, t)
        if (share := self.mixer.share_in(sender, message, t)) is not None:
            if noise is not None:
                share = share.copy()
                share[1 : 1 + len(noise)] += share[0] * noise
            if (self._trims or self._is_lying) and share[0] > ROUNDING:
                self._heard[sender] = share[1:] / share[0]
            # Mixed at once, a share from the next round would be in both nodes' φ for that round.
            early = message.round > t and self.count.is_own(message.round, message.age)
            self.mixer.add(share, message.round if early else None)
        self.health.hear(sender)
        if message.relayed is not None:
            try:
                self.method.hear(self.now, message.relayed)
            except ValueError as error:
                raise Refused("malformed", f"what it relays is not sound: {error}") from error

    def finish(self) -> None:
        """Mix what has arrived, update the decision, and move to the next round."""
        if self.now.owned is not None:
            self.now._measure(self.method.x)
        mixed = self.mixer.mix(self.count.round)
        self.now.phi = self.mixer.phi
        if self._trims:
            mixed = self._combined(mixed)
        returned = self._contain("update", mixed)
        x = self.method.x
        if returned is not None and returned is not x:
            raise self._mistake("update() must assign self.x; what it returns is not used.")
        if getattr(x, "shape", None) != self._config.setting.start.shape:
            fix = "Take x's part of `mixed`."
            raise self._wrong_shape("self.x", x, self._config.setting.dimension, fix)
        if not x.dot(x) < _DIVERGED_SQUARED:
            self._start_again()
        self.health.tick(self.count.round)
        self.count.round += 1

    def _combined(self, own: Array) -> Array:
        mixed = self._contain("combine", own, dict(self._heard))
        if np.shape(mixed) != own.shape:
            raise self._wrong_shape("what combine() returns", mixed, len(own), "Reduce on axis=0.")
        return np.array(mixed, dtype=np.float64)

    def estimate(self, message: State | None = None) -> Decision:
        """What the node reports of the round that it has just begun with `message`, or of now."""
        try:
            estimate = self.method._estimate(self.count.round)
        except Exception as error:
            raise self._mistake(f"details() failed with {describe(error)}.") from error
        # An estimate with no position keeps its empty x, and most need no copy.
        if message is None or not estimate.x.size or estimate.x.tobytes() == message.x.tobytes():
            return estimate
        return replace(estimate, x=message.x)

    def _contain(self, hook: str, *arguments: Any) -> Any:
        """Run a hook of the method. If the cost fails it counts as 0, and the node still relays."""
        try:
            return getattr(self.method, hook)(self.now, *arguments)
        except CostError as error:
            self._report("cost", str(error))
        except np.linalg.LinAlgError:
            self._start_again()
            arguments = (self.method.share(self._without_cost()), *arguments[1:])[: len(arguments)]
        except Exception as error:
            if self._config.built_in or isinstance(error, InputError):
                raise
            raise self._mistake(f"{hook}() raised {describe(error)}.") from error
        return getattr(self.method, hook)(self._without_cost(), *arguments)

    def _without_cost(self) -> Round:
        self.now.reading = Reading.NONE
        return self.now

    def _checked(self, value: Array) -> Array:
        if getattr(value, "shape", None) != (self.method.width,):
            fix = "To mix more than x, set self.width in __init__."
            raise self._wrong_shape("what share() returns", value, self.method.width, fix)
        if value.dot(value) < _DIVERGED_SQUARED:
            return value
        self._start_again()
        return self.method.share(self._without_cost())

    def _start_again(self) -> None:
        text = "the method diverged and starts again"
        if self.method.uses_smoothing or self.method.needs_gradient:
            text += "; try a smaller method.step"
        self._report("diverged", text)
        self.method = self._config.method(self._config.setting)

    def _wrong_shape(self, what: str, value: object, length: int, fix: str) -> InputError:
        found = getattr(value, "shape", type(value).__name__)
        return self._mistake(f"{what} must be an array of shape ({length},), not {found}. {fix}")

    def _mistake(self, text: str) -> InputError:
        method = self._config.method.__name__
        return InputError(f"method {method}, node {self.name}, round {self.count.round}: {text}")
