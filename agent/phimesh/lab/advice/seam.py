"""The seam `advice`: what an application says of a scenario that is valid.

Every hook adds nothing unless it is overridden.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

from phimesh.engine.applications import at_seam, installed
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario


class Survey(NamedTuple):
    """What only `check` says, as it takes time to find."""

    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Adviser:
    measures: ClassVar[Collection[str]] = ()
    """The figures of [expect] that only this application measures."""

    def warnings(self, scenario: BuiltScenario) -> Iterable[str]:
        """What is quick to find, so that every command says it."""
        return ()

    def flaws(self, scenario: BuiltScenario) -> Iterable[str]:
        """What `check` refuses, though a stored run that has it must still open."""
        return ()

    def facts(self, scenario: BuiltScenario) -> dict[str, str]:
        """Further lines for `check`, by their labels."""
        return {}

    def survey(self, scenario: BuiltScenario) -> Survey:
        return Survey()

    def listen(self, scenario: BuiltScenario, broker: Broker, seconds: float) -> Iterable[str]:
        """Warnings from what is heard on a broker. Only `check --broker` asks."""
        return ()

    def unknowable(self, scenario: BuiltScenario) -> Iterable[tuple[str, str]]:
        """Each figure of [expect] that no run could give, with the reason and the fix.

        It is also asked about any other scenario that limits one of its `measures`.
        """
        return ()


class AdviceSeam(Protocol):
    ADVISER: Adviser


def advisers_of(scenario: BuiltScenario) -> list[Adviser]:
    seams: list[AdviceSeam] = scenario.at_seam("advice")
    return [seam.ADVISER for seam in seams]


def adviser_who_measures(figure: str) -> Adviser | None:
    seams: list[AdviceSeam] = at_seam("advice", installed())
    return next((seam.ADVISER for seam in seams if figure in seam.ADVISER.measures), None)
