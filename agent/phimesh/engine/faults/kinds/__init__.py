"""The kinds of fault. Each is one module, with its keys and its effect, and one entry below."""

from typing import Annotated, TypeAlias, get_args

from pydantic import Field

from phimesh.engine.faults.base import Fault as Fault
from phimesh.engine.faults.base import LinkFault as LinkFault
from phimesh.engine.faults.base import Trait as Trait
from phimesh.engine.faults.kinds.broker import BrokerOutage as BrokerOutage
from phimesh.engine.faults.kinds.clock import ClockSkew as ClockSkew
from phimesh.engine.faults.kinds.crash import Crash as Crash
from phimesh.engine.faults.kinds.delay import Delay as Delay
from phimesh.engine.faults.kinds.duplicate import Duplicate as Duplicate
from phimesh.engine.faults.kinds.freeze import Freeze as Freeze
from phimesh.engine.faults.kinds.garbage import Garbage as Garbage
from phimesh.engine.faults.kinds.join import Join as Join
from phimesh.engine.faults.kinds.lie import Lie as Lie
from phimesh.engine.faults.kinds.loss import Loss as Loss
from phimesh.engine.faults.kinds.noise import LinkNoise as LinkNoise
from phimesh.engine.faults.kinds.partition import Partition as Partition
from phimesh.engine.faults.kinds.pause import Pause as Pause
from phimesh.engine.faults.kinds.python import UserFault as UserFault
from phimesh.engine.faults.kinds.sensor import Sensor as Sensor
from phimesh.engine.faults.kinds.uplink import SlowUplink as SlowUplink

_OnLinks: TypeAlias = Loss | Delay | Duplicate | Garbage | LinkNoise | Partition
_OnNodes: TypeAlias = Crash | Pause | Freeze | Join | Lie | ClockSkew | Sensor | SlowUplink
_Kinds: TypeAlias = _OnLinks | _OnNodes | BrokerOutage | UserFault
AnyFault: TypeAlias = Annotated[_Kinds, Field(discriminator="kind")]
BY_KIND: dict[str, type[Fault]] = {
    get_args(kind.model_fields["kind"].annotation)[0]: kind for kind in get_args(_Kinds)
}
KINDS = tuple(BY_KIND)
