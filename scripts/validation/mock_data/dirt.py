"""What makes mock noise like real noise: glitches, scattered light, wandering lines, drift and lock losses.

The observing segments and the gates are the real ones of O3a.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage, signal

from scripts.validation.mock_data import glitches
from scripts.validation.mock_data.glitches import RATE, Shape, log_uniform, snr_of
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import shared

DETECTORS = ("H1", "L1")
GLITCH_EVERY_S, _GLITCH_SNRS = 40.0, (6.0, 3000.0)
# The number of glitches above an SNR mostly falls as 1/SNR, as in Gravity Spy. This share is even in ln SNR.
_LOG_UNIFORM_SHARE = 0.25
_REAL_SHARE = 0.25  # of the glitches, which take a shape from real strain
_SCATTERING_EVERY_S, _ARCH_SNRS = 600.0, (6.0, 100.0)
_LINES, _LINE_SNRS = 2, (2.0, 8.0)  # wandering lines a detector, and their SNRs in one second
_DRIFT, _DRIFT_S = 0.1, 10.0
_SHORTEST_S = 128  # of a stretch
_LASER_M = 1064e-9  # the laser's wavelength


class Stretch(NamedTuple):
    """A stretch of mock data, which is made as one and goes into one file for each detector.

    start, seconds: its GPS start and its length, both whole
    lock_lost: the detectors that stop observing at its end
    """

    start: int
    seconds: int
    lock_lost: tuple[str, ...] = ()


def observed_stretches(data: Path, rng: np.random.Generator, seconds: float, longest: int) -> list[Stretch]:
    """Return the ends of O3a's coincident segments, in order from a random one, until they hold `seconds`.

    A stretch is at most the last `longest` seconds of its segment, so it ends where a detector lost lock.
    """
    segments = {name: np.loadtxt(data / "segments" / f"o3a_{name}_times.dat")[:, :2] for name in DETECTORS}
    together, stretches = shared(segments.values()).astype(int), list[Stretch]()
    for start, end in np.roll(together, -rng.integers(len(together)), axis=0).tolist():
        left = max(seconds - sum(stretch.seconds for stretch in stretches), 0)
        if left and end - start >= _SHORTEST_S:
            length = int(min(end - start, longest, max(left, _SHORTEST_S)))
            lock_lost = tuple(name for name, live in segments.items() if end in live[:, 1])
            stretches.append(Stretch(end - length, length, lock_lost))
    return stretches


@dataclass(frozen=True)
class Dirt:
    """The flaws of real data, ready to be added to Gaussian noise.

    synthetic, real: the shapes of glitch that are formulae, and those cut from real strain
    gates: each detector's gates in O3, as rows of GPS centre and half-width (s); each gets a loud burst
    """

    synthetic: tuple[Shape, ...]
    real: list[Shape]
    gates: dict[str, Array]

    @classmethod
    def read(cls, data: Path, with_held_out: bool) -> Self:
        """Read the gates and real glitches in the folder `data`.

        Without `with_held_out`, the shapes of `glitches.HELD_OUT` and every second real glitch are left out.
        """
        gates = {name: np.loadtxt(next(data.glob(f"segments/{name}-O3_GATES*")))[:, :2] for name in DETECTORS}
        real = glitches.real_glitches(data)
        if with_held_out:
            return cls(glitches.DEVELOPMENT + glitches.HELD_OUT, real, gates)
        return cls(glitches.DEVELOPMENT, real[::2], gates)

    def add(
        self, rng: np.random.Generator, strain: Array, band: NoiseBand, detector: str, stretch: Stretch
    ) -> list[tuple[float, str, float]]:
        """Spoil one detector's Gaussian `strain`. Returns each transient's GPS time, shape and SNR."""
        add_drift(rng, strain, _DRIFT)
        for _ in range(_LINES):
            _add_wandering_line(rng, strain, band)
        added = []

        def put(seconds: float, name: str, wave: Array, snr: float) -> None:
            first = round(seconds * RATE) - len(wave) // 2
            place = strain[max(first, 0) : first + len(wave)]
            place += wave[max(-first, 0) :][: len(place)] * snr / snr_of(wave, band)
            added.append((stretch.start + seconds, name, snr))

        for seconds in rng.uniform(0, stretch.seconds, rng.poisson(stretch.seconds / GLITCH_EVERY_S)):
            shapes = self.real if self.real and rng.random() < _REAL_SHARE else self.synthetic
            shape = shapes[rng.integers(len(shapes))]
            put(seconds, getattr(shape, "__name__", "real"), shape(rng, band), _glitch_snr(rng))
        for seconds in rng.uniform(0, stretch.seconds, rng.poisson(stretch.seconds / _SCATTERING_EVERY_S)):
            wave, arches = _scattered_light(rng)
            put(seconds, "scattered light", wave, log_uniform(rng, *_ARCH_SNRS) * np.sqrt(arches))
        for centre, half_width in self.gates[detector]:
            if 0 < centre - stretch.start < stretch.seconds:
                burst = _rumble(rng, len(glitches.TIMES)) * np.exp(-8 * (glitches.TIMES / half_width) ** 2)
                put(centre - stretch.start, "gated in O3", burst, log_uniform(rng, 1e3, 1e5))
        if detector in stretch.lock_lost:
            _add_lock_loss(rng, strain)
        return sorted(added)


def add_drift(rng: np.random.Generator, strain: Array, share: float) -> None:
    """Make the amplitude of `strain` vary, in place, by this `share` (rms) over some ten seconds."""
    strain *= np.exp(share * _slow(rng, len(strain), _DRIFT_S))


def _slow(rng: np.random.Generator, samples: int, seconds: float) -> Array:
    """Return noise of unit variance that is smooth over that many `seconds`."""
    slow = ndimage.gaussian_filter1d(rng.standard_normal(8 * samples // RATE), 8 * seconds)
    return np.interp(np.arange(samples), np.arange(len(slow)) * RATE / 8, slow / slow.std())


def _glitch_snr(rng: np.random.Generator) -> float:
    if rng.random() < _LOG_UNIFORM_SHARE:
        return log_uniform(rng, *_GLITCH_SNRS)
    return 1 / rng.uniform(1 / _GLITCH_SNRS[1], 1 / _GLITCH_SNRS[0])


def _add_wandering_line(rng: np.random.Generator, strain: Array, band: NoiseBand) -> None:
    centre = log_uniform(rng, 40, 400)
    frequency = centre * (1 + rng.uniform(0.005, 0.05) * _slow(rng, len(strain), log_uniform(rng, 20, 200)))
    level = np.median(band.curve(centre * np.linspace(0.9, 1.1, 50)))
    strain += log_uniform(rng, *_LINE_SNRS) * np.sqrt(level) * np.sin(2 * np.pi * np.cumsum(frequency) / RATE)


def _scattered_light(rng: np.random.Generator) -> tuple[Array, int]:
    """Return the strain of light scattered from a swinging surface, and its number of arches.

    The light comes back up to three times. Each swing draws two arches in a spectrogram.
    """
    period, arches, top_hz = rng.uniform(2, 10), int(rng.integers(2, 12)), rng.uniform(22, 60)
    times, bounces = np.arange(int(arches * period / 2 * RATE)) / RATE, int(rng.integers(1, 4))
    envelope = signal.get_window(("tukey", 0.4), len(times))
    swing_m = top_hz / bounces * _LASER_M * period / (4 * np.pi) * np.cos(2 * np.pi * times / period)
    fringes = [
        0.5**n * np.sin(4 * np.pi * n * swing_m / _LASER_M + 2 * np.pi * rng.random())
        for n in range(1, bounces + 1)
    ]
    return envelope * np.sum(fringes, axis=0), arches


def _rumble(rng: np.random.Generator, samples: int) -> Array:
    """Return noise of unit variance whose amplitude falls as 1/f from 20 Hz."""
    spectrum = fft.rfft(rng.standard_normal(samples)) / np.hypot(20, fft.rfftfreq(samples, 1 / RATE))
    return (noise := fft.irfft(spectrum, samples)) / noise.std()


def _add_lock_loss(rng: np.random.Generator, strain: Array) -> None:
    """Over its last seconds the strain grows to junk, and may then stick at its last value."""
    count = int(rng.uniform(2, 10) * RATE)
    growth = np.exp(np.minimum(np.arange(count) / RATE / log_uniform(rng, 0.02, 0.2) - 16, 0))
    strain[-count:] += log_uniform(rng, 1e-18, 1e-15) * growth * _rumble(rng, count)
    if rng.random() < 0.5:
        strain[-count // 4 :] = strain[-count // 4]
