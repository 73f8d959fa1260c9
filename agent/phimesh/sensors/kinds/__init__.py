"""The kinds of real sensor. A kind is one file, and its place in `AnySensorsSpec`."""

from typing import TypeAlias

from phimesh.sensors.kinds.base import PlacedSpec, SensorsSpec
from phimesh.sensors.kinds.linear import LinearSpec
from phimesh.sensors.kinds.misfit import MisfitSpec
from phimesh.sensors.kinds.ranges import RangesSpec
from phimesh.sensors.kinds.rssi import RssiSpec

__all__ = ["AnySensorsSpec", "PlacedSpec", "SensorsSpec"]

AnySensorsSpec: TypeAlias = RangesSpec | RssiSpec | LinearSpec | MisfitSpec
