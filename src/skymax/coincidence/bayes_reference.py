"""The Bayes factor of `bayes` as a plain sum: every template, every time, and many random sources."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp

from skymax.bank.prior import has_fixed_view
from skymax.coincidence.bayes import log_g
from skymax.coincidence.sources import used_pairs, views
from skymax.physics.grid import Grid
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_FINE_RATE, _TIME_STRIDE = 16384, 4  # delays are rounded to the first (Hz), and times are that many apart
_SOURCES_AT_ONCE = 2048
# The times whose detectors' separate powers cannot come within this of the best add e⁻²⁰ as much.
_DEPTH = 40.0


def log_bayes(
    templates: Templates, log_rate: Array, detectors: Sequence[str], grids: Sequence[Grid], data: Array,
    sources: Array, rng: np.random.Generator,
) -> float:  # fmt: skip
    """ln B of local `data`, (detector, frequency), with `sources[n]` random sources for template n."""
    frequencies, snr = grids[0].frequencies, np.linspace(0, 40, 2001)
    size, table = round(_FINE_RATE / (frequencies[1] - frequencies[0])), log_g(snr)
    terms = []
    for n, is_fixed in enumerate(has_fixed_view(templates).tolist()):
        pairs = used_pairs(templates.are_harmonic, is_fixed)
        waves = np.array([polarisations(templates[[n]].sample(grid)[0])[:pairs] for grid in grids], complex)
        gram = waves @ waves.conj().transpose(0, 2, 1)
        series = fft.ifft(waves.conj() * data[:, None], size, norm="forward")
        times = _loud_times(series, gram)
        for count in np.diff([*range(0, sources[n], _SOURCES_AT_ONCE), sources[n]]).tolist():
            sky = rng.uniform(0, 2 * np.pi, count), np.arcsin(rng.uniform(-1, 1, count))
            factors = views(rng.random((3, count)), is_fixed)[..., :pairs]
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


def _loud_times(series: Array, gram: Array) -> Array:
    """Samples of the time at the Earth's centre, from `series`: (detector, pair of rows, sample)."""
    power = np.einsum("dat,dba,dbt->dt", series.conj(), np.linalg.pinv(gram, 1e-6), series).real
    earth_radius = int(0.0214 * _FINE_RATE)
    bound = maximum_filter1d(power, 2 * earth_radius + 1, mode="wrap").sum(axis=0)[::_TIME_STRIDE]
    return _TIME_STRIDE * np.flatnonzero(bound > bound.max() - _DEPTH)
