"""What a kind of fault is."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from pathlib import Path
from typing import Annotated, ClassVar, Protocol, Self, TypeAlias

from pydantic import Field, model_validator

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import Series, uniforms
from phimesh.engine.core.messages import State
from phimesh.engine.core.network import Link
from phimesh.engine.core.sets import Constraint
from phimesh.engine.faults.when import When
from phimesh.engine.field_types import Count, Edge, Name, Section
from phimesh.engine.wire.state import StateCodec


@dataclass(frozen=True)
class ScenarioFacts:
    """The facts of a scenario that decide whether a fault can happen in it."""

    has_readings: bool
    mixes_decision: bool
    rewires: bool
    injected: bool
    """Whether the fault comes as an order to a running network."""
    dimension: int
    folder: Path


@dataclass(frozen=True)
class Occasion:
    """All that a liar knows when it chooses what to share."""

    t: int
    honest: Array
    heard: Mapping[str, Array]
    omega: Constraint
    folder: Path


@dataclass(frozen=True)
class Slowness:
    """What each packet to or from the broker suffers."""

    seconds: float
    jitter_seconds: float
    seconds_per_byte: float


@dataclass(frozen=True)
class FaultGround:
    """What the faults of one run need of its scenario."""

    seed: int
    codec: StateCodec
    folder: Path
    end: float
    """The number of rounds."""

    def site(self, key: str, place: str | Link) -> "FaultSite":
        return FaultSite(self, key, place)


@dataclass(frozen=True)
class FaultSite:
    """Where one fault acts. Its draws depend on the seed, its key, the place and the round."""

    ground: FaultGround
    key: str
    place: str | Link

    def uniforms(self) -> Series:
        return uniforms(self.ground.seed, ("fault", self.key, self.place))


class Activity(Protocol):
    def active(self, t: int) -> bool: ...

    def next_change(self, t: int) -> float:
        """`active` does not change after round t and before this one."""


@dataclass
class Condition:
    """What the faults that are in force do to one node."""

    down: bool = False
    forgets: bool = False
    """Whether it will come back with nothing remembered."""
    mute: bool = False
    """Whether it went down without a word."""
    has_broker: bool = True
    pace: float = 1.0
    """How fast its clock ticks."""
    distortions: list[Callable[[State], State]] = field(default_factory=list)
    """What becomes of its broadcasts."""
    lies: list[Callable[[Occasion], Array]] = field(default_factory=list)
    """What it shares in place of the truth."""
    slowness: list[Slowness] = field(default_factory=list)


@dataclass(slots=True)
class Fate:
    """What becomes of one message on one link."""

    lost: bool = False
    copies: int = 1
    delay: int = 0
    junk: bytes | None = None
    noise: Array | None = None


Strike: TypeAlias = Callable[[State, Fate], None]


class Trait(Flag):
    """What the rest of phimesh needs to know of a kind of fault."""

    LOSES_MESSAGES = auto()  # which plain mixing does not survive
    LOSES_SUMS = auto()  # a sum that a method conserves is wrong for good
    HOLDS_UP = auto()  # here it is wrong only until the fault ends
    REFUSED = auto()  # receivers drop its messages, and count them without a warning
    STOPS_NODES = auto()  # so an order must say which
    SAYS_GOODBYE = auto()  # its nodes announce that they are offline
    SKIPS_ROUNDS = auto()  # its nodes may have no rows meanwhile
    NEEDS_CLOCK = auto()  # it does nothing in lockstep
    NEEDS_PACKETS = auto()  # it does nothing under the `rounds` engine


class Fault(Section):
    kind: str
    start: Annotated[int, Field(ge=0)] = 0
    stop: Count | None = None
    every: Count | None = None

    traits: ClassVar[Trait] = Trait(0)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"stop ({self.stop}) must come after start ({self.start})")
        if self.every is None:
            return self
        if self.stop is None:
            raise ValueError("every repeats the span from start to stop, so it needs a stop")
        if self.every < (length := self.stop - self.start):
            raise ValueError(
                f"every ({self.every}) counts from one start to the next, so it must be at least "
                f"the span's {length} rounds"
            )
        return self

    @property
    def when(self) -> When:
        return When(self.start, self.stop, self.every)

    def active(self, t: int) -> bool:
        return self.when.active(t)

    def breaks_sums(self) -> bool:
        return Trait.LOSES_SUMS in self.traits or (not self.stop and Trait.HOLDS_UP in self.traits)

    @property
    def deceives(self) -> bool:
        """Whether its nodes lie with plausible numbers, and so are not scored."""
        return False

    def absence(self, site: FaultSite) -> Activity | None:
        """When it has a node that it touches offline, with a goodbye."""
        return self.when if Trait.SAYS_GOODBYE in self.traits else None

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        """Write into `condition` what it does to a node while it is active."""

    def leap_seconds(self) -> float:
        """How far the node's clock jumps when the fault starts."""
        return 0.0

    def flaw(self, facts: ScenarioFacts) -> str | None:
        """Why it cannot happen in such a scenario, if it cannot."""
        return None

    def named_nodes(self) -> Iterator[str]:
        return iter(())

    def touches(self, node: str) -> bool:
        """Whether this node is where the fault takes effect. For a link, that is its receiver."""
        return True

    def idle_keys(self) -> set[str]:
        """Those that have no effect on this fault, such as a jitter that is left at 0."""
        fields = type(self).model_fields
        return {key for key, value in self if not value and value == fields[key].default}

    def describe(self) -> str:
        left_out = {"kind", "start", "stop", "every", *self.idle_keys()}
        words = [self.kind]
        for key, value in self:
            if key not in left_out:
                words.append(f"{key}={getattr(value, '__name__', value)}".replace("'", ""))
        return " ".join(words)


class LinkFault(Fault):
    links: list[Edge] | None = None

    def striker(self, site: FaultSite) -> Strike:
        """What it does to each message of one link."""
        raise NotImplementedError

    def named_nodes(self) -> Iterator[str]:
        return (node for link in self.links or () for node in link)

    def touches(self, node: str) -> bool:
        return self.links is None or any(target == node for _, target in self.links)

    def covers(self, link: Link) -> bool:
        return self.links is None or list(link) in self.links


class NodeFault(Fault):
    nodes: Annotated[list[Name], Field(min_length=1)] | None = None

    def named_nodes(self) -> Iterator[str]:
        return iter(self.nodes or ())

    def touches(self, node: str) -> bool:
        return self.nodes is None or node in self.nodes
