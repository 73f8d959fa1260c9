"""Where the live page is served, who may give orders on it, and what it shows behind the map."""

import ipaddress
import math
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from phimesh.engine.errors import InputError

MAX_PLAN_BYTES = 20 * 2**20
_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}


@dataclass(frozen=True)
class FloorPlan:
    """An image, and the left, bottom, right and top of what it shows. By default that is Ω."""

    content: bytes = field(repr=False)
    media_type: str
    extent: tuple[float, ...] | None

    @classmethod
    def read(cls, path: Path, extent: str | None) -> "FloorPlan":
        with path.open("rb") as file:
            content = file.read(MAX_PLAN_BYTES + 1)
        if len(content) > MAX_PLAN_BYTES:
            raise InputError(f"{path}: is over {MAX_PLAN_BYTES // 2**20} MiB. Scale it down.")
        kinds = [kind for start, kind in _SIGNATURES.items() if content.startswith(start)]
        if not kinds and b"<svg" not in content[:65_536]:
            raise InputError(f"{path}: is not an image. Give a PNG, JPEG, WebP or SVG file.")
        return cls(content, kinds[0] if kinds else "image/svg+xml", _extent(extent))


def _extent(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        left, bottom, right, top = map(float, text.split(","))
        if 0 < right - left < math.inf and 0 < top - bottom < math.inf:
            return left, bottom, right, top
    except ValueError:
        pass
    raise InputError(
        f"--web-plan-extent: {text!r} is not a rectangle. Write the image's left, bottom, right "
        "and top, as in 0,0,6,5."
    )


@dataclass(frozen=True)
class PageSettings:
    """`url` is where browsers reach the page, if a container or a proxy stands between."""

    port: int
    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    url: str | None = None
    grafana_url: str | None = None
    plan: FloorPlan | None = None
    proxy: str | None = None
    """The one address that is answered, if that of a proxy which logs users in itself."""

    def __post_init__(self) -> None:
        for option, url in (("--web-url", self.url), ("--grafana-url", self.grafana_url)):
            if url is not None and not _is_web_address(url):
                raise InputError(f"{option}: {url!r} is not an address. Write http://host:port.")
        if self.token is not None and not (self.token and all("!" <= c <= "~" for c in self.token)):
            raise InputError("--web-token: use ASCII letters, digits and punctuation, no spaces.")
        if self.proxy is not None and not _is_ip_address(self.proxy):
            raise InputError(f"--web-proxy: {self.proxy!r} is not an address such as 172.30.32.2.")


def _is_ip_address(text: str) -> bool:
    """In its usual spelling, which is how a peer's is given."""
    try:
        return str(ipaddress.ip_address(text)) == text
    except ValueError:
        return False


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
