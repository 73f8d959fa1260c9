"""The kinds of real sensor. A kind is one file, with its model and its keys."""

from typing import TypeAlias, get_args

from phimesh.locate.sensors.kinds.base import PlacedSpec, SensorsSpec
from phimesh.locate.sensors.kinds.linear import LinearSpec
from phimesh.locate.sensors.kinds.misfit import MisfitSpec
from phimesh.locate.sensors.kinds.ranges import RangesSpec
from phimesh.locate.sensors.kinds.rssi import RssiSpec

__all__ = ["KINDS", "AnySensorsSpec", "PlacedSpec", "SensorsSpec"]

AnySensorsSpec: TypeAlias = RangesSpec | RssiSpec | LinearSpec | MisfitSpec
KINDS: dict[str, type[SensorsSpec]] = {
    get_args(kind.model_fields["kind"].annotation)[0]: kind for kind in get_args(AnySensorsSpec)
}
