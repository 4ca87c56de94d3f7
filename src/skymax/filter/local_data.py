"""Recorded strain about one moment, as the *local data* of `coincidence.ringing`.

An overlap is Σ x h*, for the twice-whitened data x and a smooth template h. With one Newtonian chirp taken
out of both, h lasts a second or so, and only that stretch of x matters. Its transform, with the chirp put
back, gives the same overlaps on a coarse grid, however long the templates or narrow the noise's lines.
"""

import functools

import numpy as np
from scipy import fft

from skymax.filter.grouping import arrival_times, dechirped_extent, newtonian_phase
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segment import Whitened, band_bins
from skymax.waveforms.templates import Templates

_GUARD_S = 0.15  # on each side of the filters, for the ringing where an inspiral starts and ends
_SPARE_S = 1.5  # on each side of an excerpt, for that of whitening


class LocalData:
    """Each detector's data about its own GPS time, for templates like `seed`. `band` covers all of theirs."""

    def __init__(self, data: list[Whitened], band: NoiseBand, times: Array, seed: Templates) -> None:
        self._data, self._band, self._times = data, band, times
        early, late = _arrivals(seed, band)
        self._chirp_s = float(-(early[0, 0] + late[0, 0]) / 2)

    def on_grid(self, templates: Templates, farthest_lag: float) -> tuple[list[Grid], Array]:
        """Grids that hold the `templates` out to that lag (s), and the data: (detector, frequency)."""
        first, last = dechirped_extent(*_arrivals(templates, self._band), self._chirp_s)
        needed = max(last - first + 2 * (farthest_lag + _GUARD_S), 20 / self._band.f_lower)
        seconds = 2 ** max(int(np.ceil(np.log2(needed))), 0)
        start, rate = (first + last - seconds) / 2, _rate(self._band)
        before = int(np.ceil(self._chirp_s - start + _SPARE_S))
        duration = fft.next_fast_len(before + int(np.ceil(start + seconds + _SPARE_S)) + 1, real=True)
        grids, found = [_grid(own.band, self._band, seconds) for own in self._data], []
        frequencies = grids[0].frequencies
        for own, time, grid in zip(self._data, self._times, grids, strict=True):
            origin = own.series.start + np.floor(time - own.series.start) - before
            bins, fine, phase = _fine(own.band, self._band.f_lower, duration)
            # The stretch that is wanted is moved to the excerpt's start.
            turn = self._chirp_s * phase + 2 * np.pi * (time - origin + start) * fine.frequencies
            spectrum = np.zeros(rate * duration, np.complex64)
            spectrum[bins] = own.excerpt(origin, duration)[bins] * _unit(turn)
            spectrum[bins] *= (fine.whitening / grid.whitening.max()).astype(np.float32)
            stretch = fft.ifft(spectrum, norm="forward", overwrite_x=True)[: rate * seconds]
            stretch *= _unit(-2 * np.pi * frequencies[0] / rate * np.arange(len(stretch)))
            found.append(
                fft.fft(stretch, norm="forward")[: len(grid)] * (grid.whitening.max() / grid.whitening)
            )
        back = (
            self._chirp_s * newtonian_phase(frequencies, self._band.f_lower) + 2 * np.pi * start * frequencies
        )
        gains = (own.gain(time) for own, time in zip(self._data, self._times, strict=True))
        return [grid.scaled(gain) for grid, gain in zip(grids, gains, strict=True)], (
            np.array(found) * _unit(-back)
        ).astype(np.complex64)


def _unit(phase: Array) -> Array:
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    return np.cos(reduced) + 1j * np.sin(reduced)


def _rate(band: NoiseBand) -> int:
    return 2 ** int(np.ceil(np.log2(band.f_upper)))


@functools.lru_cache(maxsize=512)
def _grid(own: NoiseBand, common: NoiseBand, seconds: int) -> Grid:
    return own.like(common, 1 / seconds)


@functools.lru_cache(maxsize=32)
def _fine(band: NoiseBand, f_lower: float, duration: int) -> tuple[slice, Grid, Array]:
    bins, grid = band_bins(band, duration)
    return bins, grid, newtonian_phase(grid.frequencies, f_lower)


def _arrivals(templates: Templates, band: NoiseBand) -> tuple[Array, Array]:
    found = [
        arrival_times(model, model.guide.adopt(templates.binaries[rows], model.name), band)
        for model, rows in templates.by_model()
    ]
    early, late = (np.concatenate(column) for column in zip(*found, strict=True))
    return early, late
