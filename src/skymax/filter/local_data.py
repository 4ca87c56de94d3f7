"""Shrinks the recorded strain around one event to a short spectrum: the *local data* of `ranking.snr_series`.

An overlap is Σ x h*, for the twice-whitened data x and a smooth template h. With one Newtonian chirp taken
out of both, h lasts a second or so, and only that stretch of x matters. Its transform, with the chirp put
back, gives the same overlaps on a coarse grid, however long the templates or narrow the noise's lines.
Taking the chirp out is called *de-chirping*, and `grouping` explains how long it leaves a template.
"""

import functools

import numpy as np
from scipy import fft

from skymax.filter.grouping import arrival_times, dechirped_extent, newtonian_phase
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.whitened import Whitened, band_whitening
from skymax.waveforms.templates import Templates

_GUARD_S = 0.15  # on each side of the filters, for the ringing where an inspiral starts and ends
_SPARE_S = 1.5  # on each side of an excerpt, for the ringing of the whitening filter


def local_data(
    data: list[Whitened], band: NoiseBand, times: Array, template: Templates, farthest_lag: float
) -> tuple[list[Grid], Array]:
    """Return each detector's frequency grid, and its whitened data around one event, (detector, frequency).

    The result is long enough to hold all of `template`. Any part of another template that lies outside wraps
    round and meets only noise, as it would have done. So the same data serve all similar templates. The
    grids' whitening includes the correction for PSD drift at the event.

    data: each detector's whitened strain
    band: a band that covers every detector's
    times: (detector,), the event's GPS times, which become time zero
    template: the event's one template
    farthest_lag: how far (s) from time zero a template may peak
    """
    # The de-chirped template lies between `first` and `last`, in seconds from the event.
    ((model, _),) = template.by_model()
    early, late = arrival_times(model, model.proxy.adopt(template.binaries, model.name), band)
    chirp_s = float(-(early[0, 0] + late[0, 0]) / 2)
    first, last = dechirped_extent(early, late, chirp_s)
    # The stretch that is kept lasts `seconds` from `start`, and is centred on the template. It holds at least
    # 20 cycles of the lowest frequency, so the grid's step is at most a twentieth of that frequency.
    needed = max(last - first + 2 * (farthest_lag + _GUARD_S), 20 / band.f_lower)
    seconds = 2 ** max(int(np.ceil(np.log2(needed))), 0)
    start, rate = (first + last - seconds) / 2, 2 ** int(np.ceil(np.log2(band.f_upper)))
    # It is cut from an excerpt that holds the whole chirp, and starts `before` seconds ahead of the event.
    before = int(np.ceil(chirp_s - start + _SPARE_S))
    duration = fft.next_fast_len(before + int(np.ceil(start + seconds + _SPARE_S)) + 1, real=True)
    grids, spectra = [_coarse_grid(whitened.band, band, seconds) for whitened in data], []
    frequencies = grids[0].frequencies
    for whitened, time, grid in zip(data, times, grids, strict=True):
        origin = whitened.series.start + np.floor(time - whitened.series.start) - before
        scale = grid.whitening.max()  # keeps the numbers within the range of float32
        bins, fine, whitening = band_whitening(whitened.band, duration)
        phase = _chirp_phase(bins.start, bins.stop, duration, band.f_lower)
        # Take the chirp out, and move the stretch that is wanted to the excerpt's start.
        turn = chirp_s * phase + 2 * np.pi * (time - origin + start) * fine
        spectrum = np.zeros(rate * duration, np.complex64)
        spectrum[bins] = (
            whitened.excerpt(origin, duration)[bins] * phasor(turn) * (whitening / scale).astype(np.float32)
        )
        stretch = fft.ifft(spectrum, norm="forward", overwrite_x=True)[: rate * seconds]
        # Move the grid's first frequency to bin 0. Then take off the second whitening, on the coarse grid.
        stretch *= phasor(-2 * np.pi * frequencies[0] / rate * np.arange(len(stretch)))
        spectra.append(fft.fft(stretch, norm="forward")[: len(grid)] * (scale / grid.whitening))
    # Undo the de-chirping and the move, on the coarse grid.
    back = chirp_s * newtonian_phase(frequencies, band.f_lower) + 2 * np.pi * start * frequencies
    drifted = [
        grid.scaled(whitened.gain(time)) for whitened, time, grid in zip(data, times, grids, strict=True)
    ]
    return drifted, (np.array(spectra) * phasor(-back)).astype(np.complex64)


def phasor(phase: Array) -> Array:
    """Return e^(i `phase`) in single precision. Whole turns are taken off first, in double precision."""
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    values = np.empty(reduced.shape, np.complex64)
    values.real, values.imag = np.cos(reduced), np.sin(reduced)
    return values


@functools.lru_cache(maxsize=512)
def _coarse_grid(band: NoiseBand, common: NoiseBand, seconds: int) -> Grid:
    """Return a grid of step 1 / `seconds` over the `common` band, whitened by one detector's `band`."""
    return band.on_cells_of(common, 1 / seconds)


@functools.lru_cache(maxsize=64)
def _chirp_phase(first: int, end: int, duration: int, f_lower: float) -> Array:
    """Return the `newtonian_phase` in those bins of an excerpt of `duration` seconds."""
    return newtonian_phase(np.arange(first, end) / duration, f_lower)
