"""A program that was written against a release keeps working."""

import json
from pathlib import Path

from tests.release.interface import present

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))


def test_nothing_that_a_release_offered_has_gone(lab):
    now = present(lab)
    assert RELEASES
    for release in RELEASES:
        for kind, lines in json.loads(release.read_text()).items():
            assert sorted(set(lines) - set(now[kind])) == [], f"{release.name}: {kind}"
