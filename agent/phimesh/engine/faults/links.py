"""One link's faults. They act at the receiver, on a message that has really arrived."""

from collections.abc import Mapping

from phimesh.engine.core.draws import uniforms
from phimesh.engine.core.messages import State
from phimesh.engine.core.network import Link
from phimesh.engine.faults.base import Fate, Fault, FaultGround, LinkFault, Strike


class Channel:
    """Decides each message's fate. The draws depend on the seed, the link and the round alone."""

    def __init__(self, link: Link, delivery: float, ground: FaultGround) -> None:
        self._link = link
        self._delivery = delivery
        self._ground = ground
        self._radio = uniforms(ground.seed, ("delivery", link))
        self._strikes: dict[str, tuple[Fault, Strike]] = {}
        self.clear = delivery >= 1
        """Whether every message gets through untouched."""

    def expose(self, faults: Mapping[str, Fault]) -> None:
        """Set the faults that are active. One that stays keeps its state, such as a burst."""
        before = self._strikes
        self._strikes = {}
        for key, fault in faults.items():
            if key in before and before[key][0] is fault:
                self._strikes[key] = before[key]
            elif isinstance(fault, LinkFault) and fault.covers(self._link):
                site = self._ground.site(key, self._link)
                self._strikes[key] = fault, fault.striker(site)
        self.clear = self._delivery >= 1 and not self._strikes

    def carry(self, message: State) -> Fate:
        fate = Fate(self._delivery < 1 and bool(self._radio[message.round] >= self._delivery))
        for _, strike in self._strikes.values():
            strike(message, fate)
        return fate
