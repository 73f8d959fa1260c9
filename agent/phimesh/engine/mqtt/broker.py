"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from phimesh.engine.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """A broker's address, `mqtt://host:port` or `mqtts://host:port`, and credentials for it.

    `ca` is the certificate that signed the broker's; by default the system's are trusted. `cert`
    and `key` identify this client. Printing a `Broker` shows no secret.
    """

    url: str = field(repr=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if _address(self.url)[0] == "mqtt" and (self.ca or self.cert or self.key):
            raise InputError("--broker: certificates need an mqtts:// address. Change the scheme.")
        if self.key and not self.cert:
            raise InputError("--key: a key needs its certificate. Add --cert.")
        for option in ("ca", "cert", "key"):
            if (path := getattr(self, option)) and not Path(path).is_file():
                raise InputError(f"--{option}: there is no file {path}. Check the path.")
        if self.ca or self.cert:
            tls_context(self)

    def __str__(self) -> str:
        scheme, host, port = _address(self.url)
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _with_scheme(url: str) -> str:
    return url if "://" in url else f"mqtt://{url}"


def _address(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(_with_scheme(url))
        if parts.hostname and parts.path in ("", "/") and not (parts.query or parts.fragment):
            parts.hostname.encode("idna")  # raises on an empty or overlong label
            return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        pass
    # The address is not repeated, as it may hold a password.
    raise InputError(
        "--broker: not a broker's address. Write mqtt://host:port or mqtts://host:port."
    )


def endpoint(broker: Broker) -> tuple[str, int]:
    return _address(broker.url)[1:]


def login(broker: Broker) -> tuple[str | None, str | None]:
    parts = urlsplit(_with_scheme(broker.url))
    username, password = (
        unquote(part) if part else None for part in (parts.username, parts.password)
    )
    return broker.username or username, broker.password or password


def tls_context(broker: Broker) -> ssl.SSLContext | None:
    if _address(broker.url)[0] != "mqtts":
        return None
    try:
        context = ssl.create_default_context(cafile=broker.ca and os.fspath(broker.ca))
        # Python 3.13 turns this on, and would refuse a CA made by Mosquitto's own recipe.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if broker.cert:
            context.load_cert_chain(broker.cert, broker.key, password="")
    except OSError as error:
        raise InputError(
            f"--ca, --cert or --key: cannot be used ({error}). Give PEM files, with an unencrypted "
            "key that belongs to the certificate."
        ) from error
    return context
