"""Who may see the page and give orders.

Any site that the user visits can make the browser send requests to 127.0.0.1. Such a request
names that site in `Origin`, or, if the site has pointed its own name at 127.0.0.1, in `Host`.
"""

import json
import secrets
import socket
from urllib.parse import urlsplit

from aiohttp import web

from phimesh.deploy.page.settings import PageSettings, is_loopback

HEADERS = {
    # Not in a frame either, where another site could trick the user into a click.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def refusal(kind: type[web.HTTPError], why: str, **headers: str) -> web.HTTPError:
    return kind(text=json.dumps({"error": why}), content_type="application/json", headers=headers)


class Guard:
    """Raises the HTTP error that a request deserves."""

    def __init__(self, settings: PageSettings) -> None:
        self._token = settings.token
        self._names = {"localhost", "127.0.0.1", "::1", settings.host.lower()}
        if not is_loopback(settings.host):
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        self._public = urlsplit(settings.url or "")

    def check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "").lower()
        if not self._is_own(host, request):
            why = "This page is not served under that name. To allow it, give it as --web-url."
            raise refusal(web.HTTPMisdirectedRequest, why)
        if request.method in ("GET", "HEAD"):
            return
        own = [None, f"http://{host}"]
        if self._public.netloc:
            own.append(f"{self._public.scheme}://{self._public.netloc.lower()}")
        if request.headers.get("Origin") not in own:
            raise refusal(web.HTTPForbidden, "Orders from another site are refused.")
        if self._token is not None and not self._carries(request, self._token):
            why = "An order needs this page's token, as `Authorization: Bearer TOKEN`."
            raise refusal(web.HTTPUnauthorized, why, **{"WWW-Authenticate": "Bearer"})

    def _is_own(self, host: str, request: web.Request) -> bool:
        """The port is not compared, since a tunnel or a container changes it."""
        try:
            parts = urlsplit(f"//{host}")
        except ValueError:
            return False
        arrived_at = (request.get_extra_info("sockname") or [""])[0]
        own = {*self._names, arrived_at, self._public.hostname} - {None}
        return parts.hostname in own and parts.netloc == host and "@" not in host

    @staticmethod
    def _carries(request: web.Request, token: str) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = given.strip().encode(errors="replace")
        return scheme.lower() == "bearer" and secrets.compare_digest(offered, token.encode())
