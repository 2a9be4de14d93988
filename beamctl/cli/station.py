"""Commands that work on a station's hardware."""

import logging
import os

from beamctl.cli.console import StationPath


def serve(station: StationPath) -> None:
    """Run the daemon."""
    from beamctl.config.station import load_station
    from beamctl.mqtt import daemon

    # The journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s")
    logging.getLogger("beamctl").setLevel(logging.INFO)
    daemon.serve(load_station(station))
