"""Hidden channels from an array to a noisy receiver, in closed form. They use none of beamctl's
model, and their best codes can be worked out."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.runs.step import Reading, Setting
from tests.rigs import load

FEED_WL = np.array([8.0, -3.0, 0.0])
# Attenuator codes of 0.5 dB, for a raised cosine with sidelobes near −25 dB.
TAPER = np.rint(-40 * np.log10(0.65 + 0.35 * np.cos(np.linspace(-np.pi, np.pi, 16)))).astype(int)


def line(folder, columns=16, **changes):
    return load(folder, array__geometry__columns=columns, **changes).array


def surface(folder, side=16, bits=1):
    array = {
        "frequency_hz": 5.5e9,
        "geometry": {"kind": "planar", "columns": side, "rows": side, "pitch_wl": 0.5},
        "element": {"kind": "cosine", "exponent": 0.5},
        "feed": {"position_wl": (FEED_WL * side / 16).tolist(), "exponent": 4},
    }
    beams = {"link": {"kind": "pencil"}}
    return load(folder, array=array, attenuator=None, phase_shifter__bits=bits, beams=beams).array


def plane_wave(array, azimuth_deg, elevation_deg=0.0):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    toward = [
        np.cos(azimuth) * np.cos(elevation),
        np.sin(azimuth) * np.cos(elevation),
        np.sin(elevation),
    ]
    return np.exp(2j * np.pi * array.elements.positions_wl @ toward)


def horn(array):
    """What the feed of `surface` gives each element: cos⁴ about its axis, over the distance."""
    feed = FEED_WL * array.count**0.5 / 16
    rays = array.elements.positions_wl - feed
    lengths = np.linalg.norm(rays, axis=1)
    return (
        (rays @ -feed / lengths / np.linalg.norm(feed)) ** 4
        * np.exp(-2j * np.pi * lengths)
        / lengths
    )


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@dataclass
class Channel:
    array: ArrayModel
    start: Setting
    paths: np.ndarray
    rng: np.random.Generator
    direct: complex = 0
    floor: float = 0
    jitter_db: float = 0
    resolution_db: float = 0.01
    gives_phase: bool = False
    readings: int = 0

    @property
    def wanted(self):
        """The paths straight ahead, which is where every start points."""
        return plane_wave(self.array, 0) if len(self.start.attenuators) else horn(self.array)

    def weights(self, setting):
        turns = np.exp(-2j * np.pi * setting.phases / self.array.parts.turns)
        return turns * 10 ** (-setting.attenuators / 40) if len(setting.attenuators) else turns

    def level_db(self, setting):
        return 20 * np.log10(abs(self.direct + self.paths @ self.weights(setting)) + 1e-12)

    def read(self, setting):
        self.readings += 1
        field = self.direct + self.paths @ self.weights(setting) + self.floor * gaussian(self.rng)
        level_db = 20 * np.log10(abs(field)) + self.jitter_db * self.rng.normal()
        phase_deg = np.angle(field, deg=True) if self.gives_phase else None
        return Reading(round(level_db / self.resolution_db) * self.resolution_db, phase_deg)

    def short_db(self, setting):
        """Under the best phases. Those bring every element nearest to one common phase."""
        turns = self.array.parts.turns
        common = np.linspace(0, 2 * np.pi, 720)[:, None]
        tried = np.rint((np.angle(self.paths) - common) * turns / (2 * np.pi)).astype(int) % turns
        best_db = max(self.level_db(Setting(setting.attenuators, phases)) for phases in tried)
        return best_db - self.level_db(setting)

    def follow(self, run):
        """Plays the daemon's part. Returns what stays applied, and the reply."""
        try:
            step = next(run)
            while True:
                step = run.send(self.read(step.setting))
        except StopIteration as stopped:
            return stopped.value.setting or self.start, stopped.value.reply


def room(array, seed):
    """A surface indoors. Echoes bring as much as the line of sight, a little passes the surface by,
    and the receiver reports whole decibels."""
    rng, lit = np.random.default_rng(seed), horn(array)
    sight = plane_wave(array, rng.uniform(-50, 0), rng.uniform(-20, 20))
    paths = lit * (sight + gaussian(rng, array.count))
    full = 2 / np.pi * np.abs(paths).sum()
    start = Setting(np.zeros(0, int), (lit.real < 0).astype(int))
    direct = 0.05 * full * np.exp(1j * rng.uniform(0, 2 * np.pi))
    return Channel(array, start, paths, rng, direct, 0.01 * full, 0.3, 1.0)


def cables(array, seed):
    """A line whose cables have any length, and up to 3 dB of loss."""
    rng = np.random.default_rng(seed)
    paths = 10 ** (-rng.uniform(0, 3, 16) / 20) * np.exp(1j * rng.uniform(0, 2 * np.pi, 16))
    return Channel(array, Setting(TAPER, np.zeros(16, int)), paths, rng, 0, 0.1, 0.2)


def interferer(array, seed):
    """A line with errors of 0.5 dB and 5° hears an interferer and its echo, off the main lobe."""
    rng = np.random.default_rng(seed)
    errors = 10 ** (rng.normal(0, 0.5, 16) / 20) * np.exp(1j * np.radians(rng.normal(0, 5, 16)))
    one, other = (plane_wave(array, rng.choice([-1, 1]) * rng.uniform(15, 55)) for _ in range(2))
    paths = errors * (one + 0.5 * gaussian(rng) * other)
    return Channel(array, Setting(TAPER, np.zeros(16, int)), paths, rng, 0, 0.005, 0.2)
