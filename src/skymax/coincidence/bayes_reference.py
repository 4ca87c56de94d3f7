"""The Bayes factor of `bayes` as a plain sum: every template, every time, and many sources of all kinds."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp
from scipy.stats import qmc

from skymax.bank.prior import has_fixed_view
from skymax.coincidence.bayes import log_g
from skymax.coincidence.sources import used_pairs, views
from skymax.physics.grid import Grid
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_FINE_RATE, _TIME_STRIDE = 16384, 8  # delays are rounded to the first (Hz), and times are that many apart
_SOURCES_AT_ONCE = 2048
# The times whose detectors' separate powers cannot come within this of the best add e⁻¹⁵ as much.
_DEPTH, _EARTH_RADIUS_S = 30.0, 0.0214


def log_bayes(
    templates: Templates, log_rate: Array, detectors: Sequence[str], grids: Sequence[Grid], data: Array,
    sources: Array, rng: np.random.Generator,
) -> float:  # fmt: skip
    """ln B of local `data`, (detector, frequency), with `sources[n]` quasi-random sources for template n."""
    frequencies, snr = grids[0].frequencies, np.linspace(0, 40, 2001)
    size, table = round(_FINE_RATE / (frequencies[1] - frequencies[0])), log_g(snr)
    terms, sequence = [], qmc.Halton(5, rng=rng)
    for n, is_fixed in enumerate(has_fixed_view(templates).tolist()):
        pairs = used_pairs(templates.are_harmonic, is_fixed)
        series, gram = _overlaps(templates[[n]], grids, data, size)
        bound = _bound(series, gram, _FINE_RATE)[::_TIME_STRIDE]
        times = _TIME_STRIDE * np.flatnonzero(bound > bound.max() - _DEPTH)
        for count in np.diff([*range(0, sources[n], _SOURCES_AT_ONCE), sources[n]]).tolist():
            points = sequence.random(count).T
            sky = 2 * np.pi * points[0], np.arcsin(2 * points[1] - 1)
            factors = views(points[2:], is_fixed)[..., :pairs]
            overlap, power = np.zeros((count, len(times)), complex), np.zeros(count)
            for d, name in enumerate(detectors):
                plus, cross, delay = earth_fixed_response(name, *sky)
                seen = plus[:, None] * factors[:, 0] + cross[:, None] * factors[:, 1]
                shift = np.rint(delay * _FINE_RATE).astype(int)
                # The transform leaves out the turn of the grid's first frequency.
                turn = np.exp(2j * np.pi * frequencies[0] * shift / _FINE_RATE)[:, None]
                for pair in range(pairs):
                    overlap += (
                        turn * seen[:, pair, None].conj() * series[d, pair, (times + shift[:, None]) % size]
                    )
                power += np.einsum("sa,ab,sb->s", seen, gram[d], seen.conj()).real
            rho = np.abs(overlap) / np.sqrt(power)[:, None]
            heights = 1.5 * np.log(power)[:, None] + rho**2 / 2 + np.interp(rho, snr, table)
            terms.append(log_rate[n] + logsumexp(heights) - np.log(sources[n]))
    return float(logsumexp(terms) + np.log(_TIME_STRIDE / _FINE_RATE))


def loudest_power(template: Templates, grids: Sequence[Grid], data: Array) -> float:
    """The most ρ² that any source of one template could have in the network, and a little more."""
    step = grids[0].frequencies[1] - grids[0].frequencies[0]
    size = fft.next_fast_len(len(grids[0]))
    return float(_bound(*_overlaps(template, grids, data, size), size * step).max())


def _overlaps(template: Templates, grids: Sequence[Grid], data: Array, size: int) -> tuple[Array, Array]:
    """Of the wave's rows with the data, (detector, pair of rows, time), and with each other."""
    pairs = used_pairs(template.are_harmonic, has_fixed_view(template)[0])
    waves = np.array([polarisations(template.sample(grid)[0])[:pairs] for grid in grids], complex)
    return fft.ifft(waves.conj() * data[:, None], size, norm="forward"), waves @ waves.conj().transpose(
        0, 2, 1
    )


def _bound(series: Array, gram: Array, rate: float) -> Array:
    """On ρ², at each time at the Earth's centre."""
    power = ((np.linalg.pinv(gram, 1e-4).conj() @ series) * series.conj()).real.sum(axis=1)
    return maximum_filter1d(power, 2 * int(_EARTH_RADIUS_S * rate) + 1, mode="wrap").sum(axis=0)
