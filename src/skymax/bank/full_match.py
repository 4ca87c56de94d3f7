"""Full matches: on an even grid, over all lags, with the grid refined until they have converged.

Fitting factors are full matches, and placement uses them to check doubtful fast ones (`fast_match`).

The product of two similar chirps is short in time, so the grid only has to resolve their difference, and not
the chirps themselves. On a grid of step Δf the overlap z(t) repeats every T = 1/Δf, so its peak is wrong by
the true z at ±T, ±2T, …. A difference between chirps fades steadily with lag, so to reach the peak again it
must pass every other lag at least as loudly. The quietest part of the period therefore bounds the error: that
is the match's *aliasing*. Where it is large, the step is halved.

A detector sees the signal cos κ h+ + sin κ h×, and `kappa` is κ. `waveforms.snr_rule` defines the filters.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.filters import fill_filters, snr_term, to_snr
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_MATCH_ALIASING = 1e-3  # a match with no more aliasing than this has converged
_POWER_ALIASING = 5e-3  # a share of σ² at half a period, so σ is good to about 0.1%
_ERROR_PER_ALIASING = 3.0  # the true error is hardly ever more
# The aliasing is taken in the quietest of this many parts of the period. In shorter parts, a chance null
# could pass for quiet.
_PARTS = 8
# A sharp edge of the band adds a ripple at all lags, which is no error, and is taken out of the aliasing.
# Its size is this share of the sample at the edge: a half, or a little more.
_RIPPLE = 0.56
_SAMPLES_AT_ONCE = 2**16  # templates times frequencies, which bounds the memory


def first_step(band: NoiseBand, chirp_time: float, difference: float = 0.0) -> float:
    """Return the frequency step (Hz) from which to start refining a match. It is a power of two.

    The chirps of one waveform usually spread over a twentieth of its length or less. However short the
    waveforms are, the grid's cells must be narrow beside the band's lower edge, where the phase bends most.

    chirp_time: the waveforms' length (s)
    difference: the most (s) by which their chirp times differ
    """
    # The period, 1 / step, is at least 1 s, and twice both that spread and the `difference`. A cell is at
    # most a twentieth of the band's lower edge.
    return float(2.0 ** -np.ceil(np.log2(max(1.0, 20 / band.f_lower, chirp_time / 10, 2 * difference))))


def _alias_free_step(band: NoiseBand, *groups: Templates) -> float:
    """Return a frequency step (Hz) whose period holds the longest waveform, with 25% and 0.5 s to spare.

    Refining ends there: any aliasing that the overlap still seems to show comes from the noise curve's lines.
    """
    return 1 / (0.5 + 1.25 * max(group.durations(band.f_lower).max() for group in groups))


class DetectorView:
    """One source as one detector sees it, cos κ h+ + sin κ h×, cached on each even grid that is asked for.

    band: the detector's noise
    source: one row, with its model
    kappa: κ in radians, where tan κ = F× / F+
    """

    def __init__(self, band: NoiseBand, source: Templates, kappa: float) -> None:
        self.band, self.source, self.kappa = band, source, kappa
        self.chirp_time = float(source.chirp_times(band.f_lower)[0])
        self._waves: dict[float, Array] = {}
        self._seen: dict[float, Array] = {}

    def wave(self, step: float) -> Array:
        """Return the source's whitened h+ and h×, (1, 4, frequency), on the grid of this `step` (Hz)."""
        if step not in self._waves:
            self._waves[step] = self.source.sample(self.band.uniform(step))
        return self._waves[step]

    def on(self, step: float) -> Array:
        """Return Re and Im of the whitened signal, (1, 2, frequency), on the grid of this `step` (Hz)."""
        if step not in self._seen:
            self._seen[step] = project(self.wave(step), math.cos(self.kappa), math.sin(self.kappa))
        return self._seen[step]

    def resolving_step(self) -> float:
        """Return the coarsest step (Hz) on which the signal's overlap with itself has converged."""
        step, finest = first_step(self.band, self.chirp_time), _alias_free_step(self.band, self.source)
        while _power_aliasing(self.on(step)[0]) > _POWER_ALIASING and step > finest:
            step /= 2
        return step

    def matches(self, templates: Templates, step: float, to_beat: float | None = None) -> Array:
        """Return the signal's full match with each template, refining the grid from `step` (Hz) or finer.

        With `to_beat`, a match is only refined while it could exceed both that and all the others.
        """
        difference = np.abs(templates.chirp_times(self.band.f_lower) - self.chirp_time).max(initial=0)
        step = min(step, first_step(self.band, self.chirp_time, difference))

        def could_be_best(matches: Array, errors: Array) -> Array:
            level = 0.0 if to_beat is None else max(to_beat, (matches - errors).max(initial=0))
            return matches + errors >= level

        return _refined(self.band, lambda _, step: self.on(step), self.source, templates, step, could_be_best)


def pair_matches(
    band: NoiseBand, sources: Templates, kappa: Array, templates: Templates, line: float
) -> Array:
    """Return the full match of each source, seen at its `kappa`, with the template in the same row.

    A match is only refined until it is clearly on one side of `line`, which is placement's minimal match.
    """

    def signals(rows: Array, step: float) -> Array:
        return project(sources[rows].sample(band.uniform(step)), np.cos(kappa[rows]), np.sin(kappa[rows]))

    step = first_step(band, templates.chirp_times(band.f_lower).max())
    if not (sources.has_several_chirps().any() or templates.has_several_chirps().any()):
        # Two plain chirps that nearly match differ by little, however long they are. So the step can
        # start at up to 2 Hz, or a tenth of the band's lower edge if that is less.
        step = max(step, min(2.0, float(2 ** np.floor(np.log2(band.f_lower / 10)))))
    return _refined(
        band, signals, sources, templates, step, lambda matches, errors: abs(matches - line) < errors
    )


def resolving_step(band: NoiseBand, templates: Templates, step: float) -> float:
    """Halve `step` (Hz) until the first template's matches with the others converge, and return it.

    The first template's h+ serves as the signal, and the test is on its median aliasing with up to eight of
    the templates.
    """
    while step > _alias_free_step(band, templates):
        waves = templates[:: 1 + len(templates) // 8].sample(band.uniform(step))
        aliasing = matches_on_grid(waves[:1, :2], waves, templates.rule)[1]
        if np.median(aliasing) <= _ERROR_PER_ALIASING * _MATCH_ALIASING:
            break
        step /= 2
    return step


def _refined(
    band: NoiseBand,
    signals: Callable[[Array, float], Array],
    sources: Templates,
    templates: Templates,
    step: float,
    matters: Callable[[Array, Array], Array],
) -> Array:
    """Return each template's match, halving the frequency `step` (Hz) while aliasing could matter.

    signals: `signals(rows, step)` gives the signals for `templates[rows]`, as `matches_on_grid` takes them
    sources: the binaries behind the signals, whose length sets the finest step
    matters: `matters(matches, errors)` says which matches are worth refining, given bounds on their errors
    """
    # `rows` holds the templates that are still being refined.
    (matches, aliasing), rows = np.zeros((2, len(templates))), np.arange(len(templates))
    while len(rows):
        grid = band.uniform(step)
        size = max(1, _SAMPLES_AT_ONCE // len(grid))
        for batch in (rows[start : start + size] for start in range(0, len(rows), size)):
            waves = (templates if len(batch) == len(templates) else templates[batch]).sample(grid)
            matches[batch], aliasing[batch] = matches_on_grid(signals(batch, step), waves, templates.rule)
        if aliasing.max() <= _MATCH_ALIASING:
            break
        rows = np.flatnonzero((aliasing > _MATCH_ALIASING) & matters(matches, _ERROR_PER_ALIASING * aliasing))
        if len(rows) and step <= _alias_free_step(band, sources, templates[rows]):
            break
        step /= 2
    return matches


def _power_aliasing(signal: Array) -> float:
    """Return how much aliasing could change a signal's σ², as a share of it.

    That is the rms of the signal's overlap with itself at the lags near half a period, less the ripple from
    the band's edges. `signal` is (Re and Im, frequency).
    """
    from scipy import fft  # placement does without it, and starts sooner

    power = signal[0] ** 2 + signal[1] ** 2
    overlap = fft.rfft(power, fft.next_fast_len(len(power), real=True))
    # The real transform gives lags up to half a period, so its last quarter lies near there.
    far = np.mean(np.abs(overlap[-len(overlap) // 4 :]) ** 2) - (_RIPPLE * (power[0] + power[-1])) ** 2
    return float(np.sqrt(max(far, 0)) / (overlap[0].real or 1))


def project(waves: Array, cos_kappa: ArrayLike, sin_kappa: ArrayLike) -> Array:
    """Return cos κ h+ + sin κ h×, which a detector sees of each wave: the paper's equations 16 to 19.

    waves: (wave, 4, frequency), as `waveforms.waves` describes them
    cos_kappa, sin_kappa: (wave,), or one number for all
    The result is (wave, Re and Im, frequency).
    """
    plus, cross = np.array([cos_kappa, sin_kappa], F32)[..., None, None]
    return plus * waves[:, :2] + cross * waves[:, 2:]


def matches_on_grid(signals: Array, waves: Array, rule: SnrRule) -> Array:
    """Return each template's match with its signal on one even grid, and that match's aliasing.

    Under the sky-maxed `rule` the match is the paper's equation 46, and for an aligned template its equation
    45. In quadrature it is the norm of the signal's projection on the template's filters.

    signals: (template, Re and Im, frequency), or with a first axis of 1 if all share one signal
    waves: (template, row, frequency), the templates' basis waveforms
    The result is (match and aliasing, template).
    """
    # Zero padding oversamples the lags at least four times.
    size = 2 ** int(np.ceil(np.log2(4 * waves.shape[2])))
    products, counts, ripple = _products(np.ascontiguousarray(signals), waves, rule, size)
    return _peaks(np.fft.ifft(products, out=products), counts, ripple, rule)


@kernel
def _products(signals: Array, waves: Array, rule: SnrRule, size: int) -> tuple[Array, Array, Array]:
    """Multiply each unit signal by the conjugate of each of its template's filters, for the inverse FFT.

    `signals` and `waves` are as in `matches_on_grid`. Returns the products, padded with zeros to (filter,
    `size`), one template's after another; each template's number of filters; and the ripple that the band's
    edges add to each template's match.
    """
    filters, row, ripple = np.empty((2 * rule.most_filters, waves.shape[2]), F32), 0, np.zeros(len(waves))
    products = np.zeros((len(filters) // 2 * len(waves), size), np.complex64)
    counts = np.zeros(len(waves), np.int64)
    for n in range(len(waves)):
        # The remainder is 0 if all templates share one signal.
        signal, power = signals[n % len(signals)], F32(0)
        for i in range(signal.shape[1]):
            power += signal[0, i] ** 2 + signal[1, i] ** 2
        counts[n] = fill_filters(waves[n], rule, filters)[0]
        scale = F32(1) / np.sqrt(power) * F32(size)  # the transform divides by its size
        for k in range(0, 2 * counts[n], 2):
            out = products[row].view(F32)
            for i in range(signal.shape[1]):
                out[2 * i] = scale * (signal[0, i] * filters[k, i] + signal[1, i] * filters[k + 1, i])
                out[2 * i + 1] = scale * (signal[1, i] * filters[k, i] - signal[0, i] * filters[k + 1, i])
            ripple[n] += _RIPPLE * (abs(products[row, 0]) + abs(products[row, signal.shape[1] - 1])) / size
            row += 1
    return products[:row], counts, ripple


@inlined
def _quartic_peak(y: Array) -> float:
    """Return the height of the quartic through five even samples whose middle one is the highest.

    The quartic is y[2] + slope x + bend x² + third x³ + fourth x⁴, for x in samples from the middle. It is
    evaluated where its terms up to x² peak, within ±0.6, and the result is never below y[2].
    """
    slope, bend = (8 * (y[3] - y[1]) - y[4] + y[0]) / 12, (16 * (y[3] + y[1]) - y[4] - y[0] - 30 * y[2]) / 24
    third, fourth = (y[3] - y[1]) / 2 - slope, (y[3] + y[1]) / 2 - y[2] - bend
    x = min(0.6, max(-0.6, slope / max(-2 * bend, 1e-12)))
    return y[2] + max(0.0, x * (slope + x * (bend + x * (third + x * fourth))))


@kernel
def _peaks(series: Array, counts: Array, ripple: Array, rule: SnrRule) -> Array:
    """Return each template's match and aliasing, (2, template), from its filters' overlaps at every lag.

    The match is the highest interpolated peak among those within 5% of the highest sample. The aliasing is
    the rms of the period's quietest part, less the `ripple`. A template that could not be made gives 0.

    series: (filter, lag), the inverse FFT of the products from `_products`
    counts, ripple: (template,), also from `_products`
    """
    size, row = series.shape[1], 0
    result, total = np.zeros((2, len(counts))), np.empty(size + 4, F32)
    for n in range(len(counts)):
        # The filters combine into the match at each lag. Lag i is at `total[i + 2]`, to leave room for
        # padding.
        total[:] = 0
        for _ in range(counts[n]):
            z = series[row].view(F32)
            for i in range(size):
                total[i + 2] += snr_term(z[2 * i] ** 2 + z[2 * i + 1] ** 2, rule)
            row += 1
        for i in range(size):
            total[i + 2] = to_snr(total[i + 2], rule)
        if not np.isfinite(total[2]):
            continue
        # The series is periodic, so two samples from each end pad the other.
        total[0], total[1], total[-2], total[-1] = total[size], total[size + 1], total[2], total[3]
        # The match comes from the local maxima that reach `high`.
        high, quietest = F32(0), np.inf
        for i in range(size):
            high = max(high, F32(0.95) * total[i + 2])
        for i in range(size):
            if total[i + 2] >= high and total[i + 2] >= total[i + 1] and total[i + 2] >= total[i + 3]:
                result[0, n] = min(1.0, max(result[0, n], _quartic_peak(total[i : i + 5])))
        # The aliasing comes from the quietest part. The parts start in the padding, which does no harm, since
        # together they still span one period.
        for part in range(_PARTS):
            power = F32(0)
            for i in range(np.uint64(part * size // _PARTS), np.uint64((part + 1) * size // _PARTS)):
                power += total[i] * total[i]
            quietest = min(quietest, power * _PARTS / size)
        result[1, n] = np.sqrt(max(0.0, quietest - ripple[n] ** 2))
    return result
