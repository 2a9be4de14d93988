"""How to reach a broker."""

import ssl
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
