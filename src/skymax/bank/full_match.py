"""Matches on an even grid, over all lags, with the grid refined until they hold.

The product of two similar chirps is short in time, so the grid only has to resolve their
difference, and not the chirps themselves. On a grid of step Δf the overlap z(t) repeats every
T = 1/Δf, so its peak is wrong by the true z at ±T, ±2T, …. A difference between chirps fades steadily
with lag, so to reach the peak again it must pass every other lag at least as loudly. The quietest part of
the period therefore bounds the error: that is the match's *aliasing*. Where it is large, the step is halved.
"""

import math
from collections.abc import Callable

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.filters import fill_filters, term, to_snr
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_MATCH_ALIASING = 1e-3
_POWER_ALIASING = 5e-3  # a share of σ² at half a period, so σ is good to about 0.1%
_ERROR_PER_ALIASING = 3.0  # the true error is hardly ever more
_PARTS = 8  # of the period; in shorter ones a chance null could pass for quiet
# A sharp edge of the band rings at all lags, with half its sample's size or a little more, and is no error.
_RINGING = 0.56
_SAMPLES_AT_ONCE = 2**16


def first_step(band: NoiseBand, chirp_time: float, difference: float = 0.0) -> float:
    """The step (Hz) to start from, for waveforms `chirp_time` long that differ by up to `difference` (s).

    The harmonics of one waveform usually spread over a twentieth of its length or less. However short
    they are, cells must be narrow beside the band's lower edge, where the phase bends most.
    """
    return float(2.0 ** -np.ceil(np.log2(max(1.0, 20 / band.f_lower, chirp_time / 10, 2 * difference))))


def _alias_free_step(band: NoiseBand, *parts: Templates) -> float:
    """A step that leaves nothing to alias. What z still shows then is the noise curve's lines."""
    return 1 / (0.5 + 1.25 * max(part.durations(band.f_lower).max() for part in parts))


class Seen:
    """What a detector sees of one source, cos κ h+ + sin κ h×, on whichever grids are asked for."""

    def __init__(self, band: NoiseBand, source: Templates, kappa: float) -> None:
        self.band, self.source, self.kappa = band, source, kappa
        self.chirp_time = float(source.chirp_times(band.f_lower)[0])
        self._waves: dict[float, Array] = {}
        self._seen: dict[float, Array] = {}

    def wave(self, step: float) -> Array:
        if step not in self._waves:
            self._waves[step] = self.source.sample(self.band.uniform(step))
        return self._waves[step]

    def on(self, step: float) -> Array:
        if step not in self._seen:
            wave = self.wave(step)
            self._seen[step] = (
                F32(math.cos(self.kappa)) * wave[:, :2] + F32(math.sin(self.kappa)) * wave[:, 2:]
            )
        return self._seen[step]

    def resolving_step(self) -> float:
        """The coarsest step on which the signal's overlap with itself has converged."""
        step = first_step(self.band, self.chirp_time)
        while _power_aliasing(self.on(step)[0]) > _POWER_ALIASING and step > _alias_free_step(
            self.band, self.source
        ):
            step /= 2
        return step

    def matches(self, templates: Templates, step: float, to_beat: float | None = None) -> Array:
        """Converged matches, from `step` on. With `to_beat`, only those that could be the best converge."""
        difference = np.abs(templates.chirp_times(self.band.f_lower) - self.chirp_time).max(initial=0)
        step = min(step, first_step(self.band, self.chirp_time, difference))

        def level(matches: Array, errors: Array) -> float:
            return 0.0 if to_beat is None else max(to_beat, (matches - errors).max(initial=0))

        return _refined(
            self.band, lambda _, step: self.on(step), self.source, templates, step,
            lambda matches, errors: matches + errors >= level(matches, errors),
        )  # fmt: skip


def pair_matches(
    band: NoiseBand, sources: Templates, kappa: Array, templates: Templates, line: float
) -> Array:
    """Each source's match with its own template, refined until it is clearly on one side of `line`."""

    def signals(rows: Array, step: float) -> Array:
        return project(sources[rows].sample(band.uniform(step)), np.cos(kappa[rows]), np.sin(kappa[rows]))

    step = first_step(band, templates.chirp_times(band.f_lower).max())
    if not (sources.has_several_chirps().any() or templates.has_several_chirps().any()):
        # Two plain chirps that nearly match differ by little, however long they are.
        step = max(step, min(2.0, float(2 ** np.floor(np.log2(band.f_lower / 10)))))
    return _refined(
        band, signals, sources, templates, step, lambda matches, errors: abs(matches - line) < errors
    )


def resolving_step(band: NoiseBand, templates: Templates, step: float) -> float:
    """`step`, halved until the first template's overlaps with the others have converged, on the whole."""
    while step > _alias_free_step(band, templates):
        waves = templates[:: 1 + len(templates) // 8].sample(band.uniform(step))
        if (
            np.median(matches_on_grid(waves[:1, :2], waves, templates.rule)[1])
            <= _ERROR_PER_ALIASING * _MATCH_ALIASING
        ):
            break
        step /= 2
    return step


def _refined(
    band: NoiseBand,
    signals: Callable[[Array, float], Array],
    sources: Templates,
    templates: Templates,
    step: float,
    matter: Callable[[Array, Array], Array],
) -> Array:
    """`signals(rows, step)` meet `templates[rows]`. `matter(matches, errors)` says which to refine."""
    (matches, aliasing), rows = np.zeros((2, len(templates))), np.arange(len(templates))
    while len(rows):
        grid: Grid = band.uniform(step)
        size = max(1, _SAMPLES_AT_ONCE // len(grid))
        for part in (rows[start : start + size] for start in range(0, len(rows), size)):
            chosen = templates if len(part) == len(templates) else templates[part]
            matches[part], aliasing[part] = matches_on_grid(
                signals(part, step), chosen.sample(grid), templates.rule
            )
        if aliasing.max() <= _MATCH_ALIASING:
            break
        rows = np.flatnonzero((aliasing > _MATCH_ALIASING) & matter(matches, _ERROR_PER_ALIASING * aliasing))
        if len(rows) and step <= _alias_free_step(band, sources, templates[rows]):
            break
        step /= 2
    return matches


def _power_aliasing(signal: Array) -> float:
    from scipy import fft  # placement does without it, and starts sooner

    power = signal[0] ** 2 + signal[1] ** 2
    overlap = fft.rfft(power, fft.next_fast_len(len(power), real=True))
    far = np.mean(np.abs(overlap[-len(overlap) // 4 :]) ** 2) - (_RINGING * (power[0] + power[-1])) ** 2
    return float(np.sqrt(max(far, 0)) / (overlap[0].real or 1))


def project(waves: Array, cos_kappa: Array, sin_kappa: Array) -> Array:
    """Re and Im of what a detector sees of each wave: the paper's equations 16 to 19."""
    plus, cross = np.array([cos_kappa, sin_kappa], F32)[..., None, None]
    return plus * waves[:, :2] + cross * waves[:, 2:]


def matches_on_grid(signals: Array, waves: Array, rule: SnrRule) -> Array:
    """Each template wave's sky-maxed match with its own signal, or with the only one, and its aliasing.

    The match is the paper's equation 46, and for an aligned template its equation 45. For a harmonic template
    it is the norm of the signal's projection on the filtered harmonics.

    signals: (1 or template, Re and Im, frequency)
    waves: (template, row, frequency)
    """
    size = 2 ** int(np.ceil(np.log2(4 * waves.shape[2])))
    products, counts, ringing = _products(np.ascontiguousarray(signals), waves, rule, size)
    return _peaks(np.fft.ifft(products, out=products), counts, ringing, rule)


@kernel
def _products(signals: Array, waves: Array, rule: SnrRule, size: int) -> tuple[Array, Array, Array]:
    parts, row, ringing = np.empty((2 * rule.most_filters, waves.shape[2]), F32), 0, np.zeros(len(waves))
    products, counts = (
        np.zeros((len(parts) // 2 * len(waves), size), np.complex64),
        np.zeros(len(waves), np.int64),
    )
    for n in range(len(waves)):
        signal, power = signals[n % len(signals)], F32(0)
        for i in range(signal.shape[1]):
            power += signal[0, i] ** 2 + signal[1, i] ** 2
        counts[n] = fill_filters(waves[n], rule, parts)[0]
        scale = F32(1) / np.sqrt(power) * F32(size)  # the transform divides by its size
        for part in range(0, 2 * counts[n], 2):
            out = products[row].view(F32)
            for i in range(signal.shape[1]):
                out[2 * i] = scale * (signal[0, i] * parts[part, i] + signal[1, i] * parts[part + 1, i])
                out[2 * i + 1] = scale * (signal[1, i] * parts[part, i] - signal[0, i] * parts[part + 1, i])
            ringing[n] += _RINGING * (abs(products[row, 0]) + abs(products[row, signal.shape[1] - 1])) / size
            row += 1
    return products[:row], counts, ringing


@inlined
def _quartic_peak(y: Array) -> float:
    """The height of the quartic through five samples whose middle one is the highest."""
    slope, bend = (8 * (y[3] - y[1]) - y[4] + y[0]) / 12, (16 * (y[3] + y[1]) - y[4] - y[0] - 30 * y[2]) / 24
    third, fourth = (y[3] - y[1]) / 2 - slope, (y[3] + y[1]) / 2 - y[2] - bend
    x = min(0.6, max(-0.6, slope / max(-2 * bend, 1e-12)))
    return y[2] + max(0.0, x * (slope + x * (bend + x * (third + x * fourth))))


@kernel
def _peaks(series: Array, counts: Array, ringing: Array, rule: SnrRule) -> Array:
    """The peak of each template's series, and the rms of its quietest part. One not made gives 0."""
    size, row = series.shape[1], 0
    found, total = np.zeros((2, len(counts))), np.empty(size + 4, F32)
    for n in range(len(counts)):
        total[:] = 0
        for _ in range(counts[n]):
            z = series[row].view(F32)
            for i in range(size):
                total[i + 2] += term(z[2 * i] ** 2 + z[2 * i + 1] ** 2, rule)
            row += 1
        for i in range(size):
            total[i + 2] = to_snr(total[i + 2], rule)
        if not np.isfinite(total[2]):
            continue
        total[0], total[1], total[-2], total[-1] = total[size], total[size + 1], total[2], total[3]
        floor, least = F32(0), np.inf
        for i in range(size):
            floor = max(floor, F32(0.95) * total[i + 2])
        for i in range(size):
            if total[i + 2] >= floor and total[i + 2] >= total[i + 1] and total[i + 2] >= total[i + 3]:
                found[0, n] = min(1.0, max(found[0, n], _quartic_peak(total[i : i + 5])))
        for part in range(_PARTS):
            power = F32(0)
            for i in range(np.uint64(part * size // _PARTS), np.uint64((part + 1) * size // _PARTS)):
                power += total[i] * total[i]
            least = min(least, power * _PARTS / size)
        found[1, n] = np.sqrt(max(0.0, least - ringing[n] ** 2))
    return found
