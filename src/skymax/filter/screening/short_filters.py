"""A group's de-chirped filters in their shortest form: on a coarse grid, and as the taps of a direct sum."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from skymax.filter.blocks import Dechirper
from skymax.filter.grouping import Group
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.parameters import Array
from skymax.waveforms.filters import make_filters
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import was_made

_TAP_RATES_HZ = (128, 512)  # faster taps would leave the sums of `sieve` too close together in time
_LEAST_KEPT = 0.975  # within those rates, the taps' band holds this share of the group's mean power
_FADE = np.sin(np.pi / 2 * (np.arange(LANES, dtype=F32) + 0.5) / LANES) ** 2
_CUT_OFF = 0.003  # the share of a template's power that each end of its taps may leave out
_TAIL_BINS = 32  # wide bins above the taps' band, which serve only to normalise the filters
BANDS = 32  # in which one noise curve is compared with another
_AT_ONCE = 64  # templates, whose arrays then stay in the cache
_DELAY_STRIDE = 4  # every fourth bin is enough for a filter's delay


@dataclass(frozen=True, eq=False)
class ShortFilters:
    """The filters of a group's templates, over the band that holds nearly all their power.

    spectra: (template, filter, bin), complex, each of unit norm over the whole band; 0 if it was not made
    norms: (template, filter), by which the template's rule multiplies them
    power: (bin,), the noise's variance, which weights every overlap
    duration: in seconds, 1 over the width of a bin
    stride: the taps lie this many samples of the de-chirped series apart
    first_tap: the filters last from this tap, a negative multiple of `LANES`, for as many as there are bins
    delay: (template,), the time (s) by which the best straight line through its phase delays it
    bandwidth, full_bandwidth: (template,), its rms bandwidth in Hz, within these bins and in the whole band
    taps: (piece, filter, Re and Im, tap), in pieces of `LANES` taps, one template after another
    pieces: (template,), how many of those each has
    start: (template,), the tap at which its first piece starts, counted from the merger
    gain, scatter: (template,), the SNR from its taps is `gain` times the true one, give or take `scatter`
    by_band: (template, band), its share of power in each of `BANDS` equal parts of the bins
    """

    spectra: Array
    norms: Array
    power: Array
    duration: int
    stride: int
    first_tap: int
    delay: Array
    bandwidth: Array
    full_bandwidth: Array
    taps: Array
    pieces: Array
    start: Array
    gain: Array
    scatter: Array
    by_band: Array

    @classmethod
    def of(cls, templates: Templates, rule: SnrRule, group: Group, dechirper: Dechirper, stride: int) -> Self:
        """Make the `templates` of a `group`, each with the `rule`'s number of filters."""
        duration, rate = int(np.ceil(group.late - group.early)), dechirper.rate // stride
        bins, middle = rate * duration, (group.early + group.late) / 2
        first_tap = min(LANES * round((middle - duration / 2) * rate / LANES), 0)
        edges = dechirper.edges(duration, bins)
        tail = np.geomspace(edges[-1], max(dechirper.f_stop, edges[-1] + 1), _TAIL_BINS + 1)[1:]
        grid, to_filter = dechirper.filter_grid(np.append(edges, tail), group.chirp_time)
        power = dechirper.noise_power(edges).astype(F32)
        hertz = np.arange(bins, dtype=F32) / duration
        moments = np.column_stack([power, power * hertz, power * hertz**2])
        # The noise's lines are in the data and not in the filters, so they must not lengthen the taps.
        smooth = np.sqrt(np.abs(ndimage.uniform_filter1d(power, 4 * duration, mode="constant")))
        spectra, columns = np.empty((len(templates), rule.most_filters, bins), np.complex64), []
        for first in range(0, len(templates), _AT_ONCE):
            rows = slice(first, first + _AT_ONCE)
            norms = _fill_unit_filters(templates[rows].sample(grid), rule, to_filter[:bins], spectra[rows])
            shares = norms**2 / np.maximum(np.sum(norms**2, axis=1, keepdims=True), 1e-30)
            density = np.einsum("nj,njk->nk", shares, spectra[rows].real ** 2 + spectra[rows].imag ** 2)
            kept, mean, square = (density @ moments).T
            mean, square = mean / np.maximum(kept, 1e-6), square / np.maximum(kept, 1e-6)
            variance = np.abs(square - mean**2)
            # The power above the bins is taken to lie a fifth beyond their end.
            widths = np.sqrt([variance, variance + np.abs(1 - kept) * (1.2 * rate - mean) ** 2])
            delay = _delays(spectra[rows], shares, density, power, duration, middle)
            *cut, passed = _taps(spectra[rows], norms, smooth, first_tap)
            # `passed` are the spectra of the taps as they were cut. The 2e-4 keeps the scatter above 0.014.
            weighted = passed * power
            gain, total = np.vecdot(weighted, spectra[rows]).real, np.vecdot(weighted, passed).real
            scatter = np.sqrt(_worst(np.abs(total - gain**2), shares) + 2e-4)
            gain = 1 - _worst(1 - gain, shares)
            by_band = (density * power).reshape(len(density), BANDS, -1).sum(axis=2)
            columns.append((norms, delay, *widths, *cut, gain, scatter, by_band))
        norms, *others = map(np.concatenate, zip(*columns, strict=True))
        return cls(spectra, norms, power, duration, stride, first_tap, *others)


def _worst(errors: Array, shares: Array) -> Array:
    """Combine the `errors` of each template's filters, (template, filter), given their `shares` of its power.

    In quadrature the shares are equal, and a trigger may lie all in the worst filter.
    """
    relative = shares / (shares.max(axis=1, keepdims=True) + 1e-30)
    return np.maximum((shares * errors).sum(axis=1), (relative * errors).max(axis=1))


def tap_strides(templates: Templates, dechirper: Dechirper) -> list[int]:
    """Return the taps' spacings that `_LEAST_KEPT` and `_TAP_RATES_HZ` allow: powers of 2, widest first."""
    grid = dechirper.band.sparse(128)
    filters = np.nan_to_num(templates[:: 1 + len(templates) // 32].proxies().filters(grid)[0])
    below = np.cumsum((filters**2).sum(axis=(0, 1)))
    needed = grid.frequencies[np.searchsorted(below, _LEAST_KEPT * below[-1])] - dechirper.f_start
    rates = np.array([np.clip(needed, *_TAP_RATES_HZ), _TAP_RATES_HZ[1]])
    widest, narrowest = np.log2(np.maximum(dechirper.rate / rates, 1)).astype(int).tolist()
    return [2**power for power in range(widest, narrowest - 1, -1)]


def _fill_unit_filters(waves: Array, rule: SnrRule, to_filter: Array, spectra: Array) -> Array:
    """Fill `spectra` with the de-chirped unit filters of some `waves`, and return the filters' norms."""
    # The kernel needs room for two filters at least.
    filters = make_filters(waves, rule._replace(most_filters=max(rule.most_filters, 2)))[0]
    filters = filters.reshape(len(waves), -1, 2, waves.shape[2])[:, : rule.most_filters]
    filters[~was_made(waves)] = 0
    norms = np.sqrt(np.einsum("njrk,njrk->nj", filters, filters))
    filters /= np.maximum(norms, 1e-30)[..., None, None]
    spectra.real, spectra.imag = filters[:, :, 0, : len(to_filter)], filters[:, :, 1, : len(to_filter)]
    spectra *= to_filter
    return norms


def _delays(
    spectra: Array, shares: Array, density: Array, power: Array, duration: int, middle: float
) -> Array:
    """Return each template's delay (s), from the least-squares slope of its phase.

    Two similar templates match best when these are taken out. The slope is a weighted mean of the steps in
    phase between neighbouring bins, so no phase need be unwrapped. Similar templates need the very same
    weights. So those are an inspiral's, up to the last half octave in which the template still has power.

    shares: (template, filter), each filter's share of the power
    density: (template, bin), its filters' mean squared modulus
    power: (bin,), the noise's
    middle: the time (s) about which the filters lie
    """
    steps = spectra[..., 1::_DELAY_STRIDE] * spectra[..., ::_DELAY_STRIDE].conj()
    steps = (shares[..., None] * steps).sum(axis=1) * np.complex64(np.exp(2j * np.pi * middle / duration))
    power, place = power.reshape(-1, _DELAY_STRIDE).sum(axis=1), np.arange(steps.shape[1], dtype=F32)
    so_far = np.cumsum(density[:, ::_DELAY_STRIDE] * power, axis=1)
    last = np.sum(so_far < _LEAST_KEPT * so_far[:, -1:], axis=1, keepdims=True) + 2
    power = power * (place < np.minimum(2 ** (np.floor(2 * np.log2(last)) / 2), len(place) / 2))
    moment = power * ((power @ place / (power.sum(axis=1) + 1e-30))[:, None] - place)
    weights = np.cumsum(moment, axis=1) - moment / 2
    mean_step = np.einsum("nk,nk->n", weights, np.angle(steps)) / (weights.sum(axis=1) + 1e-30)
    return middle - mean_step.astype(float) * duration / (2 * np.pi)


def _taps(
    spectra: Array, norms: Array, amplitude: Array, first_tap: int
) -> tuple[Array, Array, Array, Array]:
    """Return the `taps`, `pieces` and `start` of `ShortFilters`, and the spectra of the taps that are kept.

    Only the pieces that hold a template's power are kept. `amplitude`, (bin,), is the noise's.
    """
    count, filters, bins = spectra.shape
    order = np.roll(np.arange(bins // LANES), -first_tap // LANES)  # the pieces, from the earliest on
    whitened = (
        fft.ifft(spectra * amplitude, overwrite_x=True).view(F32).reshape(count, filters, -1, 2 * LANES)
    )
    energy = np.einsum("nj,njp->np", norms**2, np.einsum("njpt,njpt->njp", whitened, whitened))[:, order]
    energy /= energy.sum(axis=1, keepdims=True) + 1e-30
    so_far = np.cumsum(energy, axis=1)
    is_kept = (so_far > _CUT_OFF) & (so_far - energy < 1 - _CUT_OFF)
    # A sharp cut would leak across the band, so one more piece on each side fades the taps in and out.
    rises, falls = np.zeros((2, *is_kept.shape), bool)
    rises[:, :-1], falls[:, 1:] = is_kept[:, 1:] & ~is_kept[:, :-1], is_kept[:, :-1] & ~is_kept[:, 1:]
    is_kept |= rises | falls
    template, piece = np.nonzero(is_kept)
    whole = fft.ifft(spectra).reshape(count, filters, -1, LANES)
    taps = whole[template, :, order[piece]]
    taps[rises[is_kept]] *= _FADE
    taps[falls[is_kept]] *= _FADE[::-1]
    whole[:] = 0
    whole[template, :, order[piece]] = taps
    taps *= norms[template, :, None]
    start = first_tap + LANES * is_kept.argmax(axis=1)
    passed = fft.fft(whole.reshape(spectra.shape), overwrite_x=True)
    return np.stack([taps.real, taps.imag], axis=2), is_kept.sum(axis=1), start, passed
