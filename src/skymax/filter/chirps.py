"""How well a merger can fit a transient, so that a loud signal is never removed as a glitch.

A small, fixed bank of aligned templates stands for every merger, whatever bank is being searched. It can be
coarse: a wavelet fits at most a third of a light binary's power, so even a poor template does better.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, chirp_mass, chirp_time, make_binaries
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.model import Model
from skymax.waveforms.waves import polarisations

_MODEL, _MASS_RATIO = "IMRPhenomD", 1.5
_HIGHEST_HZ, _RATE = 512.0, 512  # of the band, and of the complex SNR series
_WIDEST_STEP = 1.12  # between chirp masses


class _Group(NamedTuple):
    """Templates of these chirp masses and spins keep their last `lasting_s`, and meet `excerpt_s` of data.

    Neighbours differ by `step_s` in their chirp time from `step_hz`.
    """

    chirp_masses: tuple[float, float]
    spins: tuple[float, ...]
    lasting_s: float
    excerpt_s: int
    step_s: float
    step_hz: float


# A merger's loudest wavelet lies where the noise is least, which is within 3 s of the end even for two
# neutron stars. Light binaries need no spins, since another chirp mass serves as well.
_GROUPS = (_Group((7, 250), (-0.6, 0, 0.6), 1.0, 2, 0.06, 30), _Group((0.8, 7), (0,), 3.0, 8, 0.03, 100))


class Chirp(NamedTuple):
    snr: float
    end_time: float
    chirp_mass: float


def best_chirp(whitened: Whitened, time: float, frequency: float, slack: float, enough: float) -> Chirp:
    """The loudest template that passes `frequency` (Hz) within `slack` seconds of a GPS `time`.

    The search stops at the first group of templates that reaches the SNR `enough`.
    """
    best = Chirp(0.0, time, 1.0)
    for group in _GROUPS:
        bins, filters, masses = _filters(whitened.band, group)
        place = int(np.clip(frequency * group.excerpt_s - bins.start, 0, filters.shape[1] - 2))
        turn = filters[:, place + 1] * filters[:, place].conj()
        rows = np.flatnonzero(turn)
        if not len(rows):
            continue
        # How long (s) before its end each template passes the frequency.
        before = -np.angle(turn[rows]) / (2 * np.pi) * group.excerpt_s
        start = time - group.excerpt_s / 2
        spectrum = whitened.excerpt(start, group.excerpt_s)[bins]
        series = fft.ifft(filters[rows] * spectrum, _RATE * group.excerpt_s, norm="forward", overwrite_x=True)
        centres, reaches = (time - start + before) * _RATE, (slack + 0.3 * np.abs(before)) * _RATE
        for row, outputs, centre, reach in zip(rows, series, centres, reaches, strict=True):
            first = max(int(centre - reach), 0)
            snr = np.abs(outputs[first : int(centre + reach) + 2])
            if snr.max(initial=0) > best.snr:
                best = Chirp(float(snr.max()), start + (first + int(snr.argmax())) / _RATE, masses[row])
        if best.snr >= enough:
            break
    return best


@functools.lru_cache(maxsize=4)
def _filters(band: NoiseBand, group: _Group) -> tuple[slice, Array, Array]:
    """An excerpt's bins that are used, the conjugates of unit templates there, and their chirp masses."""
    binaries, (bins, grid) = _binaries(group), band_bins(band, group.excerpt_s)
    count, masses = np.searchsorted(grid.frequencies, _HIGHEST_HZ), chirp_mass(binaries)
    waves = np.nan_to_num(polarisations(Model(_MODEL).sample(binaries, grid))[:, 0, :count])
    # Each template fades in over the first fifth of its time.
    lasting = chirp_time(masses[:, None], grid.frequencies[:count]) / group.lasting_s
    waves = waves * np.clip(5 * (1 - lasting), 0, 1)
    units = waves.conj() / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30)
    return slice(bins.start, bins.start + count), units.astype(np.complex64), masses


@functools.cache
def _binaries(group: _Group) -> Array:
    lightest, *masses = group.chirp_masses
    while masses[-1] > lightest:
        by_time = (1 + group.step_s / chirp_time(masses[-1], group.step_hz)) ** 0.6
        masses.append(masses[-1] / min(by_time, _WIDEST_STEP))
    mchirp, spin = (axis.ravel() for axis in np.meshgrid(masses, group.spins))
    mass2 = mchirp * (1 + _MASS_RATIO) ** 0.2 / _MASS_RATIO**0.6
    return make_binaries(_MASS_RATIO * mass2, mass2, spin1z=spin, spin2z=spin)
