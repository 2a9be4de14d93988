import errno
import os

import pytest

from beamctl.errors import InputError
from beamctl.storage.atomic import write_atomically


def test_new_content_is_on_disk_before_it_takes_the_name(tmp_path, monkeypatch):
    """A power cut at either sync finds a whole file."""
    path, seen = tmp_path / "state.json", []
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(path.read_text()))
    write_atomically(path, "new")
    assert seen == ["old", "new"]


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "state.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
