"""A plant's own topics and messages. docs/plants.md describes them."""

from typing import Annotated

from pydantic import Field

from phimesh.engine.wire.state import MAX_ROUND
from phimesh.engine.wire.status import Message

# The last level of a node's topics: to the model, from the model, and to whoever watches.
SETTING = "setting"
READING = "reading"
APPLIED = "applied"

RoundNumber = Annotated[int, Field(ge=0, lt=MAX_ROUND)]


class ToModel(Message):
    """With no round, the node is down."""

    round: RoundNumber | None = None
    settings: list[float] = Field(default_factory=list)


class FromModel(Message):
    round: RoundNumber
    reading: float | None = None


class Applied(Message):
    round: RoundNumber
    settings: list[float]
    cost: float | None = None
