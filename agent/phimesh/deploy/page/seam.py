"""The seam `page`: what an application adds to the live page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.settings import PageSettings
from phimesh.engine.applications import asked_for, at_seam
from phimesh.engine.wire.status import Order


@dataclass(frozen=True)
class OrderKind:
    """`POST /api/<route>` gives one, and `DELETE /api/<route>[/<which>]` takes it back.

    Both functions may raise `InputError`.
    """

    noun: str
    example: str
    give: Callable[[dict[str, Any]], Order]
    take_back: Callable[[str | None], Order]


class PagePart:
    """The methods are called in their order here, on the thread that writes the record."""

    name: str
    static: Path
    """Served under `name`. It holds part.html, part.css and part.js; see static/parts.js."""
    orders: Mapping[str, OrderKind] = {}
    """By their routes."""

    def fields(self) -> dict[str, Any]:
        """For `/api/state`. They take the place of the page's own fields of the same names."""
        return {}

    def sample(self) -> dict[str, Any]:
        """For the history, in the same way."""
        return {}


class PageSeam(Protocol):
    def part(self, watched: Watched, settings: PageSettings) -> PagePart: ...


def parts_for(watched: Watched, settings: PageSettings) -> list[PagePart]:
    flags = ["web_plan"] if settings.plan else []
    seams: list[PageSeam] = at_seam("page", asked_for(watched.record.scenario.raw.keys, flags))
    return [seam.part(watched, settings) for seam in seams]
