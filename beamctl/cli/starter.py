"""The shipped starter's files, changed for an array of another size or for a bench."""

import math
import re

Texts = dict[str, str]
"""By file name."""

# The sine at which a tapered main lobe has ended, times the elements at half a wavelength.
_MAIN_LOBE = 3.0
# Past this there would be no sidelobes left to judge, and a steered lobe would leave the view.
_WIDEST_DEG = 70
# The starter's flat top, for a line of any length: its width in degrees times the elements.
_TOP_WIDTH = 320
# A shorter line makes no top that is both flat and steep.
_LEAST_FOR_A_TOP = 8
_BOARD_CHANNELS = 16
# Left free, a steered peak strays by about a twelfth of its lobe's reach, for a little margin.
_POINTING_PARTS = 16

_PENCIL = """\
[beams.{name}]
kind = "pencil"
azimuth_deg = {azimuth}
sidelobes_from_deg = {start}     # counted from the beam's centre{pair}
sidelobe_db = {level}
max_loss_db = {loss}
pointing_deg = {pointing:.2g}
"""
_TOP = """\
[beams.flat_top]
kind = "flat_top"
width_deg = {width:.3g}
ripple_db = 1.0
sidelobes_from_deg = {start:.3g}
sidelobe_db = -20
max_loss_db = 12
"""
_BOARD = """
[[boards]]
name = "board{number}"
simulated = true
attenuators = "{elements}"
phase_shifters = "{elements}"
"""
_BENCH = """
[instrument]
driver = "keysight-pna"     # or another analyser, or a power meter
simulated = true            # for a real one: visa = "TCPIP::192.0.2.20::5025::SOCKET"
azimuth_deg = 0             # where its probe stands
# distance_m = 2.0          # if that is not in the far field

[positioner]                # for `beamctl measure`. Without it, you turn the array by hand
driver = "rotctld"
simulated = true            # for a real one: host = "127.0.0.1"
zero_deg = 180              # what it reads when the array faces the probe

[simulation]                # errors of the simulated array. A real one ignores this table
profile = "profile.toml"
random_cable_phases = true
gain_spread_db = 0.7
attenuator_phase_deg = 15
phase_error_deg = 1
"""


def sized(texts: Texts, columns: int, rows: int) -> Texts:
    shape = (
        f'"planar", columns = {columns}, rows = {rows}'
        if rows > 1
        else f'"linear", columns = {columns}'
    )
    profile = texts["profile.toml"].replace('"linear", columns = 8', shape)
    if rows > 1:
        profile = profile.replace('"planar" (with rows)', '"linear"')
        profile = profile.replace("by rising y.", "by rising y,\n# row after row from the bottom.")
    profile = profile[: profile.index("[beams.")] + "\n".join(_beams(columns, rows))
    count = columns * rows
    first, *others = (
        f"{n}-{min(n + _BOARD_CHANNELS - 1, count)}" for n in range(1, count + 1, _BOARD_CHANNELS)
    )
    station = re.sub(r"\[1, 2, .*8\]", f'"{first}"', texts["station.toml"])
    station += "".join(_BOARD.format(number=n, elements=own) for n, own in enumerate(others, 2))
    return {"profile.toml": profile, "station.toml": station}


def with_bench(texts: Texts) -> Texts:
    return texts | {"station.toml": texts["station.toml"] + _BENCH}


def _beams(columns: int, rows: int) -> list[str]:
    across, up = (_lobe_end_deg(count) for count in (columns, rows))
    pencil = {"start": across, "pair": "", "level": -24, "loss": 5}
    if rows > 1:
        # A taper along both axes costs twice the gain.
        pencil = {"start": [across, up], "pair": ": across, and up", "level": -20, "loss": 7}
    if min(columns, rows if rows > 1 else columns) < _MAIN_LOBE + 1:
        pencil["level"] = -10
    pencil["pointing"] = across / _POINTING_PARTS
    beams = [_PENCIL.format(name="pencil", azimuth=15, **pencil)]
    if rows > 1 or columns < _LEAST_FOR_A_TOP:
        return [*beams, _PENCIL.format(name="ahead", azimuth=0, **pencil)]
    width = _TOP_WIDTH / columns
    return [*beams, _TOP.format(width=width, start=width / 2 + across)]


def _lobe_end_deg(count: int) -> float:
    return float(f"{min(math.degrees(math.asin(min(_MAIN_LOBE / count, 1))), _WIDEST_DEG):.2g}")
