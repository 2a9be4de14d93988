"""`beamctl safe --direct`, with the broker gone."""

import errno
import json
import signal
import subprocess
from pathlib import Path

import pytest

from beamctl import InputError
from beamctl.runtime.direct import safe_directly
from tests import shims
from tests.rigs import is_safe, write_profile
from tests.tools import command, freeze, run, until


@pytest.fixture
def loud(bench):
    bench.client.select("left")
    bench.broker.stop()
    return bench


def direct(bench):
    return "safe", "--direct", "--station", bench.station, "--json"


@pytest.mark.parametrize("daemon", ["runs", "is gone", "has a full disk"])
def test_the_array_goes_safe_and_a_restart_keeps_it_so(lab, loud, daemon):
    if daemon == "is gone":
        loud.daemon.stop(signal.SIGKILL)
    elif daemon == "has a full disk":
        lab.restart(loud, shim=shims.FULL_DISK)
    write_profile(lab.folder, beams__left__kind="misspelt")
    done = run(*direct(loud))
    assert done.returncode == 0 and json.loads(done.stdout)["ok"] and is_safe(loud)
    assert not list(loud.folder.glob("*.safe-*"))
    write_profile(lab.folder)
    loud.boards["rear"].reset(), loud.boards["front"].reset()
    lab.restart(loud)
    assert is_safe(loud)


def test_a_board_out_of_reach_is_named_and_the_others_go_safe(loud):
    loud.daemon.stop()
    loud.boards["rear"].unplug()
    done = run(*direct(loud))
    assert done.returncode == 1 and 'board "rear"' in done.stderr and is_safe(loud)


def test_it_takes_over_from_a_daemon_that_dies(loud):
    freeze(loud.daemon.process)
    with subprocess.Popen(command(*direct(loud))) as safe:
        until(lambda: list(loud.folder.glob("*.safe-*")))
        loud.daemon.stop(signal.SIGKILL)
    assert safe.returncode == 0 and is_safe(loud)


def test_a_request_that_nobody_took_is_obeyed_by_the_next_daemon(loud):
    loud.daemon.stop()
    (loud.folder / "lab1.safe-0123").touch()
    loud.daemon.start()
    assert is_safe(loud)


def test_a_user_who_may_not_write_the_state_folder_is_refused(loud, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    loud.daemon.stop()
    monkeypatch.setattr(Path, "touch", denied)
    with pytest.raises(InputError, match="for users who may write"):
        safe_directly(loud.station, hold=False, by_broker=lambda: None)
    assert not is_safe(loud)


def test_it_needs_the_station_and_no_address():
    done = run("safe", "--direct", "--id", "lab1")
    assert done.returncode == 2 and "--station FILE" in done.stderr
