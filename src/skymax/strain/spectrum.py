"""Estimating the strain's PSD, choosing the band to search, and checking that a given noise curve fits.

`conditioning` calls these. The *dead* parts of a band are those that a filter has emptied: see `dead_bands`.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from skymax.errors import InputError
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import TYPICAL_PSD, NoiseCurve
from skymax.physics.parameters import Array
from skymax.strain.dead_bands import dead_bins
from skymax.strain.series import runs

_log = logging.getLogger(__name__)
FEWEST_PERIODOGRAMS = 7  # that a PSD may be estimated from
# Frequencies up to this share of the sample rate are used. Above it, an anti-alias filter acts.
USABLE_RATE = 0.4
# The high-pass of `conditioning`, at half of f_lower, has no effect from this share of f_lower up.
_UNFILTERED = 0.65
# A given curve is searched for dead parts in steps of `_CURVE_STEP_HZ`. It has no scatter to speak of, so it
# counts as the median of `_CURVE_PERIODOGRAMS` periodograms.
_CURVE_STEP_HZ, _CURVE_PERIODOGRAMS = 0.25, 1000
# A dead part is `_DEAD_ESTIMATE` times below the least possible noise in an estimated PSD, and `_DEAD_CURVE`
# times in a given curve. Real data stay within a factor of 3. A given curve may be the design of an unusual
# detector, and is trusted further.
_DEAD_ESTIMATE, _DEAD_CURVE = 4.0, 300.0
# The band that dead parts leave must cover the ratio of frequencies `_NARROWEST`, an octave. It must also
# reach `_LOWEST_TOP_HZ`, past the seismic wall, where a low-pass cannot be told from the fall of the noise
# itself.
_NARROWEST, _LOWEST_TOP_HZ = 2.0, 70.0
# A dead part inside the band gets this many times the noise around it, and so no weight.
_LEFT_OUT = 1e6
# Such a notch is recognised by a sensitivity below this share of the band's median.
_IN_NOTCH = 100 / _LEFT_OUT
# Whitened strain is flat within this factor in power. Detectors' noise varies far more.
_FLAT = 3.0
_STRAIN_LEVEL = 1e-46  # 1/Hz; strain in other units is scaled to this
# A curve fits if the strain's power is within the factor `_OVERALL_MISFIT` of it as a search weighs the band
# (10% in SNR), and within `_LOCAL_MISFIT` in each half octave. Both are widened by `_STANDARD_ERRORS`
# standard errors of the measurement.
_OVERALL_MISFIT, _LOCAL_MISFIT, _STANDARD_ERRORS = 1.2, 2.0, 4.5
# The variance of the logarithm of one bin, times the periodograms, with its neighbours' correlation.
_BIN_VARIANCE = 4.0
# Strain with this many times the curve's power is in other units than the curve.
_OTHER_UNITS = 1e8
# Data hold no noise if their median power is below this share of both the curve and their mean power.
_NO_NOISE = 0.01
_ROUNDING = 1e-18  # of the mean power. Single precision can round a weaker part of a spectrum to 0.
_MOST_LISTED = 4  # frequency ranges in a message


class Spectrum(NamedTuple):
    """Two Welch estimates of a one-sided PSD. A glitch or a signal moves the mean, and hardly the median.

    frequencies: in Hz, without 0, (frequency,)
    median, mean: over the periodograms, in 1/Hz, (frequency,). The median is corrected for its bias.
    periodograms: how many were used
    """

    frequencies: Array
    median: Array
    mean: Array
    periodograms: int


def welch(stretches: list[Array], rate: float, seconds: float) -> Spectrum | None:
    """Estimate a PSD from half-overlapping Hann periodograms, or return None if there would be too few.

    stretches: the samples of each unbroken stretch of data
    rate: of the samples, in Hz
    seconds: the length of each periodogram
    """
    size = 2 * round(seconds * rate / 2)
    usable = [samples for samples in stretches if len(samples) >= size]
    if (count := sum(2 * len(samples) // size - 1 for samples in usable)) < FEWEST_PERIODOGRAMS:
        return None
    # Single precision is several times as quick, once the samples are scaled to suit it.
    scale = 2.0 ** np.frexp(max(max(data.max(), -data.min()) for data in usable))[1]
    window = signal.get_window("hann", size).astype(np.float32)
    power = np.concatenate(
        [_periodograms((data / scale).astype(np.float32), window) for data in usable], axis=1
    )
    # The frequencies but the highest also stand for their negatives.
    unit = np.append(np.full(size // 2 - 1, 2), 1) * scale**2 / rate / np.sum(window**2, dtype=float)
    # The median of an even count has the same bias as that of the odd count below it.
    odd = count - 1 + count % 2
    bias = np.sum((-1.0) ** np.arange(odd) / np.arange(1, odd + 1))  # exponentials' median over their mean
    power.sort(axis=1)
    median = power[:, [(count - 1) // 2, count // 2]].mean(axis=1, dtype=float) * unit / bias
    median = np.maximum(median, _ROUNDING * median.mean())
    return Spectrum(fft.rfftfreq(size, 1 / rate)[1:], median, power.mean(axis=1, dtype=float) * unit, count)


def _periodograms(samples: Array, window: Array) -> Array:
    """Return the squared moduli of half-overlapping windowed spectra, (frequency above 0, periodogram)."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, len(window))[:: len(window) // 2]
    spectra = fft.rfft(frames * window, overwrite_x=True)[:, 1:]
    return np.ascontiguousarray((spectra.real**2 + spectra.imag**2).T)


def estimated_band(spectrum: Spectrum, f_lower: float, f_upper: float, name: str) -> NoiseBand:
    """Return the band from `f_lower` to `f_upper` (Hz), with the median of `spectrum` as its PSD.

    The band stops short of the anti-alias filter, and its dead parts are left out. `name` begins each
    message. Raises an InputError if the data hold no noise, or if too little of the band is left.
    """
    if not (spectrum.median > 0).all():
        raise InputError(f"{name}: holds no noise to estimate a PSD from; give --psd")
    frequencies, psd = spectrum.frequencies, spectrum.median
    top = USABLE_RATE * 2 * frequencies[-1]
    curve = NoiseCurve(f"the PSD estimated from {name}", frequencies, psd)
    band = NoiseBand(curve, f_lower, min(f_upper, top))
    examined = frequencies[(frequencies >= _UNFILTERED * f_lower) & (frequencies <= top)]
    return _without_dead_parts(band, examined, spectrum.periodograms, _DEAD_ESTIMATE, f"{name}:")


def scale_to_strain(band: NoiseBand, name: str) -> float:
    """Return the factor that brings data with this PSD to the size of strain, as single precision needs.

    It is 1 for data that are in units of strain. Other data get a message that begins with `name`: a warning,
    if their PSD is so flat that they seem to be whitened already.
    """
    # `levels` are the PSD's medians in ten parts of the band, of equal width in ln f.
    levels = np.median(band.curve(np.geomspace(band.f_lower, band.f_upper, 1000)).reshape(10, -1), axis=1)
    if TYPICAL_PSD[0] <= levels.min() <= TYPICAL_PSD[1]:
        return 1.0
    scale = float(np.sqrt(_STRAIN_LEVEL / levels.min()))
    if levels.max() < _FLAT * levels.min():
        _log.warning(
            "%s: looks whitened already, so the templates are weighted wrongly and SNRs will be "
            "too low; give the strain as it was recorded", name,
        )  # fmt: skip
    else:
        _log.info("%s: is not in units of strain, and is multiplied by %.1e", name, scale)
    return scale


def given_band(curve: NoiseCurve, f_lower: float, f_upper: float, name: str) -> NoiseBand:
    """Return the band from `f_lower` to `f_upper` (Hz), with `curve` as its PSD and its dead parts left out.

    A given curve has dead parts if it was measured from filtered strain. `name` begins each message.
    Raises an InputError if too little of the band is left.
    """
    examined = np.linspace(f_lower, f_upper, round((f_upper - f_lower) / _CURVE_STEP_HZ) + 1)
    subject = f"{name}: the noise curve {curve.name}"
    return _without_dead_parts(
        NoiseBand(curve, f_lower, f_upper), examined, _CURVE_PERIODOGRAMS, _DEAD_CURVE, subject
    )


def _without_dead_parts(
    band: NoiseBand, frequencies: Array, periodograms: int, depth: float, what: str
) -> NoiseBand:
    """Return `band` with its dead parts left out, with a warning. Raise an InputError if too little is left.

    A dead part at an end moves that limit of the band. One inside gets a huge PSD, and so no weight.

    frequencies: where the PSD is examined, in Hz, evenly spaced. They may reach outside the band.
    periodograms, depth: the `periodograms` and `least_depth` of `dead_bins`
    what: the subject with which each message begins
    """
    dead = dead_bins(frequencies, band.curve(frequencies), periodograms, depth, (band.f_lower, band.f_upper))
    inside = (frequencies >= band.f_lower) & (frequencies <= band.f_upper)
    frequencies, dead = frequencies[inside], dead[inside]
    if not dead.any():
        return band
    live = frequencies[~dead]
    cause = f"{what} has been filtered away at {_ranges(frequencies, dead)}"
    if not len(live) or live[-1] < max(_NARROWEST * live[0], _LOWEST_TOP_HZ):
        raise InputError(
            f"{cause}, which leaves too little of {band.f_lower:g} to {band.f_upper:g} Hz "
            "(noise.f_lower, noise.f_upper); give strain that has not been filtered"
        )
    low = float(live[0]) if dead[0] else band.f_lower
    high = float(live[-1]) if dead[-1] else band.f_upper
    _log.warning(
        "%s; only the rest of noise.f_lower to noise.f_upper is searched, within %.4g to %.4g Hz. "
        "Unfiltered strain gives more SNR", cause, low, high,
    )  # fmt: skip
    curve = band.curve
    # The notches are carried over to the curve's frequencies, which need not be those that were examined.
    is_interior = dead & (frequencies > low) & (frequencies < high)
    in_notch = np.interp(curve.frequencies, frequencies, is_interior) > 0
    around = np.interp(curve.frequencies, live, curve(live))
    psd = np.where(in_notch, _LEFT_OUT * around, curve.psd)
    return NoiseBand(NoiseCurve(curve.name, curve.frequencies, psd), low, high)


def _ranges(frequencies: Array, chosen: Array) -> str:
    """List the ranges of `frequencies` (Hz) in which `chosen` is True, for a message. A long list is cut."""
    listed = [f"{frequencies[first]:.4g} to {frequencies[end - 1]:.4g} Hz" for first, end in runs(chosen)]
    if len(listed) > _MOST_LISTED + 1:
        listed[_MOST_LISTED - 1 : -1] = [f"{len(listed) - _MOST_LISTED} more parts"]
    return ", ".join(listed)


def whitened_power(stretches: list[Array], rate: int, band: NoiseBand, top: float) -> Spectrum | None:
    """Return the spectrum of whitened strain in bins of 1 Hz, scaled to be 1 where the band's curve fits.

    The result is None if there are too few data.

    stretches: the whitened samples of each live stretch, at `rate` (Hz)
    top: the highest frequency (Hz) to keep, if the band reaches beyond it
    """
    if (spectrum := welch(stretches, rate, 1.0)) is None:
        return None
    # The window spreads the band's edges over two bins.
    kept = (spectrum.frequencies >= band.f_lower + 2) & (spectrum.frequencies <= min(band.f_upper, top) - 2)
    # Whitened noise has unit variance, so its PSD is 1 / `width`.
    width = band.f_upper - band.f_lower
    median, mean = spectrum.median[kept] * width, spectrum.mean[kept] * width
    return Spectrum(spectrum.frequencies[kept], median, mean, spectrum.periodograms)


def is_noiseless(power: Spectrum) -> bool:
    """Whether whitened strain holds only transients, as a signal simulated without noise does.

    power: from `whitened_power`
    """
    return bool(power.median.mean() <= _NO_NOISE * min(1, power.mean.mean()))


def misfit(power: Spectrum, band: NoiseBand, name: str) -> str | None:
    """Return a warning that says how the strain departs from the band's curve, or None if the curve fits.

    The power is tested over the whole band, weighted as an inspiral's SNR² is, and in each half octave.
    Strain in other units than the curve raises an InputError.

    power: from `whitened_power`
    name: begins the message
    """
    frequencies, ratio = power.frequencies, power.median
    weights = band.inspiral_power(np.append(frequencies - 0.5, frequencies[-1] + 0.5))
    # Notches that were left out of the band hold nothing, rightly, so they are skipped unless they do hold
    # power. `sensitivity` goes as 1 / S.
    sensitivity = weights * frequencies ** (7 / 3)
    kept = (sensitivity > _IN_NOTCH * np.median(sensitivity)) | (ratio > 1)
    frequencies, ratio, weights = frequencies[kept], ratio[kept], weights[kept]
    opening = f"{name}: does not fit the noise curve {band.curve.name}"
    cure = "use --psd estimate (data.psd: estimate, or estimate_psd=True), or the strain's own curve"
    if not (typical := np.median(ratio)) < _OTHER_UNITS:
        raise InputError(
            f"{opening}: it is {np.sqrt(typical):.1e} times as loud, so it is scaled or already whitened; "
            "give the strain as it was recorded, or if it is only scaled use --psd estimate"
        )

    def is_off(shares: Array, tolerance: float) -> bool:
        """Whether the mean of `ratio`, weighted by `shares`, is surely over a factor `tolerance` from 1."""
        shares = shares / shares.sum()
        standard_error = np.sqrt(_BIN_VARIANCE * shares @ shares / power.periodograms)
        limit = tolerance * np.exp(_STANDARD_ERRORS * standard_error)
        return not 1 / limit < shares @ ratio < limit

    half_octave = np.floor(2 * np.log2(frequencies / frequencies[0]))
    off = np.isin(half_octave, [n for n in np.unique(half_octave) if is_off(half_octave == n, _LOCAL_MISFIT)])
    if not (off.any() or is_off(weights, _OVERALL_MISFIT)):
        return None
    deviation, loudest = np.sqrt(np.average(ratio, weights=weights)), np.argmax(ratio)
    symptoms = [f"whitened, its standard deviation is {deviation:.3g} in place of 1"]
    if off.any() and not off.all():
        symptoms.append(f"its level is wrong within {_ranges(frequencies, off)}")
    if ratio[loudest] > 100 * max(typical, 1):
        height = np.sqrt(ratio[loudest])
        symptoms.append(f"a line at {frequencies[loudest]:.0f} Hz is {height:.0f} times the curve")
    return f"{opening}: {'; '.join(symptoms)}. SNRs and false-alarm rates will be wrong: {cure}"
