"""Who may use the panel. Any page in a user's browser can send requests to loopback."""

import ipaddress
import secrets
from collections.abc import Iterable
from urllib.parse import urlsplit

from fastapi import Request

from beamctl.errors import RefusedError

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, token: str | None, hosts: Iterable[str]) -> None:
        self._token, self._hosts = token, {host.lower() for host in hosts}

    def check(self, request: Request) -> None:
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        # A foreign name that resolves to this machine is how a page gets past the origin rule.
        if not self._is_own(host, request.scope["server"][0]):
            raise RefusedError("foreign_host", "This host name is not allowed. See --allow-host.")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise RefusedError("foreign_origin", "Requests from other sites are refused.")
        # The page and its files hold nothing about the array, and ask for the token themselves.
        if self._token is not None and request.scope["path"].startswith("/api"):
            given = request.headers.get("authorization", "").encode("latin-1")
            if not secrets.compare_digest(given, f"Bearer {self._token}".encode()):
                raise RefusedError("no_token", "This panel needs its token.")

    def _is_own(self, host: str, reached_at: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return "@" not in host and (is_loopback(name) or name in {reached_at, *self._hosts})
