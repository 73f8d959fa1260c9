"""The messages under `@site` that nodes read."""

from typing import Annotated, Literal

from pydantic import Field

from phimesh.engine.wire.status import Message


class Claim(Message):
    """A node says that it speaks for the network."""

    node: str
    process: int
    term: Annotated[int, Field(ge=0)]
    sent: float
    """By the node's own clock."""
    home_assistant: bool = False


class Whereabouts(Message):
    """What the nodes read of a tag's `where`."""

    zone: str | None = None
    away: bool = False
    tentative: bool = False
    published: float = 0.0
    expires: float = 0.0


class Event(Message):
    tag: str
    event: Literal["enter", "leave"]
    zone: str
