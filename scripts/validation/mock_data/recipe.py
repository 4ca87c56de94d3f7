"""Making MLGWSC-1's third data set, a stretch at a time, with and without its signals.

The waveforms are LAL's own. Each stretch's record, stretch-NNNN.json, lists its signals for `scoring`.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

import skymax
from scripts.validation.gwosc_file import write_strain
from scripts.validation.mock_data.dirt import DETECTORS, Dirt, Stretch, add_drift, observed_stretches
from skymax.errors import InputError
from skymax.formats.documents import write_json
from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.parameters import Array, Injections, chirp_mass
from skymax.physics.population import draw_injections
from skymax.physics.randomness import stream
from skymax.physics.spaces import Space
from skymax.strain.injecting import at_times
from skymax.waveforms import from_lal

STRETCH_S, _GAP_S, _START_GPS, _RATE = 7200, 300, 1_238_170_000, 2048
_CUT_HZ, _SIGNAL_HZ, _WAVE_S = 15.0, 20.0, 32
_SPACE = Space((7, 50), (7, 50), (0, 0.99), (0, 0.99))
_CHIRP_DISTANCES_MPC = (130.0, 350.0)
# Four fifths of the weight is in signals too weak to find. Only those above this SNR are added.
_LEAST_SNR, _POOL_FACTOR = 5.0, 9
_BLIP_SNRS = (5.0, 300.0)


class Flaws(NamedTuple):
    """What is added to the challenge's recipe, or changed in it.

    blips: their number a minute in each detector
    drift: the rms drift of the noise's amplitude, as a share
    loudest: if not 0, a stretch keeps only that many of its signals, and cannot be scored
    real_data: the folder of O3a's segments and glitches; with it, the stretches are O3a's
    dirt: with `real_data`, adds all the flaws of `Dirt`, with the shapes of "development" or with "all"
    has_third_detector: whether V1 is added, with L1's curves. Three equal detectors share an SNR most thinly.
    first_gps: if given, whole stretches follow each other from this time, even with `real_data`
    """

    blips: float = 0.0
    drift: float = 0.0
    loudest: int = 0
    real_data: str = ""
    dirt: str = ""
    has_third_detector: bool = False
    first_gps: int = 0


def make_hours(curves: Path, folder: Path, seed: int, hours: float, flaws: Flaws) -> None:
    """Write that many `hours` into `folder`/noise and `folder`/signals, with PSDs drawn from `curves`."""
    count, dirt = int(np.ceil(hours * 3600 / STRETCH_S)), None
    first = flaws.first_gps or _START_GPS
    stretches = [Stretch(first + n * (STRETCH_S + _GAP_S), STRETCH_S) for n in range(count)]
    if flaws.real_data and not flaws.first_gps:
        stretches = observed_stretches(
            Path(flaws.real_data), stream(seed, "segments"), hours * 3600, STRETCH_S
        )
    for number, stretch in enumerate(stretches):
        # A stretch's record is written last, and a stretch that has one is not made again.
        record, made_with = folder / f"stretch-{number:04d}.json", [seed, *flaws, *stretch[:2]]
        if record.exists():
            if json.loads(record.read_text())["made_with"] != made_with:
                raise InputError(f"{record}: was made with another seed, length or flaws")
            continue
        if flaws.dirt:
            dirt = dirt or Dirt.read(Path(flaws.real_data), with_held_out=flaws.dirt == "all")
        write_json(
            record,
            _make_stretch(curves, folder, seed, number, stretch, flaws, dirt) | {"made_with": made_with},
        )


def _make_stretch(
    curves: Path, folder: Path, seed: int, number: int, stretch: Stretch, flaws: Flaws, dirt: Dirt | None
) -> dict[str, object]:
    """Write one stretch's strain, and return its record."""
    rng, start, bands, glitches = stream(seed, "mock data", number), stretch.start, {}, {}
    curves_of = {name: name for name in DETECTORS} | ({"V1": "L1"} if flaws.has_third_detector else {})
    for detector, name in curves_of.items():
        if not (files := sorted(curves.glob(f"{name}*"))):
            raise InputError(f"{curves}: holds no file whose name starts with {name}")
        bands[detector] = skymax.noise_band(files[rng.integers(len(files))], detector=name, f_lower=_CUT_HZ)
    signals, weight, error = _signals(rng, stretch, bands, flaws.loudest)
    strains = np.array([_noise(rng, band, stretch.seconds) for band in bands.values()])
    for strain, (detector, band) in zip(strains, bands.items(), strict=True):
        _spoil(stream(seed, "flaws", number, detector), strain, band, flaws)
        if dirt:
            glitches[detector] = dirt.add(
                stream(seed, "dirt", number, detector), strain, band, detector, stretch
            )
        write_strain(folder / "noise", detector, start, strain, _RATE)
    for n in range(len(signals)):
        first = int(signals.tc[n]) + 4 - _WAVE_S
        waves = _RATE * fft.irfft(_in_detectors(signals[n], list(bands), 1 / _WAVE_S, first), _WAVE_S * _RATE)
        strains[:, (first - start) * _RATE :][:, : _WAVE_S * _RATE] += waves
    for strain, detector in zip(strains, bands, strict=True):
        write_strain(folder / "signals", detector, start, strain, _RATE)
    return {
        "gps_time": signals.tc,
        "distance_mpc": signals.distance,
        "ra": signals.ra,
        "dec": signals.dec,
        "chirp_mass": chirp_mass(signals.binaries),
        "weight_mpc3": [weight] * len(signals),
        "weight_error": error,
        "seconds": stretch.seconds,
        "glitches": glitches,
    }


def _noise(rng: np.random.Generator, band: NoiseBand, seconds: int) -> Array:
    frequencies = fft.rfftfreq(seconds * _RATE, 1 / _RATE)
    spectrum, inside = rng.standard_normal(2 * len(frequencies)).view(complex), frequencies >= _CUT_HZ
    spectrum[inside] *= np.sqrt(band.curve(frequencies[inside]) * seconds / 4)
    return fft.irfft(spectrum * inside) * _RATE


def _spoil(rng: np.random.Generator, strain: Array, band: NoiseBand, flaws: Flaws) -> None:
    """Add the drift and the blips of `flaws` to `strain`, in place.

    Blips are sine-Gaussians of a few cycles, whose number above an SNR falls as 1/SNR.
    """
    if flaws.drift:
        add_drift(rng, strain, flaws.drift)
    seconds, frequencies = np.arange(-_RATE, _RATE) / _RATE, fft.rfftfreq(2 * _RATE, 1 / _RATE)
    weights = 2 / band.curve(frequencies.clip(_SIGNAL_HZ)) * (frequencies >= _SIGNAL_HZ)
    for first in rng.integers(
        len(strain) - 2 * _RATE, size=rng.poisson(flaws.blips * len(strain) / _RATE / 60)
    ):
        cycles, quality = np.exp(rng.uniform(np.log(40), np.log(300))) * seconds, rng.uniform(2, 6)
        blip = np.exp(-2 * (np.pi * cycles / quality) ** 2) * np.cos(2 * np.pi * (cycles + rng.random()))
        snr = 1 / rng.uniform(1 / _BLIP_SNRS[1], 1 / _BLIP_SNRS[0])
        strain[first : first + 2 * _RATE] += (
            blip * snr / np.sqrt(np.abs(fft.rfft(blip) / _RATE) ** 2 @ weights)
        )


def _signals(
    rng: np.random.Generator, stretch: Stretch, bands: dict[str, NoiseBand], loudest: int
) -> tuple[Injections, float, float]:
    """Return a stretch's signals, the weight (Mpc³) that each stands for, and its relative error.

    A signal's weight is the cube of the greatest distance at which its chirp mass is placed. Signals are
    drawn in proportion to it, so all stand for the same weight.
    """
    times = stretch.start + _WAVE_S + np.cumsum(rng.uniform(24, 30, stretch.seconds // 24))
    times = times[times < stretch.start + stretch.seconds - 16]
    pool = draw_injections(_SPACE, rng, 200_000, _SIGNAL_HZ)
    scale = (chirp_mass(pool.binaries) / 1.2188) ** (5 / 6)
    rows = rng.choice(len(pool), _POOL_FACTOR * len(times), p=scale**3 / np.sum(scale**3))
    chirp_distance = np.cbrt(rng.uniform(*np.power(_CHIRP_DISTANCES_MPC, 3), len(rows)))
    tried = replace(pool[rows], distance=chirp_distance * scale[rows])
    grids = [band.uniform(1.0) for band in bands.values()]
    # Each whole hertz takes the noise of the two cells beside it.
    weights = np.array([np.pad(np.convolve(g.whitening**2, [0.5, 0.5]), (int(_CUT_HZ), 0)) for g in grids])
    power = np.array(
        [
            np.sum(np.abs(_in_detectors(tried[n], list(bands), 1.0, 0)) ** 2 * weights)
            for n in range(len(tried))
        ]
    )
    loud = np.flatnonzero(power > _LEAST_SNR**2)
    share, chosen = len(loud) / len(tried), tried[loud[: len(times)]]
    weight = share * np.mean((_CHIRP_DISTANCES_MPC[1] * scale) ** 3)
    kept = np.sort(np.argsort(power[loud[: len(times)]])[-loudest:])
    return at_times(chosen[kept], times[kept]), float(weight), float(np.sqrt((1 - share) / len(loud)))


def _in_detectors(signal: Injections, detectors: list[str], step: float, start: int) -> Array:
    """Return a signal's spectra, (detector, frequency), in strain that begins at the GPS time `start`.

    The frequencies are the multiples of `step` (Hz).
    """
    waves = from_lal.spectrum("IMRPhenomXPHM", signal.binaries[0], step, _SIGNAL_HZ, _RATE / 2)
    plus, cross, delay = np.array([response(detector, signal) for detector in detectors]).transpose(1, 0, 2)
    turn = np.exp(-2j * np.pi * step * np.arange(waves.shape[1]) * (signal.tc - start + delay))
    return (plus * waves[0] + cross * waves[1]) * turn / signal.distance
