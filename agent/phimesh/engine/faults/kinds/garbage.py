from dataclasses import replace
from typing import Literal

import numpy as np

from phimesh.engine.core.draws import generator
from phimesh.engine.core.messages import State
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, Strike, Trait
from phimesh.engine.field_types import Probability


class Garbage(LinkFault):
    """A message that cannot be read arrives beside the real one."""

    kind: Literal["garbage"]
    probability: Probability
    traits = Trait.REFUSED

    def striker(self, site: FaultSite) -> Strike:
        draws = site.uniforms()

        def strike(message: State, fate: Fate) -> None:
            if draws[message.round] < self.probability:
                fate.junk = _junk(message, site)

        return strike


def _junk(message: State, site: FaultSite) -> bytes:
    rng = generator(site.ground.seed, "garbage", site.place, message.round)
    codec = site.ground.codec
    whole = codec.encode(message)
    match rng.integers(6):
        case 0:
            return rng.bytes(int(rng.integers(64)))
        case 1:
            return whole[: rng.integers(len(whole))]
        case 2:
            return whole.replace(b"\xa1v\x01", b"\xa1v\x63", 1)
        case 3:
            return codec.encode(replace(message, x=np.append(message.x, 0.0)))
        case 4:
            return codec.encode(replace(message, x=message.x * np.nan))
        case _:
            return whole.ljust(codec.max_bytes + 1)
