"""The Bayes factor of `bayes` as a plain sum: every template, every time, and many sources of all kinds."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp
from scipy.stats import qmc

from skymax.physics.grid import Grid
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import Array
from skymax.ranking.bayes.factor import log_g
from skymax.ranking.bayes.sources import views
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_FINE_RATE, _TIME_STRIDE = 16384, 8  # delays are rounded to the first (Hz), and times are that many apart
_PLACES, _VIEWS = 256, 256  # in a batch of sources, which has each quasi-random view at each place
# In ρ². Together, the sources and times that are this far below the best add under 0.01 to ln B.
_DEPTH, _EARTH_RADIUS_S = 26.0, 0.0214


def log_bayes(
    templates: Templates, log_rate: Array, detectors: Sequence[str], grids: Sequence[Grid], data: Array,
    batches: Array, rng: np.random.Generator,
) -> float:  # fmt: skip
    """ln B of local `data`, (detector, frequency), with `batches[n]` of sources for template n."""
    frequencies, snr = grids[0].frequencies, np.linspace(0, 40, 2001)
    size, table = round(_FINE_RATE / (frequencies[1] - frequencies[0])), log_g(snr)
    terms, places, angles = [], qmc.Halton(2, rng=rng), qmc.Halton(3, rng=rng)
    for n, is_fixed in enumerate(templates.has_fixed_view().tolist()):
        series, gram = _overlaps(templates[[n]], grids, data, size)
        separate = _separate_powers(series, gram)
        bound = _bound(separate, _FINE_RATE)[::_TIME_STRIDE]
        floor = bound.max() - _DEPTH
        times = _TIME_STRIDE * np.flatnonzero(bound > floor)
        for _ in range(batches[n]):
            gains, shifts = _responses(detectors, places.random(_PLACES).T)
            factors = views(templates.basis, angles.random(_VIEWS).T, is_fixed)[..., : series.shape[1]]
            arrivals = (times + shifts[..., None]) % size
            place, time = np.nonzero(sum(own[at] for own, at in zip(separate, arrivals, strict=True)) > floor)
            # The transform leaves out the turn of the grid's first frequency.
            turned = gains * np.exp(2j * np.pi * frequencies[0] * shifts / _FINE_RATE)[:, None]
            outputs = np.take_along_axis(series, arrivals[:, None, place, time], axis=2)
            overlap = np.einsum("dhe,dae,vha->ev", turned[..., place], outputs, factors.conj(), optimize=True)
            by_view = np.einsum("vha,dab,vkb->dhkv", factors, gram, factors.conj(), optimize=True).real
            power = np.einsum("dhp,dkp,dhkv->pv", gains, gains, by_view, optimize=True)[place]
            squared = (overlap.real**2 + overlap.imag**2) / power
            counts = squared > squared.max(initial=0) - _DEPTH
            squared, power = squared[counts], power[counts]
            heights = 1.5 * np.log(power) + squared / 2 + np.interp(np.sqrt(squared), snr, table)
            terms.append(log_rate[n] + logsumexp(heights) - np.log(batches[n] * _PLACES * _VIEWS))
    return float(logsumexp(terms) + np.log(_TIME_STRIDE / _FINE_RATE))


def _responses(detectors: Sequence[str], points: Array) -> tuple[Array, Array]:
    """The gains, (detector, F+ and F×, place), and the delays in fine samples, (detector, place)."""
    sky = 2 * np.pi * points[0], np.arcsin(2 * points[1] - 1)
    found = np.array([earth_fixed_response(name, *sky) for name in detectors])
    return found[:, :2], np.rint(found[:, 2] * _FINE_RATE).astype(int)


def loudest_power(template: Templates, grids: Sequence[Grid], data: Array) -> float:
    """The most ρ² that any source of one template could have in the network, and a little more."""
    step = grids[0].frequencies[1] - grids[0].frequencies[0]
    size = fft.next_fast_len(len(grids[0]))
    return float(_bound(_separate_powers(*_overlaps(template, grids, data, size)), size * step).max())


def _overlaps(template: Templates, grids: Sequence[Grid], data: Array, size: int) -> tuple[Array, Array]:
    """Of the wave's rows with the data, (detector, pair of rows, time), and with each other."""
    pairs = template.waveforms_used()[0]
    waves = np.array([polarisations(template.sample(grid)[0])[:pairs] for grid in grids], complex)
    return fft.ifft(waves.conj() * data[:, None], size, norm="forward"), waves @ waves.conj().transpose(
        0, 2, 1
    )


def _separate_powers(series: Array, gram: Array) -> Array:
    """The most ρ² that any view could have, (detector, time)."""
    return ((np.linalg.pinv(gram, 1e-4).conj() @ series) * series.conj()).real.sum(axis=1)


def _bound(separate: Array, rate: float) -> Array:
    """On the network's ρ², at each time at the Earth's centre."""
    return maximum_filter1d(separate, 2 * int(_EARTH_RADIUS_S * rate) + 1, mode="wrap").sum(axis=0)
