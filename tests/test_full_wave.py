import re
import subprocess
import sys

import pytest

from tests.tools import ROOT, tool


def test_nec2c_confirms_the_beams_computed_from_its_own_patterns(tmp_path):
    tool("nec2c")
    words = [sys.executable, ROOT / "examples/nec2c/solve.py", tmp_path]
    done = subprocess.run(words, capture_output=True, text=True)
    margins = re.findall(r"margin (\S+) dB, in nec2c (\S+) dB, mask holds", done.stdout)
    assert len(margins) == 2 and not done.stderr, done.stdout + done.stderr
    for predicted, solved in margins:
        assert float(solved) == pytest.approx(float(predicted), abs=0.2)
