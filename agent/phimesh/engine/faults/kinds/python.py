import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from phimesh.engine.core.draws import generator
from phimesh.engine.core.messages import State
from phimesh.engine.core.network import Link
from phimesh.engine.core.user_code import place_of
from phimesh.engine.errors import InputError, describe
from phimesh.engine.faults.base import (
    Activity,
    Fate,
    FaultSite,
    LinkFault,
    ScenarioFacts,
    Strike,
    Trait,
)
from phimesh.engine.faults.kinds.delay import MAX_DELAY_ROUNDS, Delay
from phimesh.engine.faults.kinds.loss import Loss
from phimesh.engine.faults.kinds.pause import Pause
from phimesh.engine.faults.when import When
from phimesh.engine.field_types import Code, Name
from phimesh.engine.inputs.code import resolve

# `asleep` tells of one round at a time, so it is asked this far ahead for the next change.
LOOK_AHEAD_ROUNDS = 256


class UserFault(LinkFault):
    """`link` decides each message's fate, and `asleep` pauses nodes.

    Each call's `rng` depends on the seed, the place and the round alone, so every process that
    asks gets the same answer.
    """

    kind: Literal["python"]
    link: Code | None = None
    asleep: Code | None = None
    nodes: Annotated[list[Name], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_code(self) -> Self:
        if self.link is None and self.asleep is None:
            raise ValueError('a python fault needs link or asleep, as in link = "radio.py:link"')
        if self.link is None and self.links is not None:
            raise ValueError("links says where `link` acts. For `asleep`, use nodes")
        if self.asleep is None and self.nodes is not None:
            raise ValueError("nodes says where `asleep` acts. For `link`, use links")
        return self

    @property
    def traits(self) -> Trait:  # type: ignore[override]
        traits = Trait(0)
        if self.link is not None:
            traits |= Loss.traits | Delay.traits
        if self.asleep is not None:
            traits |= Pause.traits
        return traits

    def breaks_sums(self) -> bool:
        """It may end at any time, and nothing tells whether it does."""
        return False

    def flaw(self, facts: ScenarioFacts) -> str | None:
        if facts.injected:
            return "an order may not name code to run. Put this fault in the scenario."
        try:
            for key, code in (("link", self.link), ("asleep", self.asleep)):
                if code is not None:
                    resolve(code, key, facts.folder)
        except InputError as error:
            return str(error)
        return None

    def named_nodes(self) -> Iterator[str]:
        yield from super().named_nodes()
        yield from self.nodes or ()

    def touches(self, node: str) -> bool:
        return self._may_sleep(node) or (self.link is not None and super().touches(node))

    def _may_sleep(self, node: object) -> bool:
        return self.asleep is not None and (self.nodes is None or node in self.nodes)

    def covers(self, link: Link) -> bool:
        return self.link is not None and super().covers(link)

    def absence(self, site: FaultSite) -> Activity | None:
        if self.asleep is None or not self._may_sleep(site.place):
            return None
        return _Sleep(self.when, _Function.of(self.asleep, "asleep", site), site.ground.end)

    def striker(self, site: FaultSite) -> Strike:
        assert self.link is not None
        function = _Function.of(self.link, "link", site)

        def strike(message: State, fate: Fate) -> None:
            delay = function.ask(message.round)
            if delay is None:
                fate.lost = True
            elif _is_delay(delay):
                fate.delay += math.ceil(delay)
            else:
                wanted = f"a delay of 0 to {MAX_DELAY_ROUNDS:,} rounds, or None for a lost message"
                raise function.mistake(message.round, f"returned {delay!r:.60}", wanted)

        return strike


def _is_delay(answer: Any) -> bool:
    """True would be a delay of one round, which is unlikely to be meant."""
    is_number = isinstance(answer, Real) and not isinstance(answer, bool)
    return is_number and bool(0 <= answer <= MAX_DELAY_ROUNDS)


@dataclass(frozen=True)
class _Function:
    """A user's function, at one link or one node."""

    function: Callable[..., Any]
    key: str
    site: FaultSite

    @classmethod
    def of(cls, code: Code, key: str, site: FaultSite) -> Self:
        return cls(resolve(code, key, site.ground.folder), key, site)

    @property
    def _names(self) -> tuple[str, ...]:
        place = self.site.place
        return (place,) if isinstance(place, str) else place

    def ask(self, t: int) -> Any:
        rng = generator(self.site.ground.seed, "fault", self.site.key, self.site.place, t)
        try:
            return self.function(t, *self._names, rng)
        except Exception as error:
            raise self.mistake(t, f"raised {describe(error)}") from error

    def mistake(self, t: int, what: str, wanted: str = "") -> InputError:
        parameters = "t, sender, receiver, rng" if self.key == "link" else "t, node, rng"
        fix = f"It must return {wanted}." if wanted else f"It is called with ({parameters})."
        return InputError(
            f"faults.{self.site.key}.{self.key}: in round {t}, for {' → '.join(self._names)}, "
            f"{place_of(self.function)} {what}. {fix}"
        )


class _Sleep:
    """The function is never asked about a round outside the run, or outside the fault's span."""

    def __init__(self, when: When, function: _Function, end: float) -> None:
        self._when = when
        self._function = function
        self._end = end
        self._answer = lru_cache(2 * LOOK_AHEAD_ROUNDS)(self._ask)

    def _ask(self, t: int) -> bool:
        answer = self._function.ask(t)
        if not (isinstance(answer, int | np.bool_ | np.integer) and answer in (0, 1)):
            raise self._function.mistake(t, f"returned {answer!r:.60}", "True or False")
        return bool(answer)

    def active(self, t: int) -> bool:
        return t < self._end and self._when.active(t) and self._answer(t)

    def next_change(self, t: int) -> float:
        if t >= self._end:
            return math.inf
        if not self._when.active(t):
            return self._when.next_change(t)
        present = self.active(t)
        ahead = range(t + 1, t + LOOK_AHEAD_ROUNDS)
        return next((later for later in ahead if self.active(later) != present), ahead.stop)
