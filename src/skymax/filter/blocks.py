"""Makes the data ready for one group of templates: weights them, de-chirps them, and cuts them into blocks.

The data carry the noise weighting and an inspiral's f^(-7/6), which leaves the filters smooth and short. They
are also moved down in frequency, so that 0 Hz is where the templates start, and are then a complex series.
`grouping` explains de-chirping.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.filter.grouping import FADE_HZ, lowest_frequency, newtonian_phase
from skymax.kernels import long_fft
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.whitened import Excerpt

# Strain per root hertz, roughly: it keeps data and filters near 1 in float32.
_UNIT = 1e-20
_SAMPLES_AT_ONCE = 1 << 16  # blocks are transformed in lots of this size, which stay in the cache


class Dechirper:
    """De-chirps data, and templates to match, in one noise `band`.

    f_start, f_stop: the filters reach between these frequencies (Hz), a little beyond the band
    rate: of the de-chirped series, in Hz. It is enough for the whole band, or for its `widest` first hertz.
    """

    def __init__(self, band: NoiseBand, widest: float = np.inf) -> None:
        self.band, self.f_start, self.f_stop = band, lowest_frequency(band), band.f_upper + FADE_HZ
        self.rate = 2 ** int(np.ceil(np.log2(min(self.f_stop - self.f_start, widest))))
        self._weights: dict[int, Array] = {}

    def edges(self, duration: int, count: int) -> Array:
        """Return the edges (Hz) of the first `count` frequency bins of `duration` seconds of the series."""
        return self.f_start + (np.arange(count + 1) - 0.5) / duration

    def noise_power(self, edges: Array) -> Array:
        """Return the variance of the series' noise in each bin, in its real or its imaginary part."""
        return np.maximum(self.band.inspiral_power(edges), 0) * _UNIT**2

    def filter_grid(self, edges: Array, chirp_time: float) -> tuple[Grid, Array]:
        """Return the grid of these bins, and the factor that turns a whitened template on it into a filter.

        The complex factor, (bin,), takes out a chirp of `chirp_time` seconds, and the weights that the data
        carry instead. It also fades the template out beyond the band.
        """
        frequencies = (edges[1:] + edges[:-1]) / 2
        # Outside the band the whitening is slight, not zero: it adds nothing to norms, yet can be undone.
        shape = np.sqrt(self.noise_power(edges))
        shape = np.maximum(shape, 1e-6 * shape.max())
        corners = (self.f_start, self.band.f_lower, self.band.f_upper, self.f_stop)
        fade = np.sin(np.interp(frequencies, corners, (0, np.pi / 2, np.pi / 2, 0))) ** 2
        factor = fade / shape * np.exp(1j * chirp_time * newtonian_phase(frequencies, self.band.f_lower))
        return Grid.of(frequencies, shape / _UNIT * frequencies ** (7 / 6), edges), factor.astype(
            np.complex64
        )

    def series(self, excerpt: Excerpt, chirp_time: float, width: int = 0) -> Array:
        """Return the `excerpt` as a periodic series, with a chirp of `chirp_time` seconds taken out.

        width: if given, the series has only its first so many hertz
        """
        duration = excerpt.duration
        spectrum = excerpt.spectrum[self.f_start * duration : (self.f_start + self.rate) * duration]
        if duration not in self._weights:
            self._weights[duration] = np.sqrt(
                self.noise_power(self.edges(duration, len(spectrum))), dtype=F32
            )
        chirp = _chirp_phase(duration, self.rate, self.f_start, self.band.f_lower)
        dechirped, wanted = np.zeros(self.rate * duration, np.complex64), spectrum[: width * duration or None]
        _dechirp(wanted, self._weights[duration], chirp, chirp_time, dechirped)
        return long_fft.unscaled_ifft(dechirped)


@functools.lru_cache(maxsize=4)
def _chirp_phase(duration: int, rate: int, f_start: int, f_lower: float) -> Array:
    """Return a one-second chirp's phase in each frequency bin of a series."""
    return newtonian_phase(f_start + np.arange(rate * duration) / duration, f_lower)


@kernel
def _dechirp(spectrum: Array, weight: Array, chirp: Array, seconds: float, out: Array) -> None:
    """Write `spectrum` × `weight` × e^(i `seconds` × `chirp`) into the start of `out`. All are (frequency,).

    `chirp` is the phase of a one-second Newtonian chirp, so this takes out one that lasts `seconds`.
    """
    for k in range(len(spectrum)):
        c, s = cos_sin(seconds * chirp[k])
        real, imaginary = weight[k] * spectrum[k].real, weight[k] * spectrum[k].imag
        out[k] = complex(real * c - imaginary * s, real * s + imaginary * c)


class Blocking(NamedTuple):
    """How overlap-save cuts a series into blocks, in samples at `rate` Hz.

    Block b is valid for the samples b × `step` + (0 … `step`) of the series, which start `lead` into it. The
    rest of its `size` is spoilt by wrapping.
    """

    rate: int
    size: int
    lead: int
    step: int

    @classmethod
    def of(cls, rate: int, duration: int, early: float, late: float) -> "Blocking":
        """Blocks of `duration` seconds, for filters that lie between the times `early` and `late` (s)."""
        size, lead = rate * duration, int(np.ceil(-early * rate))
        return cls(rate, size, lead, size - lead - int(np.ceil(late * rate)))

    def covering(self, series: Array) -> Array:
        """Return the numbers of all the blocks of a `series`."""
        return np.arange(-(-len(series) // self.step))

    def spectra(self, series: Array, numbers: Array, bins: int, stride: int = 1) -> Array:
        """Return the first `bins` of those blocks' spectra, (block, Re and Im, bin). Blocks wrap round.

        stride: only every so many samples of the `series` count
        """
        spectra, at_once = np.empty((len(numbers), 2, bins), F32), max(_SAMPLES_AT_ONCE // self.size, 8)
        for first in range(0, len(numbers), at_once):
            blocks = _cut(series, numbers[first : first + at_once] * self.step - self.lead, self.size, stride)
            _split(fft.fft(blocks, norm="forward", overwrite_x=True), spectra[first : first + at_once])
        return spectra


@kernel
def _cut(series: Array, starts: Array, size: int, stride: int) -> Array:
    """Return `size` samples of a periodic `series[::stride]` from each of the `starts`: (start, sample)."""
    blocks = np.empty((len(starts), size), np.complex64)
    for n in range(len(starts)):
        done = 0
        while done < size:
            source, target = series[(starts[n] + done) * stride % len(series) :], blocks[n, done:]
            for k in range(min(len(source) // stride, len(target))):
                target[k] = source[np.uint64(k * stride)]
            done += len(source) // stride
    return blocks


@kernel
def _split(spectra: Array, out: Array) -> None:
    """Copy complex `spectra`, (block, bin), into `out`, (block, Re and Im, bin). Further bins become 0."""
    bins = min(spectra.shape[1], out.shape[2])
    for n in range(len(spectra)):
        for k in range(bins):
            out[n, 0, k], out[n, 1, k] = spectra[n, k].real, spectra[n, k].imag
        out[n, :, bins:] = 0
