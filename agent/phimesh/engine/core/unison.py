"""All the nodes of a method as one, where they would all hold the same state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round


class Unison(ABC):
    """A method names a subclass as its `unison`, to be simulated faster.

    It is used only where every node hears every other in each round, and it must give what the
    nodes would give one by one. A round is `relay`, perhaps `estimates`, and then `update`.
    """

    def __init__(self, setting: Setting, rounds: Sequence[Round]) -> None:
        self.setting = setting
        self.rounds = rounds
        """Each node's present round."""
        self.x: Array = setting.start.copy()
        """The decision that all the nodes share."""

    @classmethod
    def suits(cls, setting: Setting) -> bool:
        return True

    def relay(self) -> Sequence[bytes | None]:
        """What each node's message would carry as it is. It is only counted."""
        return [None] * len(self.rounds)

    def estimates(self) -> Sequence[Decision]:
        """What each node reports of this round. Asked only of a method that `tracks`."""
        return ()

    @abstractmethod
    def update(self) -> None:
        """Set `self.x`, now that every node has heard all the others."""
