from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phimesh.engine.core.messages import State
from phimesh.engine.core.network import Link
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, Strike, Trait
from phimesh.engine.field_types import Name


class Partition(LinkFault):
    """Nodes in no group form one more. With `one_way`, only links to a later group are cut."""

    kind: Literal["partition"]
    groups: Annotated[list[list[Name]], Field(min_length=1)]
    one_way: bool = False
    traits = Trait.LOSES_MESSAGES | Trait.HOLDS_UP

    @model_validator(mode="after")
    def _disjoint(self) -> Self:
        members = [node for group in self.groups for node in group]
        if len(set(members)) < len(members):
            raise ValueError("a node may be in one of the groups only")
        return self

    def named_nodes(self) -> Iterator[str]:
        yield from super().named_nodes()
        yield from (node for group in self.groups for node in group)

    def covers(self, link: Link) -> bool:
        source, target = (
            next((k for k, group in enumerate(self.groups) if node in group), len(self.groups))
            for node in link
        )
        return super().covers(link) and (source < target if self.one_way else source != target)

    def striker(self, site: FaultSite) -> Strike:
        def strike(message: State, fate: Fate) -> None:
            fate.lost = True

        return strike
