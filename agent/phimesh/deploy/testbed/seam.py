"""The seam `testbed`: what an application adds to a testbed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from phimesh.engine.applications import asked_for, at_seam
from phimesh.engine.scenario.model import BuiltScenario

Rules = Sequence[str]
"""What a user may do on a locked broker. Each is `read`, `write`, `readwrite` or `deny`, a space,
and a topic filter."""


@dataclass(frozen=True)
class Additions:
    nodes: Mapping[str, Rules] = field(default_factory=dict)
    """For each node."""
    watchers: Rules = ()
    """For the monitor and the operator."""
    users: Mapping[str, Rules] = field(default_factory=dict)
    """For any other user, which is made if it is new."""
    services: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Further containers, each with its subcommand of `phimesh` and its flags. It is given the
    scenario and the broker as an agent is, and logs in as the user of its name."""


class TestbedSeam(Protocol):
    def additions(self, scenario: BuiltScenario) -> Additions: ...


def additions_for(scenario: BuiltScenario, flags: Collection[str]) -> list[Additions]:
    """`flags` are the agents'."""
    seams: list[TestbedSeam] = at_seam("testbed", asked_for(scenario.raw.keys, flags))
    return [seam.additions(scenario) for seam in seams]
