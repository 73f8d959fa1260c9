"""The kinds of fault. Each is one module, with its keys and its effect, and one entry below."""

from typing import Annotated, TypeAlias, get_args

from pydantic import Field

from phimesh.faults.base import Fault as Fault
from phimesh.faults.base import LinkFault as LinkFault
from phimesh.faults.base import Trait as Trait
from phimesh.faults.kinds.broker import BrokerOutage as BrokerOutage
from phimesh.faults.kinds.clock import ClockSkew as ClockSkew
from phimesh.faults.kinds.crash import Crash as Crash
from phimesh.faults.kinds.delay import Delay as Delay
from phimesh.faults.kinds.duplicate import Duplicate as Duplicate
from phimesh.faults.kinds.freeze import Freeze as Freeze
from phimesh.faults.kinds.garbage import Garbage as Garbage
from phimesh.faults.kinds.join import Join as Join
from phimesh.faults.kinds.lie import Lie as Lie
from phimesh.faults.kinds.loss import Loss as Loss
from phimesh.faults.kinds.noise import LinkNoise as LinkNoise
from phimesh.faults.kinds.partition import Partition as Partition
from phimesh.faults.kinds.pause import Pause as Pause
from phimesh.faults.kinds.sensor import Sensor as Sensor
from phimesh.faults.kinds.uplink import Uplink as Uplink

_OnLinks: TypeAlias = Loss | Delay | Duplicate | Garbage | LinkNoise | Partition
_OnNodes: TypeAlias = Crash | Pause | Freeze | Join | Lie | ClockSkew | Sensor | Uplink
_Kinds: TypeAlias = _OnLinks | _OnNodes | BrokerOutage
AnyFault: TypeAlias = Annotated[_Kinds, Field(discriminator="kind")]
BY_KIND: dict[str, type[Fault]] = {
    get_args(kind.model_fields["kind"].annotation)[0]: kind for kind in get_args(_Kinds)
}
KINDS = tuple(BY_KIND)
