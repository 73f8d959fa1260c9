"""The messages in JSON that nodes read: statuses and orders."""

from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from phimesh.engine.core.messages import Presence, Refused

MAX_JSON_BYTES = 2**20


class Message(BaseModel):
    # Unknown fields are ignored, so that later versions can add some.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    v: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


M = TypeVar("M", bound=Message)


class Will(NamedTuple):
    """What the broker publishes, at QoS 1, if a client vanishes."""

    topic: str
    payload: bytes
    retain: bool = True


class ActiveFault(BaseModel):
    id: str
    kind: str
    description: str
    start: int
    injected: bool
    keys: dict[str, Any] | None = None
    """An injected fault's keys, as a scenario would have them, without `start` and `stop`."""


class Answer(BaseModel):
    order: str
    result: Literal["taken", "unaffected", "refused"]
    why: str | None = None


class Announcement(Message):
    state: Presence
    run: int = 0
    """The incarnation: new each time the node starts with nothing remembered."""
    process: int = 0
    started: float = 0.0
    round: int = 0
    scenario: int | None = None
    lease: float | None = None
    """Seconds for which this holds unless it is published again."""
    silence: float | None = None
    """Seconds without a renewal after which the node is to be given no more φ."""
    settings: dict[str, str] = {}
    """A short hash of each key that nodes must agree on, and that `scenario` does not cover."""
    deaf: list[str] = []
    wiring: int | None = None
    """Where the network rewires: a hash of the nodes that this one's graphs are built over."""
    hears: list[str] | None = None
    """There, its in-neighbours."""
    position: list[float] | None = None
    """And there, where it stands."""
    busy: bool | None = None
    """Whether it is waiting for a value of its cost."""
    control: bool = False
    faults: list[ActiveFault] = []
    answer: Answer | None = None


class OwnAnnouncement(Announcement):
    """A node's own status, to which its attachments may add fields."""

    model_config = ConfigDict(extra="allow")


class Order(Message):
    id: Annotated[str, Field(pattern=r"^[A-Za-z][\w-]{0,31}$")]
    action: Annotated[str, Field(max_length=32)]
    """`inject`, `clear`, or one that an attachment obeys."""
    details: dict[str, object] | None = None
    """What an attachment needs to know."""
    fault: dict[str, object] | None = None
    seconds: Annotated[float, Field(gt=0, lt=1e9)] | None = None
    which: str | None = None
    """What to clear: an order's id or a kind. By default, all."""


def decode_status(payload: bytes) -> Announcement:
    """An empty payload clears a retained status, which leaves the node as good as offline."""
    return Announcement(state="offline") if not payload else decode(Announcement, payload)


def decode_order(payload: bytes) -> Order:
    return decode(Order, payload)


def decode(model: type[M], payload: bytes) -> M:
    if len(payload) > MAX_JSON_BYTES:
        raise Refused("oversized", f"a status or order of {len(payload)} bytes")
    try:
        return model.model_validate_json(payload)
    except ValidationError as error:
        raise Refused("malformed", "it is not a status or an order") from error


class Roster:
    """Each node's latest status."""

    def __init__(self) -> None:
        self.latest: dict[str, Announcement] = {}

    def admit(self, node: str, status: Announcement) -> bool:
        """Record a status, unless it is the late will of a process that has been replaced."""
        known = self.latest.get(node)
        replaced = (
            known is not None and known.state != "offline" and known.process != status.process
        )
        if replaced and status.state == "offline" and status.process:
            return False
        self.latest[node] = status
        return True

    def state(self, node: str) -> Presence | None:
        return self.latest[node].state if node in self.latest else None
