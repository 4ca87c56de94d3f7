"""From recorded strain to whitened data: high-pass, estimate the PSD, whiten and resample, inpaint and gate.

Each unbroken stretch of data is filtered alone. Its ends, the gaps, the holes (short runs of bad data: see
`bad_data`) and the gates are not live time. In a search, `filter.cleaning` then removes the glitches.
docs/filter.md describes the whole procedure.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft, signal

from skymax.errors import InputError
from skymax.kernels import long_fft
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array
from skymax.strain import spectrum
from skymax.strain.bad_data import bridged
from skymax.strain.gating import gate, inpaint
from skymax.strain.segments import merged, shared, without
from skymax.strain.series import Strain, runs
from skymax.strain.spectrum import Spectrum
from skymax.strain.whitened import Whitened, band_whitening, white_deviation

_log = logging.getLogger(__name__)
# Filters ring at the ends of a stretch, so this much (s) of each end is left out.
EDGE_S = 2.0
_TAPER_S = 0.75  # each end of a stretch is faded over this time before it is whitened
_SHORTEST_S = 8  # a shorter stretch is dropped
# Resampling spreads the corners of a hole's bridge by a few samples, so inpainting reaches this far (s) out.
_HOLE_MARGIN_S = 0.004
_LEAST_MEDIAN = 1e-3  # of the true PSD; only holes that fill most periodograms whole give less
_HOLE_TAPER_S = 0.25  # on each side of a hole, if the PSD's periodograms cannot avoid the holes
# Inpainting one hole disturbs the others within this time (s), so such holes are inpainted repeatedly.
_NEAR_HOLES_S = 4.0
# The repetition ends after `_MOST_PASSES`, or once a pass changes the whitened samples by a norm of under
# `_SETTLED_SNR`.
_MOST_PASSES, _SETTLED_SNR = 20, 1.0
_NO_HOLES = np.zeros((0, 2))
# Unbroken stretches of strain: the index of each one's first sample, and its high-passed samples.
_Stretches = list[tuple[int, Array]]


def _high_passed_stretches(strain: Strain, f_lower: float, curve: NoiseCurve | None, name: str) -> _Stretches:
    """Split `strain` at its gaps, and high-pass each stretch that is long enough, at half of `f_lower` (Hz).

    curve: the given noise curve, if any. It only decides whether runs of zeros are gaps: see `has_noise`.
    name: begins each error message

    Raises an InputError if the sample rate is under 512 Hz or not whole, or if no stretch is long enough.
    """
    if strain.sample_rate != round(strain.sample_rate) or strain.sample_rate < 512:
        raise InputError(
            f"{name}: the sample rate is {strain.sample_rate:g} Hz; a whole number from 512 Hz up is needed"
        )
    present = _is_recorded(strain) if has_noise(strain, curve) else np.isfinite(strain.samples)
    unbroken = runs(present)
    longest = np.diff(unbroken).max(initial=0) / strain.sample_rate
    if longest < _SHORTEST_S:
        raise InputError(
            f"{name}: too short to filter: its longest unbroken stretch is "
            f"{longest:g} s, and {_SHORTEST_S} s is needed"
        )
    # The Butterworth filter, of order 8, runs forwards and backwards, so it shifts no phase.
    sections = signal.butter(8, f_lower / 2, "highpass", fs=strain.sample_rate, output="sos")
    return [
        (int(first), signal.sosfiltfilt(sections, strain.samples[first:end], padlen=int(strain.sample_rate)))
        for first, end in unbroken
        if end - first >= _SHORTEST_S * strain.sample_rate
    ]


def _is_recorded(strain: Strain) -> Array:
    """Whether each sample is real data. Some writers fill gaps with zeros, so 0.5 s of zeros is a gap."""
    zeros, recorded = runs(strain.samples == 0), np.isfinite(strain.samples)
    for first, end in zeros[np.diff(zeros).ravel() >= strain.sample_rate / 2]:
        recorded[first:end] = False
    return recorded


def has_noise(strain: Strain, curve: NoiseCurve | None) -> bool:
    """Whether `strain` holds noise, and is not just a signal that was simulated without any.

    The test is whether most pixels of a spectrogram of the first 64 s hold over 1% of the `curve`'s power. A
    chirp fills few of them. It matters because zeros are data around a noiseless signal, and gaps otherwise.
    Only a given curve can whiten noiseless data, so with no `curve` noise is assumed.
    """
    if curve is None:
        return True
    rate = strain.sample_rate
    samples = strain.samples[_is_recorded(strain)][: 64 * int(rate)]
    if len(samples) < rate:
        return False
    # The windows last 0.5 s. A Kaiser window with β = 30 leaks almost nothing into distant frequencies.
    frequencies, _, power = signal.spectrogram(samples, rate, ("kaiser", 30), int(rate / 2))
    top = min(curve.frequencies[-1], spectrum.USABLE_RATE * rate, 1000)
    known = (frequencies >= curve.frequencies[0]) & (frequencies <= top)
    return bool(np.median(power[known] / curve(frequencies[known])[:, None]) > 0.01)


def _psd_around_holes(stretches: _Stretches, holes: Array, rate: int, seconds: float) -> Spectrum | None:
    """Estimate the PSD by Welch's method, or return None if there are too few data.

    The periodograms avoid the holes. If that loses most of the data, the holes are tapered to zero instead,
    and the power that the tapers remove is made up. Half a second at each end of a stretch is not used, since
    the high-pass filter rings there.

    holes: (hole, 2), in samples from the start of the strain
    rate: of the samples, in Hz
    seconds: the length of each periodogram
    """
    inner = [(first + rate // 2, samples[rate // 2 : -(rate // 2)]) for first, samples in stretches]
    between = [
        samples[low:high]
        for first, samples in inner
        for low, high in without(np.array([[0, len(samples)]]), holes - first).astype(int)
    ]
    measured = spectrum.welch(between, rate, seconds)
    total = sum(len(samples) for _, samples in inner)
    # Periodograms overlap by half, so this asks for about a quarter of those that unbroken data would give.
    if not len(holes) or (measured and measured.periodograms * seconds * rate > total / 2):
        return measured
    windows = []
    for first, samples in inner:
        # Each hole has four corners: where its taper starts, its start, its end, and where the taper ends.
        edges = (holes[:, [0, 0, 1, 1]] - first + _HOLE_TAPER_S * rate * np.array([-1, 0, 0, 1])).tolist()
        window = np.ones(len(samples))
        for corners in edges:
            rows = np.arange(*np.clip(corners[::3], 0, len(samples)).astype(int))
            window[rows] *= np.sin(np.interp(rows, corners, [np.pi / 2, 0, 0, np.pi / 2])) ** 2
        windows.append(window / np.sqrt(np.mean(window**2) + 1e-9))
    measured = spectrum.welch([x * w for (_, x), w in zip(inner, windows, strict=True)], rate, seconds)
    # Periodograms that lose unequal shares have too low a median. White noise, whose PSD is 2 / `rate`, shows
    # by how much.
    rng = np.random.default_rng(0)
    white = spectrum.welch([rng.standard_normal(len(w)) * w for w in windows], rate, seconds)
    if measured is None or white is None:
        return None
    return measured._replace(median=measured.median / max(white.median.mean() * rate / 2, _LEAST_MEDIAN))


def _estimate_band(
    stretches: _Stretches, holes: Array, rate: int, limits: tuple[float, float], seconds: float, name: str
) -> NoiseBand:
    """Return the band to search, with the PSD that is estimated from the `stretches`.

    Data that are not in units of strain are scaled to that size, in place, and their PSD with them.

    holes, rate, seconds: as in `_psd_around_holes`
    limits: the lowest and highest frequency (Hz) that the band may have
    name: begins each message

    Raises an InputError if the data are too short, hold no noise, or have too little of the band left.
    """
    measured = _psd_around_holes(stretches, holes, rate, seconds)
    if measured is None:
        raise InputError(
            f"{name}: too short to estimate a PSD in {seconds:g} s pieces; "
            "give --psd, or lower data.psd_segment"
        )
    band = spectrum.estimated_band(measured, *limits, name)
    scale, curve = spectrum.scale_to_strain(band, name), band.curve
    for _, samples in stretches:
        samples *= scale
    return NoiseBand(replace(curve, psd=curve.psd * scale**2), band.f_lower, band.f_upper)


def condition(
    strain: Strain,
    f_lower: float,
    f_upper: float,
    curve: NoiseCurve | None = None,
    psd_segment: float = 4.0,
    gate_threshold: float = np.inf,
    name: str = "the strain",
    holes: Array = _NO_HOLES,
) -> Whitened:
    """Whiten one detector's `strain`, and work out its live time.

    The result's sample rate is the lowest power of two that holds the band.

    f_lower, f_upper: the band, in Hz. Parts that were filtered away are left out: see `dead_bands`.
    curve: the PSD to whiten with. If it is None, the PSD is estimated from the strain. A curve that does not
        fit the strain draws a warning.
    psd_segment: the length (s) of each periodogram of that estimate
    gate_threshold: whitened samples beyond this many standard deviations are gated
    name: begins every message
    holes: the GPS segments to inpaint, as `bad_data.screen` gives them

    Raises an InputError if the strain cannot be used: if, say, it is too short, is in other units than the
    `curve`, or is gated throughout.
    """
    strain = bridged(strain, holes)
    holes = shared([holes - strain.start, np.array([[0, strain.duration]])])  # in seconds from the start
    stretches = _high_passed_stretches(strain, f_lower, curve, name)
    rate = round(strain.sample_rate)
    if curve is None:
        band = _estimate_band(stretches, np.rint(holes * rate), rate, (f_lower, f_upper), psd_segment, name)
    else:
        band = spectrum.given_band(curve, f_lower, min(f_upper, rate / 2), name)
    new_rate = 2 ** int(np.ceil(np.log2(2 * band.f_upper)))
    white, live = _whiten(stretches, rate, band, new_rate, strain.duration)
    _inpaint_holes(white, holes, new_rate, band)
    # A given curve is checked against the whitened data. `misfit` is the message if it does not fit.
    noiseless, misfit = False, None
    if curve is not None:
        live_stretches = [white[first:end] for first, end in runs(live)]
        if power := spectrum.whitened_power(live_stretches, new_rate, band, spectrum.USABLE_RATE * rate):
            noiseless = spectrum.is_noiseless(power)
            misfit = None if noiseless else spectrum.misfit(power, band, name)
    # Gate the loud samples. `gates` is in seconds from the start.
    gated = gate(white, new_rate, band, gate_threshold)
    gates, live = runs(gated & live) / new_rate, live & ~gated
    if not live.any():
        raise InputError(misfit or f"{name}: no live time is left after gating; raise data.gate_threshold")
    if misfit:
        _log.warning("%s", misfit)
    for first, end in gates:
        _log.info("%s: gated GPS %.3f to %.3f", name, strain.start + first, strain.start + end)
    for start, end, kind in strain.hardware_injections:
        first, last = (max(round((time - strain.start) * new_rate), 0) for time in (start, end))
        if live[first:last].any():
            _log.warning("%s: GPS %.0f to %.0f holds a %s hardware injection", name, start, end, kind)
    series = replace(strain, samples=white, sample_rate=float(new_rate))
    segments = strain.start + without(runs(live) / new_rate, holes)
    return Whitened(series, band, segments, noiseless, strain.start + gates)


def _inpaint_holes(white: Array, holes: Array, rate: int, band: NoiseBand) -> None:
    """Inpaint the `holes` in the whitened samples `white`, in place.

    holes: (hole, 2), in seconds from the first sample
    rate: of the samples, in Hz
    """
    holes = merged(holes + _HOLE_MARGIN_S * np.array([-1, 1]))
    for group in merged(holes, _NEAR_HOLES_S):
        rows = np.clip(np.rint(shared([holes, group[None]]) * rate), 0, len(white)).astype(int)
        around = white[rows.min() : rows.max()]  # a view, so it follows the inpainting
        for _ in range(_MOST_PASSES):
            before = around.copy()
            for first, end in rows.tolist():
                inpaint(white, first, end, rate, band)
            if len(rows) == 1 or np.linalg.norm(around - before) < _SETTLED_SNR:
                break


def _whiten(
    stretches: _Stretches, rate: int, band: NoiseBand, new_rate: int, seconds: float
) -> tuple[Array, Array]:
    """Whiten and resample each stretch with one Fourier transform, and put them all into one series.

    Returns the samples, which have unit variance in noise and are 0 in the gaps, and whether each is live.
    The ends of the `stretches` are tapered in place.

    rate, new_rate: the sample rates (Hz) of the stretches and of the result
    seconds: the duration of the result
    """
    white = np.zeros(int(np.ceil(seconds * new_rate)))
    live = np.zeros(len(white), bool)
    for first, samples in stretches:
        ramp = np.sin(np.linspace(0, np.pi / 2, int(_TAPER_S * rate))) ** 2
        samples[: len(ramp)] *= ramp
        samples[-len(ramp) :] *= ramp[::-1]
        # Starting on a whole second puts the old and the new samples on one clock.
        second, offset = divmod(first, rate)
        # At least 8 s of zeros are appended, so that the whitening filter does not wrap around.
        duration = fft.next_fast_len((offset + len(samples)) // rate + 9, real=True)
        bins, _, whitening = band_whitening(band, duration)
        # `whitening` is √(4 Δf / S), so √(duration / 4) leaves 1 / √S. The ratio of the rates makes up for
        # the two transforms' lengths.
        whitening *= np.sqrt(duration / 4) * new_rate / rate / white_deviation(band)
        padded, transform = np.zeros(duration * rate), np.zeros(duration * new_rate // 2 + 1, complex)
        padded[offset : offset + len(samples)] = samples
        transform[bins] = long_fft.rfft(padded)[bins] * whitening
        resampled = long_fft.irfft(transform)
        low, high = first * new_rate // rate, (first + len(samples)) * new_rate // rate
        white[low:high] = resampled[low - second * new_rate : high - second * new_rate]
        live[low + int(EDGE_S * new_rate) : high - int(EDGE_S * new_rate)] = True
    return white, live
