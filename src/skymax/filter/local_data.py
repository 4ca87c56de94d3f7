"""Recorded strain about one moment, as the *local data* of `ranking.snr_series`.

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
from skymax.strain.whitened import Whitened, band_bins
from skymax.waveforms.templates import Templates

_GUARD_S = 0.15  # on each side of the filters, for the ringing where an inspiral starts and ends
_SPARE_S = 1.5  # on each side of an excerpt, for that of whitening


def local_data(
    data: list[Whitened], band: NoiseBand, times: Array, template: Templates, farthest_lag: float
) -> tuple[list[Grid], Array]:
    """Each detector's grid, and its data about its own GPS time: (detector, frequency). `band` covers theirs.

    They hold all of `template`, out to that lag (s). Any part of another template that lies outside wraps
    round, and meets only noise, as it would have. So they serve all that can ring with it.
    """
    ((model, _),) = template.by_model()
    early, late = arrival_times(model, model.proxy.adopt(template.binaries, model.name), band)
    chirp_s = float(-(early[0, 0] + late[0, 0]) / 2)
    first, last = dechirped_extent(early, late, chirp_s)
    needed = max(last - first + 2 * (farthest_lag + _GUARD_S), 20 / band.f_lower)
    seconds = 2 ** max(int(np.ceil(np.log2(needed))), 0)
    start, rate = (first + last - seconds) / 2, 2 ** int(np.ceil(np.log2(band.f_upper)))
    before = int(np.ceil(chirp_s - start + _SPARE_S))
    duration = fft.next_fast_len(before + int(np.ceil(start + seconds + _SPARE_S)) + 1, real=True)
    grids, found = [_grid(own.band, band, seconds) for own in data], []
    frequencies = grids[0].frequencies
    for own, time, grid in zip(data, times, grids, strict=True):
        origin, scale = own.series.start + np.floor(time - own.series.start) - before, grid.whitening.max()
        bins, fine, phase = _fine(own.band, band.f_lower, duration)
        # The stretch that is wanted is moved to the excerpt's start.
        turn = chirp_s * phase + 2 * np.pi * (time - origin + start) * fine.frequencies
        spectrum = np.zeros(rate * duration, np.complex64)
        spectrum[bins] = own.excerpt(origin, duration)[bins] * _unit(turn) * (fine.whitening / scale)
        stretch = fft.ifft(spectrum, norm="forward", overwrite_x=True)[: rate * seconds]
        stretch *= _unit(-2 * np.pi * frequencies[0] / rate * np.arange(len(stretch)))
        found.append(fft.fft(stretch, norm="forward")[: len(grid)] * (scale / grid.whitening))
    back = chirp_s * newtonian_phase(frequencies, band.f_lower) + 2 * np.pi * start * frequencies
    drifted = [grid.scaled(own.gain(time)) for own, time, grid in zip(data, times, grids, strict=True)]
    return drifted, (np.array(found) * _unit(-back)).astype(np.complex64)


def _unit(phase: Array) -> Array:
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    return np.cos(reduced) + 1j * np.sin(reduced)


@functools.lru_cache(maxsize=512)
def _grid(own: NoiseBand, common: NoiseBand, seconds: int) -> Grid:
    return own.on_cells_of(common, 1 / seconds)


@functools.lru_cache(maxsize=32)
def _fine(band: NoiseBand, f_lower: float, duration: int) -> tuple[slice, Grid, Array]:
    bins, grid = band_bins(band, duration)
    return bins, grid, newtonian_phase(grid.frequencies, f_lower)
