"""A full-wave check: python solve.py FOLDER

nec2c solves the array port by port, and beamctl computes codes from that output. nec2c then
drives all ports with those codes, and its pattern is judged here, without beamctl.
"""

import cmath
import math
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import beamctl

PROFILE = Path(__file__).with_name("profile.toml")
SETTINGS = tomllib.loads(PROFILE.read_text())
GEOMETRY, (LEFT_DEG, RIGHT_DEG) = (SETTINGS["array"][k] for k in ("geometry", "azimuth_range_deg"))
PORTS = range(1, GEOMETRY["columns"] + 1)
SEGMENTS, FEED = 11, 6


def solve(output: Path, volts: dict[int, complex], step_deg: float) -> None:
    """The wavelength is 1 m. Every port has 50 Ω in series, so an undriven one is terminated."""
    cards = ["CE"]
    for first_tag, inward_m, half_m in ((0, 0, 0.235), (100, 0.2, 0.26)):
        for port in PORTS:
            angle = (port - (len(PORTS) + 1) / 2) * GEOMETRY["pitch_wl"] / GEOMETRY["radius_wl"]
            place = cmath.rect(GEOMETRY["radius_wl"] - inward_m, angle)
            xy = f"{place.real:.5f} {place.imag:.5f}"
            cards.append(f"GW {first_tag + port} {SEGMENTS} {xy} {-half_m} {xy} {half_m} 0.002")
    cards += ["GE 0", *(f"LD 4 {port} {FEED} {FEED} 50 0" for port in PORTS), "FR 0 1 0 0 299.8 0"]
    cards += [f"EX 0 {port} {FEED} 0 {v.real:.7f} {v.imag:.7f}" for port, v in volts.items()]
    count = round((RIGHT_DEG - LEFT_DEG) / step_deg) + 1
    cards += [f"RP 0 1 {count} 1000 90 {LEFT_DEG} 0 {step_deg}", "EN\n"]
    deck = output.with_suffix(".nec")
    deck.write_text("\n".join(cards))
    # nec2c refuses long paths.
    subprocess.run(["nec2c", "-i", deck.name, "-o", output.name], cwd=output.parent, check=True)


def judge(output: Path, mask: dict) -> tuple[float, bool]:
    """The margin in dB, and whether the mask's shape holds."""
    table = output.read_text().split("RADIATION PATTERNS")[1]
    rows = [line.split() for line in re.findall(r"^ +90\.00 .*", table, re.MULTILINE)]
    levels = [
        (abs(float(row[1]) - mask.get("azimuth_deg", 0)), 20 * math.log10(float(row[-4])))
        for row in rows
    ]
    top = [db for away, db in levels if away <= mask.get("width_deg", 0) / 2 + 1e-6]
    sides = [db for away, db in levels if away >= mask["sidelobes_from_deg"] - 1e-6]
    margin_db = mask["sidelobe_db"] - (max(sides) - max(top))
    overshoot_db, ripple_db = max(db for _, db in levels) - max(top), max(top) - min(top)
    return margin_db, margin_db >= 0 and overshoot_db <= 0.5 and ripple_db <= mask.get(
        "ripple_db", 0
    )


def main(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    for port in PORTS:
        solve(folder / f"port{port}.out", {port: 1 + 0j}, step_deg=2)
    (folder / "profile.toml").write_bytes(PROFILE.read_bytes())
    codebook = beamctl.synthesize(beamctl.load_profile(folder / "profile.toml"))
    codebook.save(folder / "codes.json")
    step_db, turns = SETTINGS["attenuator"]["step_db"], 2 ** SETTINGS["phase_shifter"]["bits"]
    agreed = []
    for name, beam in codebook.beams.items():
        codes = zip(PORTS, beam.attenuator_codes, beam.phase_codes, strict=True)
        volts = {
            n: cmath.rect(10 ** (-a * step_db / 20), -math.tau * p / turns) for n, a, p in codes
        }
        solve(folder / f"{name}.out", volts, step_deg=0.1)
        margin_db, holds = judge(folder / f"{name}.out", SETTINGS["beams"][name])
        verdict = "holds" if holds and beam.met else "FAILS"
        print(
            f"{name}: margin {beam.margin_db:.3f} dB, in nec2c {margin_db:.3f} dB, mask {verdict}"
        )
        agreed.append(holds and beam.met and abs(margin_db - beam.margin_db) <= 0.2)
    return all(agreed)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not shutil.which("nec2c"):
        sys.exit("Install nec2c, and run: python solve.py FOLDER")
    sys.exit(not main(Path(sys.argv[1])))
