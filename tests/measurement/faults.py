"""What goes wrong with instruments, and a simulated range on which it does.

A fault is a function of the reading's number and its true field, which gives what is reported.
"""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from beamctl.measurement import beam_cut, element_cuts
from beamctl.measurement.azimuths import plan_sweep
from beamctl.measurement.calibration import Procedure
from beamctl.measurement.drift import DriftCheck
from beamctl.measurement.rig import Rig
from beamctl.sim.hardware import Twins
from beamctl.station.station import load_station
from tests.measurement.ranges import CABLES, COSINE, write_range
from tests.rigs import intercept

FOREVER = 10**9
LIMIT_DB = -25
# A raised cosine, with sidelobes near −24 dB.
TAPER_DB = np.array([9.0, 6, 2, 0, 0, 2, 6, 9])


def sound(_, field):
    return field


def during(first, count, spoil):
    """`spoil` gets the true field and the one before the fault began."""
    held = [0j]

    def fault(n, field):
        held[0] = field if n < first or not held[0] else held[0]
        return spoil(field, held[0]) if first <= n < first + count else field

    return fault


def frozen(first, count=FOREVER):
    return during(first, count, lambda _, held: held)


def lost(first, count=FOREVER, floor=3e-5):
    rng = np.random.default_rng(first)
    return during(first, count, lambda *_: floor * complex(*rng.normal(size=2)))


def stepped(first, count=FOREVER, factor=0.5):
    return during(first, count, lambda field, _: factor * field)


def wild(first, size=0.03):
    return during(first, 1, lambda field, _: field + size)


def behind(first, count=FOREVER):
    fields = [1e-3 + 0j]

    def fault(n, field):
        fields.append(field)
        return fields[-2] if first <= n < first + count else field

    return fault


def leak_alone():
    """The probe's cable is off, and the analyser hears its own crosstalk."""
    rng = np.random.default_rng(0)
    return lambda *_: 1e-3 + 1e-5 * complex(*rng.normal(size=2))


def ordinary(seed, readings):
    """Jitter of 0.03 dB and 0.3°, and a drift of up to 0.3 dB and 3° over that many readings."""
    rng = np.random.default_rng(seed)
    drift = complex(*rng.uniform(-1, 1, 2) * [0.3 / 8.686, np.radians(3)])

    def fault(n, field):
        jitter = complex(*rng.normal(size=2) * [0.03 / 8.686, np.radians(0.3)])
        return field * np.exp(drift * n / readings + jitter)

    return fault


@dataclass
class Outcome:
    result: object
    planned: int
    taken: int
    warnings: list


class Range:
    """Eight elements on a turntable. Set `fault`, and call one of the four measurements."""

    def __init__(self, folder, bits=4, driver="keysight-pna", profile=None, **changes):
        self.folder, self.step_db = folder, 32 / 2**bits
        parts = {"attenuator": {"bits": bits, "step_db": self.step_db}, "phase_shifter__bits": bits}
        beam = {"kind": "pencil", "sidelobes_from_deg": 25, "sidelobe_db": -18}
        self.profile = COSINE | parts | {"beams": {"b": beam}} | (profile or {})
        self.path = write_range(folder, self.profile, instrument__driver=driver, **changes)
        self.station = load_station(self.path)
        self.twins, self.fault, self.readings = Twins(self.station), sound, 0
        self.true = self.twins.array.model
        intercept(self.twins.instrument, self._spoilt)

    @classmethod
    def with_cables(cls, folder, **changes):
        return cls(folder, **{f"simulation__{k}": v for k, v in CABLES.items()} | changes)

    def calibrate(self):
        procedure = Procedure(self._rig(), self.folder / "journal")
        return self._outcome(procedure.recorder, lambda: procedure.run(float, LIMIT_DB))

    def check(self):
        check = DriftCheck(self._rig())
        return self._outcome(check, lambda: check.run(float, LIMIT_DB))

    def beam(self, step_deg=2):
        rig, codes = self._rig(), np.rint(TAPER_DB / self.step_db).astype(int).tolist()
        sweep = plan_sweep(rig, None, None, step_deg, beam_cut.PER_LOBE)
        cut = beam_cut.BeamCut(rig, sweep, self.station.profile.masks["b"])
        beam = SimpleNamespace(attenuator_codes=codes, phase_codes=[0] * 8)
        return self._outcome(cut.prepare(beam, self.folder / "journal"), lambda: cut.run(float))

    def elements(self, step_deg=3):
        rig = self._rig()
        sweep = plan_sweep(rig, None, None, step_deg, element_cuts.PER_LOBE)
        cuts = element_cuts.ElementCuts(rig, sweep)
        recorder = cuts.prepare(self.folder / "journal")
        return self._outcome(recorder, lambda: cuts.run(float, LIMIT_DB))

    def worst_gain_error(self, calibration):
        """Of any element's weight at any code of one part, as a share of an element's full one."""
        found, true = (
            np.concatenate([a * p[:, :1], a[:, :1] * p], axis=1)
            for a, p in (
                _tables(calibration),
                (self.true.parts.attenuator, self.true.parts.phase_shifter),
            )
        )
        return np.abs(found * np.vdot(found, true) / np.vdot(found, found) - true).max()

    def _rig(self):
        return Rig(self.station, float, self.twins)

    def _outcome(self, plan, run):
        before = self.readings
        with warnings.catch_warnings(record=True, action="always") as doubts:
            result = run()
        return Outcome(result, plan.total, self.readings - before, [str(d.message) for d in doubts])

    def _spoilt(self, line, answer):
        reply = answer(line)
        if line == b"FETC?":
            field = self._next(10 ** (float(reply) / 20))
            return b"%.3f\n" % (20 * np.log10(abs(field)))
        if b"SDAT" in line and reply.count(b",") == 3:
            field = self._next(
                complex(*np.reshape(list(map(float, reply.split(b","))), (2, 2)).mean(0))
            )
            return b"%e,%e,%e,%e\n" % ((field.real, field.imag) * 2)
        return reply

    def _next(self, field):
        self.readings += 1
        return self.fault(self.readings - 1, field)


def _tables(calibration):
    return [
        np.array([np.array(g.real) + 1j * np.array(g.imaginary) for g in gains])
        for gains in zip(
            *((e.attenuator, e.phase_shifter) for e in calibration.elements), strict=True
        )
    ]
