"""The commands that make an array safe, and that end a hold."""

import contextlib
import threading
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.address import Address
from beamctl.cli.clients import report_switch
from beamctl.cli.console import AsJson, complain, say, say_json
from beamctl.errors import BrokerError, InputError, OfflineError, UnreachableError

if TYPE_CHECKING:
    from beamctl.protocol.bodies import MadeSafe
    from beamctl.protocol.broker import Broker

_RETRY_S = 0.2
# Safe takes milliseconds, and a new connection in the place of a silent one about a second.
_HINT_S = 2.0
_DIRECT = "On the array's own machine, `beamctl safe --direct` needs no daemon and no broker."


def safe(
    direct: Annotated[
        bool, typer.Option("--direct", help="Need no broker. Only on the array's own machine.")
    ] = False,
    hold: Annotated[
        bool, typer.Option("--hold", help="Refuse every switch until `beamctl release`.")
    ] = False,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Set every attenuator to its highest code. Without any, scatter the beam."""
    if not direct:
        name, broker = address.array(for_safe=True)
        with _hinting(name, broker):
            return report_switch(_by_broker(name, broker, hold=hold), as_json)
    if address.station is None or address != Address(address.station):
        raise InputError("--direct takes --station FILE, and no --host, --port or --id.")
    from beamctl.runtime.direct import safe_directly

    reply = safe_directly(address.station, hold=hold, by_broker=lambda: _if_served(address, hold))
    return report_switch(reply, as_json)


def release(*, address: Address, as_json: AsJson = False) -> None:
    """End a hold. The array stays safe until the next switch."""
    with address.client() as client:
        reply = client.release()
    if as_json:
        return say_json({"ok": True, **reply})
    return say("Released. The array is still safe." if reply["released"] else "There is no hold.")


@contextlib.contextmanager
def _hinting(name: str, broker: "Broker") -> Iterator[None]:
    """Safe goes on trying, since the daemon may be on its way back. Meanwhile the operator is told
    what else to do."""
    from beamctl.client.discovery import why_unknown

    def hint() -> None:
        with contextlib.suppress(BrokerError):
            cause = why_unknown(name, broker) or f"The daemon for {name} has not answered yet."
            if not timer.finished.is_set():
                complain(f"{cause} Still trying. {_DIRECT}")

    timer = threading.Timer(_HINT_S, hint)
    timer.daemon = True
    timer.start()
    try:
        yield
    except OfflineError as error:
        raise OfflineError(f"{error} {_DIRECT}") from None
    finally:
        timer.cancel()


def _by_broker(name: str, broker: "Broker", *, hold: bool) -> "MadeSafe":
    """Unlike the other commands, it waits for a broker that is restarting."""
    from beamctl.client.asynchronous import TIMEOUT_S
    from beamctl.client.blocking import Client

    give_up, has_said = time.monotonic() + TIMEOUT_S, False
    while True:
        try:
            with Client._at(name, broker, max(give_up - time.monotonic(), _RETRY_S)) as client:
                return client.safe(hold=hold)
        except BrokerError as error:
            if time.monotonic() >= give_up or getattr(error, "has_reason", False):
                raise
            if not has_said:
                complain(f"{error} Trying again. {_DIRECT}")
            has_said = True
        time.sleep(_RETRY_S)


def _if_served(address: Address, hold: bool) -> dict[str, Any] | None:
    """Safe by the broker, if that is there and a daemon answers on it."""
    from beamctl.client.discovery import is_served

    with (
        contextlib.suppress(InputError, UnreachableError),
        warnings.catch_warnings(action="ignore"),
    ):
        if is_served(*(array := address.array(for_safe=True))):
            return dict(_by_broker(*array, hold=hold))
    return None
