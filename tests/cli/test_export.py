"""Tables of codes, read back by the tools that they are for."""

import csv
import json
import subprocess

import pytest

import beamctl
from tests.rigs import EVERY, REAR, load, write_station
from tests.tools import run, tool

NAMES = ['a"b\\n */ ??/ {{ 7*7 }}', "=Ü1"]
CODES = [
    ([1, 2, 3, 4, 5, 6, 7, 8], [11, 12, 13, 14, 15, 16, 17, 63]),
    ([21, 22, 23, 24, 25, 26, 27, 28], [31, 32, 33, 34, 35, 36, 37, 38]),
]
FRONT = {"name": "fr*/nt", "attenuators": [3, 0, 1, 8, 6], "phase_shifters": [2, 7, 1, 4, 5, 0]}
# By entry: the front's attenuators and phases, and then the rear's.
BY_CHANNEL = [
    [63] * 5 + [0] * 6 + [63] * 4 + [0] * 3,
    [3, 63, 1, 8, 6, 12, 17, 11, 14, 15, 0, 7, 2, 5, 4, 63, 13, 16],
    [23, 63, 21, 28, 26, 32, 37, 31, 34, 35, 0, 27, 22, 25, 24, 38, 33, 36],
]
PROGRAM = r"""
#include <stdio.h>
#include "codes.h"
#include "codes.h"
#define ROW(table, count) for (int n = 0; n < count; n++) printf("%d ", table[beam][n]);
int main(void) {
    puts(BEAMCTL_FINGERPRINT);
    for (int beam = BEAMCTL_SAFE; beam < BEAMCTL_BEAMS; beam++) {
        puts(beamctl_names[beam]);
        ROW(beamctl_board1_attenuator_codes, BEAMCTL_BOARD1_ATTENUATOR_CHANNELS)
        ROW(beamctl_board1_phase_codes, BEAMCTL_BOARD1_PHASE_CHANNELS)
        ROW(beamctl_board2_attenuator_codes, BEAMCTL_BOARD2_ATTENUATOR_CHANNELS)
        ROW(beamctl_board2_phase_codes, BEAMCTL_BOARD2_PHASE_CHANNELS)
        puts("");
    }
}
"""
BENCH = """
module bench;
    reg [5:0] codes [0:47];
    integer n;
    initial begin
        $readmemh("codes.mem", codes);
        for (n = 0; n < 48; n = n + 1) $display("%0d", codes[n]);
    end
endmodule
"""


@pytest.fixture
def export(tmp_path):
    beams = {
        name: {"kind": "pencil", "overshoot_db": 60, "attenuator_codes": a, "phase_codes": p}
        for name, (a, p) in zip(NAMES, CODES, strict=True)
    }
    profile = load(tmp_path, beams=beams)
    beamctl.synthesize(profile).save(tmp_path / "book.json")
    write_station(tmp_path, [FRONT, REAR])

    def exported(*words):
        return run("export", "profile.toml", "book.json", *words, cwd=tmp_path, encoding="utf-8")

    exported.fingerprint = profile.fingerprint
    return exported


def output_of(folder, *commands):
    for command in commands:
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
        assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.splitlines()


def test_a_c_program_prints_the_headers_codes_in_channel_order(tmp_path, export):
    assert export("--station", "station.toml", "-o", "codes.h").returncode == 0
    (tmp_path / "main.c").write_text(PROGRAM)
    build = (
        tool("gcc"),
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        "main.c",
        "-o",
        "main",
    )
    fingerprint, *lines = output_of(tmp_path, build, [tmp_path / "main"])
    assert fingerprint == export.fingerprint and lines[::2] == ["safe", *NAMES]
    assert [list(map(int, line.split())) for line in lines[1::2]] == BY_CHANNEL


def test_icarus_verilog_reads_the_words_back(tmp_path, export):
    assert export("-o", "codes.MEM").returncode == 0
    (tmp_path / "codes.MEM").rename(tmp_path / "codes.mem")
    (tmp_path / "bench.v").write_text(BENCH)
    words = output_of(
        tmp_path, [tool("iverilog"), "-o", "bench", "bench.v"], [tool("vvp"), "bench"]
    )
    assert list(map(int, words)) == [63] * 8 + [0] * 8 + [c for a, p in CODES for c in a + p]


def test_json_and_csv_are_printed_by_board_and_channel(export):
    table = json.loads(export("--station", "station.toml", "--form", "json", "-o", "-").stdout)
    assert [(b["index"], b["name"]) for b in table["beams"]] == list(enumerate(["safe", *NAMES]))
    assert table["beams"][1]["boards"][0]["attenuator_codes"] == BY_CHANNEL[1][:5]
    rows = list(csv.DictReader(export("--station", "station.toml", "-o", "-").stdout.splitlines()))
    assert [int(row["code"]) for row in rows] == [code for row in BY_CHANNEL for code in row]
    assert rows[-1]["beam"] == "'=Ü1"


def test_a_users_template_gets_the_table_and_a_name_stays_text(tmp_path, export):
    (tmp_path / "t.j2").write_text("{% for beam in beams %}{{ beam.name }}|{% endfor %}\n")
    assert export("--template", "t.j2", "-o", "-").stdout.strip() == f"safe|{NAMES[0]}|{NAMES[1]}|"


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("\n{{ profile.__class__ }}", "t.j2: line 2: access to attribute '__class__'"),
        ("{% include 'profile.toml' %}", "it cannot read other files"),
        ("{{ beams.clear() }}", "is unsafe"),
        ("\n\n{{ beems }}", "line 3: 'beems' is undefined"),
        ("{% for %}", "t.j2: line 1: "),
    ],
)
def test_a_template_reaches_nothing_but_the_table(tmp_path, export, template, message):
    (tmp_path / "t.j2").write_text(template)
    (tmp_path / "out.txt").write_text("kept")
    done = export("--template", "t.j2", "-o", "out.txt")
    assert done.returncode == 2 and message in done.stderr
    assert (tmp_path / "out.txt").read_text() == "kept"


def test_another_arrays_station_and_a_study_are_refused(tmp_path, export):
    (other := tmp_path / "other").mkdir()
    load(other, array__frequency_hz=5e9)
    station = write_station(other, [{"name": "all", "attenuators": EVERY, "phase_shifters": EVERY}])
    assert "describes another array" in export("--station", station, "-o", "codes.h").stderr
    profile = beamctl.load_profile(tmp_path / "profile.toml")
    beamctl.synthesize(profile, quantized=False).save(tmp_path / "book.json")
    assert "unquantized study" in export("-o", "codes.h").stderr
    assert not (tmp_path / "codes.h").exists()
