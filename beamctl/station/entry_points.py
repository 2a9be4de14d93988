"""Finding a driver by its name, among the shipped ones and those of other packages."""

from collections.abc import Sequence
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from beamctl.errors import InputError, quoted, unknown

BOARDS, INSTRUMENTS = "beamctl.boards", "beamctl.instruments"
_PLANS, _KINDS = "beamctl.station.board_plan", "beamctl.measurement.instruments"
# They stand here and not in the package's metadata, so that safe depends on no search of the
# installed packages, and so that no package can take one of these names.
_SHIPPED = [
    EntryPoint("beamctl", f"{_PLANS}:NativePlan", BOARDS),
    EntryPoint("adar1000", f"{_PLANS}:Adar1000Plan", BOARDS),
    EntryPoint("open-source-ris", f"{_PLANS}:SurfacePlan", BOARDS),
    EntryPoint("keysight-pna", f"{_KINDS}:Analyser", INSTRUMENTS),
    EntryPoint("keysight-ena", f"{_KINDS}:Analyser", INSTRUMENTS),
    EntryPoint("rs-znb", f"{_KINDS}:Analyser", INSTRUMENTS),
    EntryPoint("power-meter", f"{_KINDS}:PowerMeter", INSTRUMENTS),
    EntryPoint("nanovna", f"{_KINDS}:NanoVna", INSTRUMENTS),
    EntryPoint("pluto", f"{_KINDS}:PlutoSdr", INSTRUMENTS),
    EntryPoint("mqtt", f"{_KINDS}:OwnReceiver", INSTRUMENTS),
]
# Of another package's class. It needs one of each group.
_METHODS = {BOARDS: [["write"], ["close"]], INSTRUMENTS: [["read_s21", "read_level_db"], ["close"]]}


def entry_point(place: str, group: str, name: str, others: Sequence[str] = ()) -> EntryPoint:
    """It loads nothing. `others` are further names to offer in the place of an unknown one."""
    shipped = [point for point in _SHIPPED if point.group == group]
    for point in shipped:
        if point.name == name.lower():
            return point
    installed = entry_points(group=group)
    found = {point.value: point for point in installed if point.name.lower() == name.lower()}
    if not found:
        names = [*(point.name for point in (*shipped, *installed)), *others]
        raise InputError(
            f"{place}: {unknown('driver', name, names)} If it belongs to another package, install "
            "that beside beamctl."
        )
    if len(found) > 1:
        both = " and ".join(found)
        raise InputError(f"{place}: {both} are both the driver {quoted(name)}. Uninstall one.")
    return next(iter(found.values()))


def find_driver(place: str, group: str, name: str, others: Sequence[str] = ()) -> Any:
    """Its class."""
    point = entry_point(place, group, name, others)
    if any(point is shipped for shipped in _SHIPPED):
        return point.load()
    where = f"{place}: the driver {quoted(name)}, from {point.value},"
    try:
        driver = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} cannot be loaded: {type(error).__name__}: {error}") from None
    for methods in _METHODS[group]:
        if not (isinstance(driver, type) and any(hasattr(driver, each) for each in methods)):
            raise InputError(f"{where} is no class with a method {' or '.join(methods)}.")
    return driver
