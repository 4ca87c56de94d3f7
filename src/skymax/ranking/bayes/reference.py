"""The Bayes factor of `factor` as a plain sum: every template, every time, and many sources of all kinds.

It is far too slow for a search. The tests and checks hold the Monte Carlo to it. `factor` defines
B, g, σ and a view.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from skymax.physics.grid import Grid
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import Array
from skymax.ranking.bayes.distance_integral import log_g
from skymax.ranking.bayes.sources import view_dimensions, views
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

# Delays are rounded to samples at `_FINE_RATE` (Hz). The summed times are `_TIME_STRIDE` samples apart.
_FINE_RATE, _TIME_STRIDE = 16384, 8
# A batch of sources has each of `_VIEWS` quasi-random views at each of `_PAIRS` pairs of a place and a time.
# Those are drawn from all the times at `_PLACES` places.
_PLACES, _PAIRS, _VIEWS = 2048, 1536, 128
# The draws follow the detectors' separate likelihoods to the power `_TEMPERING`, in the part of a template's
# basis whose power is at least `_STRONG` of the most. They are weighted back, so these affect only the error.
_TEMPERING, _STRONG = 0.6, 0.02
# `_DEPTH` is in ρ². Together, the sources and times that are so far below the best add under 0.01 to ln B.
# `_EARTH_RADIUS_S` is the longest delay from the Earth's centre to a detector.
_DEPTH, _EARTH_RADIUS_S = 26.0, 0.0214


def log_bayes(
    templates: Templates, log_rate: Array, detectors: Sequence[str], grids: Sequence[Grid], data: Array,
    batches: Array, rng: np.random.Generator,
) -> float:  # fmt: skip
    """Return ln B of one event, summed over all the `templates`.

    Only the times and sources within `_DEPTH` of a template's best are worked out. With higher modes, under
    one source in a million may fit, so the times and places are drawn by how loud the detectors are there.

    log_rate: (template,), ln of each one's rate of sources
    grids, data: the event's local data, (detector, frequency): see `ranking.snr_series`
    batches: (template,), how many batches of sources each one gets
    """
    frequencies, snr = grids[0].frequencies, np.linspace(0, 40, 2001)
    has_free_phase = not templates.basis.orders
    size, table = round(_FINE_RATE / (frequencies[1] - frequencies[0])), log_g(snr, has_free_phase)
    terms, places, angles = [], qmc.Halton(2, rng=rng), qmc.Halton(view_dimensions(templates.basis), rng=rng)
    for n, is_fixed in enumerate(templates.has_fixed_view().tolist()):
        series, gram = _overlaps(templates[[n]], grids, data, size)
        # Keep the arrival times at the Earth's centre at which some source could be loud enough to count.
        coarse = series[..., ::_TIME_STRIDE]
        bound = _bound(_separate_powers(coarse, gram), _FINE_RATE / _TIME_STRIDE)
        times = _TIME_STRIDE * np.flatnonzero(bound > bound.max() - _DEPTH)
        loudness = _separate_powers(coarse, gram, _STRONG).repeat(_TIME_STRIDE, axis=1)
        for _ in range(batches[n]):
            gains, shifts = _responses(detectors, places.random(_PLACES).T)
            factors = views(templates.basis, angles.random(_VIEWS).T, is_fixed)[..., : series.shape[1]]
            # `arrivals` is (detector, place, time).
            arrivals = (times + shifts[..., None]) % size
            place, time, log_weight = _drawn_pairs(sum(map(np.take, loudness, arrivals)), rng)
            # The transform leaves out the turn of the grid's first frequency.
            from_event = (times[time] + size // 2) % size - size // 2 + shifts[:, place]
            turned = (
                gains[..., place] * np.exp(2j * np.pi * frequencies[0] * from_event / _FINE_RATE)[:, None]
            )
            outputs = np.take_along_axis(series, arrivals[:, None, place, time], axis=2)
            # The indices are d: detector, h and k: polarisation, a and b: basis waveform, v: view, and e: a
            # pair of a place and a time. `power` is each source's σ², and `squared` is its ρ².
            by_pair = np.einsum("dhe,dae->eha", turned, outputs).reshape(len(place), -1)
            overlap = by_pair @ factors.conj().reshape(_VIEWS, -1).T
            by_view = np.einsum("vha,dab,vkb->dhkv", factors, gram, factors.conj(), optimize=True).real
            products = np.einsum("dhe,dke->edhk", gains[..., place], gains[..., place])
            power = np.tensordot(products, by_view, 3)
            squared = (np.abs(overlap) if has_free_phase else np.maximum(overlap.real, 0)) ** 2 / power
            pair, view = np.nonzero(squared > squared.max() - _DEPTH)
            squared, power = squared[pair, view], power[pair, view]
            # These are ln (σ³ g(ρ)).
            heights = 1.5 * np.log(power) + squared / 2 + np.interp(np.sqrt(squared), snr, table)
            summed = logsumexp(heights + log_weight[pair])
            terms.append(log_rate[n] + summed - np.log(batches[n] * _PLACES * _VIEWS))
    return float(logsumexp(terms) + np.log(_TIME_STRIDE / _FINE_RATE))


def _drawn_pairs(loudness: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Draw `_PAIRS` entries of `loudness`, (place, time), in ρ². Return their indices and ln weights."""
    chance = softmax(_TEMPERING * loudness.ravel() / 2)
    drawn = np.searchsorted(np.cumsum(chance)[:-1], (np.arange(_PAIRS) + rng.random()) / _PAIRS)
    drawn, repeats = np.unique(drawn, return_counts=True)
    place, time = np.unravel_index(drawn, loudness.shape)
    return place, time, np.log(repeats / _PAIRS / chance[drawn])


def _responses(detectors: Sequence[str], points: Array) -> tuple[Array, Array]:
    """Return the gains, (detector, F+ and F×, place), and the delays at `_FINE_RATE`, (detector, place).

    points: (2, place), in the unit square, which is mapped evenly onto the sky
    """
    sky = 2 * np.pi * points[0], np.arcsin(2 * points[1] - 1)
    responses = np.array([earth_fixed_response(name, *sky) for name in detectors])
    return responses[:, :2], np.rint(responses[:, 2] * _FINE_RATE).astype(int)


def loudest_power(template: Templates, grids: Sequence[Grid], data: Array) -> float:
    """Return an upper bound on the network ρ² of any source of one `template`, in an event's local data."""
    step = grids[0].frequencies[1] - grids[0].frequencies[0]
    size = fft.next_fast_len(len(grids[0]))
    return float(_bound(_separate_powers(*_overlaps(template, grids, data, size)), size * step).max())


def _overlaps(template: Templates, grids: Sequence[Grid], data: Array, size: int) -> tuple[Array, Array]:
    """Return the overlaps of one template's basis waveforms with the data, and with each other.

    The first are (detector, basis waveform, time), at `size` times. The second are (detector, basis waveform,
    basis waveform): the Gram matrices.
    """
    count = template.waveforms_used()[0]
    waves = np.array([polarisations(template.sample(grid)[0])[:count] for grid in grids], complex)
    series = fft.ifft(waves.conj() * data[:, None], size, norm="forward")
    return series, waves @ waves.conj().transpose(0, 2, 1)


def _separate_powers(series: Array, gram: Array, least: float = 1e-4) -> Array:
    """Return the most ρ² that any view could have in each detector, (detector, time), from the `_overlaps`.

    It is the squared norm of the data's projection on the basis waveforms. Combinations of those that have
    under the share `least` of the strongest one's power are left out.
    """
    return ((np.linalg.pinv(gram, least).conj() @ series) * series.conj()).real.sum(axis=1)


def _bound(separate: Array, rate: float) -> Array:
    """Return a bound on the network's ρ² for each arrival time at the Earth's centre.

    separate: (detector, time), from `_separate_powers`, sampled at `rate` Hz
    """
    return maximum_filter1d(separate, 2 * int(_EARTH_RADIUS_S * rate) + 1, mode="wrap").sum(axis=0)
