"""How to reach a broker."""

import ssl
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal


@dataclass(frozen=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    read_login: Callable[[], tuple[str | None, ssl.SSLContext | None]] | None = None
    """Gives the password and the certificates as their files have them now."""

    def renewed(self) -> "Broker":
        if self.read_login is None:
            return self
        password, tls = self.read_login()
        return replace(self, password=password, tls=tls)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
