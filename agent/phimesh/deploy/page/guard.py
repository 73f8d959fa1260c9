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

READING = "GET", "HEAD"
OTHER_SITE = "Orders from another site are refused."


def response_headers(settings: PageSettings) -> dict[str, str]:
    # In a frame, another site could trick the user into a click. A proxy's own pages may frame it.
    framers = "'none'" if settings.proxy is None else "'self'"
    policy = f"default-src 'self'; base-uri 'none'; frame-ancestors {framers}"
    return {
        "Content-Security-Policy": policy,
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
        self._proxy = settings.proxy
        self._names = {"localhost", "127.0.0.1", "::1", settings.host.lower()}
        if not is_loopback(settings.host):
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        self._public = urlsplit(settings.url or "")

    def check(self, request: web.Request) -> None:
        if self._proxy is None:
            self._check_direct(request)
        else:
            self._check_proxied(request)
        if request.method in READING or self._token is None:
            return
        if not self._carries(request, self._token):
            why = "An order needs this page's token, as `Authorization: Bearer TOKEN`."
            raise refusal(web.HTTPUnauthorized, why, **{"WWW-Authenticate": "Bearer"})

    def _check_proxied(self, request: web.Request) -> None:
        """The proxy has logged the user in, under a name that only it knows."""
        if request.remote != self._proxy:
            raise refusal(web.HTTPForbidden, "This page is served only through its proxy.")
        if request.method in READING:
            return
        # Browsers send Sec-Fetch-Site only to https and to localhost.
        if "Sec-Fetch-Site" in request.headers:
            own = request.headers["Sec-Fetch-Site"] == "same-origin"
        else:
            hosts = (request.headers.get(name) for name in ("Host", "X-Forwarded-Host"))
            origins = [f"http://{host}" for host in hosts if host]
            own = request.headers.get("Origin") in (None, *origins)
        if not own:
            raise refusal(web.HTTPForbidden, OTHER_SITE)

    def _check_direct(self, request: web.Request) -> None:
        host = request.headers.get("Host", "").lower()
        if not self._is_own(host, request):
            why = "This page is not served under that name. To allow it, give it as --web-url."
            raise refusal(web.HTTPMisdirectedRequest, why)
        if request.method in READING:
            return
        own = [None, f"http://{host}"]
        if self._public.netloc:
            own.append(f"{self._public.scheme}://{self._public.netloc.lower()}")
        if request.headers.get("Origin") not in own:
            raise refusal(web.HTTPForbidden, OTHER_SITE)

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
