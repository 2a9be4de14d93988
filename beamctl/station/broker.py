"""From a station's `[mqtt]` table to its broker, with the password and certificates."""

import os
import ssl
import warnings
from functools import partial
from pathlib import Path

from beamctl.errors import BeamctlWarning, InputError
from beamctl.protocol.broker import Broker
from beamctl.station.schema import BrokerAddress, MqttTable, StationFile
from beamctl.storage.schema import beside, load_part_of_toml, load_toml
from beamctl.storage.text import MIB, read_text


def broker_for(owner: Path, table: MqttTable) -> Broker:
    password, context = _read_login(owner, table)
    port = table.port or (8883 if context else 1883)
    again = partial(_read_login, owner.absolute(), table) if password or context else None
    return Broker(table.host, port, table.username, password, context, table.protocol, again)


def _read_login(owner: Path, table: MqttTable) -> tuple[str | None, ssl.SSLContext | None]:
    """Reads the password and certificates that `table` names, relative to the file `owner`."""

    def path(name: str) -> Path:
        # systemd hands secrets over in a folder that only it can name.
        variable = "$CREDENTIALS_DIRECTORY"
        return beside(owner, name.replace(variable, os.environ.get(variable[1:], variable)))

    password, context = None, None
    if table.password_file is not None:
        password = read_text(path(table.password_file), MIB).split("\n")[0]
        if "\ufffd" in password:
            raise InputError(
                f"{path(table.password_file)}: is in a legacy code page. Save it as UTF-8."
            )
    if (tls := table.tls) is not None:
        key = "ca_file"
        try:
            context = ssl.create_default_context(cafile=path(tls.ca_file) if tls.ca_file else None)
            key = "cert_file or key_file"
            if tls.cert_file:
                # An empty passphrase fails at once, where none would prompt and hang.
                context.load_cert_chain(
                    path(tls.cert_file), path(tls.key_file or tls.cert_file), ""
                )
        except OSError as error:
            cause = (
                "not PEM, encrypted, or no pair"
                if isinstance(error, ssl.SSLError)
                else error.strerror
            )
            raise InputError(f"{owner}: mqtt.tls: {key} cannot be used: {cause}.") from None
    return password, context


def address_of(station: Path) -> tuple[str, Broker]:
    """A station's id and broker. Its profile is not read, so a broken one cannot block `safe`."""
    file = load_toml(station, StationFile)
    return file.id, broker_for(station, file.mqtt)


def address_for_safe(station: Path) -> tuple[str, Broker]:
    """The same from a station that has a fault elsewhere, as one in the middle of an edit has."""
    try:
        return address_of(station)
    except InputError as error:
        try:
            file = load_part_of_toml(station, BrokerAddress)
        except InputError:
            raise error from None
        broker = broker_for(station, file.mqtt)
        warnings.warn(str(error), BeamctlWarning, stacklevel=1)
        return file.id, broker
