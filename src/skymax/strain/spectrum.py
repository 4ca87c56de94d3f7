"""The strain's own spectrum: estimating it, and holding it against the curve that whitens it."""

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
FEWEST_PERIODOGRAMS = 7
# Nearer to the Nyquist frequency than this share of the sample rate, an anti-alias filter acts.
USABLE_RATE = 0.4
# The pipeline's own high-pass, at half of f_lower, has no effect from this share of f_lower up.
_UNFILTERED = 0.65
# A given curve is looked at in steps of this many Hz, and has no scatter to speak of.
_CURVE_STEP_HZ, _CURVE_PERIODOGRAMS = 0.25, 1000
# A dead part is this many times below the least possible noise. Real data stay within a factor of 3.
# A given curve may be the design of an unusual detector, and is trusted further.
_DEAD_ESTIMATE, _DEAD_CURVE = 4.0, 300.0
# A band that dead parts leave must span an octave, and reach past the seismic wall (Hz), where a
# low-pass cannot be told from the noise's own fall.
_NARROWEST, _LOWEST_TOP_HZ = 2.0, 70.0
# A dead part inside the band gets this many times the noise around it, and so no weight.
_LEFT_OUT = 1e6
_IN_NOTCH = 100 / _LEFT_OUT
# Whitened strain is flat within this factor in power. Detectors' noise varies far more.
_FLAT = 3.0
_STRAIN_LEVEL = 1e-46  # 1/Hz; strain in other units is scaled to this
# A curve fits if the strain's power is within these factors of it: as a search weighs the band
# (10% in SNR), and in each half octave. This many standard errors of the measurement come on top.
_OVERALL_MISFIT, _LOCAL_MISFIT, _STANDARD_ERRORS = 1.2, 2.0, 4.5
# The variance of the logarithm of one bin, times the periodograms, with its neighbours' correlation.
_BIN_VARIANCE = 4.0
# Beyond this factor in power, the strain is in other units than the curve.
_OTHER_UNITS = 1e8
# Where the steady power is less than this share of both the curve and the mean, there is no noise.
_NO_NOISE = 0.01
_MOST_LISTED = 4


class Spectrum(NamedTuple):
    """PSDs from some `periodograms`. A glitch or a signal moves the `mean`, and hardly the `median`."""

    frequencies: Array
    median: Array
    mean: Array
    periodograms: int


def welch(stretches: list[Array], rate: float, seconds: float) -> Spectrum | None:
    """From half-overlapping Hann periodograms of that length, or None if there are too few."""
    size = 2 * round(seconds * rate / 2)
    usable = [samples for samples in stretches if len(samples) >= size]
    if (count := sum(2 * len(samples) // size - 1 for samples in usable)) < FEWEST_PERIODOGRAMS:
        return None
    periodograms = np.concatenate(
        [
            signal.spectrogram(samples, rate, "hann", size, size // 2, detrend=False)[2][1:]
            for samples in usable
        ],
        axis=1,
    )
    odd = count - 1 + count % 2
    bias = np.sum((-1.0) ** np.arange(odd) / np.arange(1, odd + 1))  # exponentials' median over their mean
    median = np.median(periodograms, axis=1) / bias
    return Spectrum(fft.rfftfreq(size, 1 / rate)[1:], median, periodograms.mean(axis=1), count)


def estimated_band(spectrum: Spectrum, f_lower: float, f_upper: float, name: str) -> NoiseBand:
    """The live part of the band (Hz), under the strain's own PSD."""
    if not (spectrum.median > 0).all():
        raise InputError(f"{name}: holds no noise to estimate a PSD from; give --psd")
    frequencies, psd = spectrum.frequencies, spectrum.median
    top = USABLE_RATE * 2 * frequencies[-1]
    band = NoiseBand(
        NoiseCurve(f"the PSD estimated from {name}", frequencies, psd), f_lower, min(f_upper, top)
    )
    seen = frequencies[(frequencies >= _UNFILTERED * f_lower) & (frequencies <= top)]
    return _live_part(band, seen, spectrum.periodograms, _DEAD_ESTIMATE, f"{name}:")


def scale_to_strain(band: NoiseBand, name: str) -> float:
    """The factor that brings data with this PSD to the size of strain, as single precision needs."""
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
    """The live part of the band (Hz): a curve that was measured from filtered strain has dead parts too."""
    seen = np.linspace(f_lower, f_upper, round((f_upper - f_lower) / _CURVE_STEP_HZ) + 1)
    what = f"{name}: the noise curve {curve.name}"
    return _live_part(NoiseBand(curve, f_lower, f_upper), seen, _CURVE_PERIODOGRAMS, _DEAD_CURVE, what)


def _live_part(band: NoiseBand, frequencies: Array, periodograms: int, depth: float, what: str) -> NoiseBand:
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
    low, high = (float(live[0]) if dead[0] else band.f_lower), (float(live[-1]) if dead[-1] else band.f_upper)
    _log.warning(
        "%s; only the rest of noise.f_lower to noise.f_upper is searched, within %.4g to %.4g Hz. "
        "Unfiltered strain gives more SNR", cause, low, high,
    )  # fmt: skip
    curve = band.curve
    in_notch = (
        np.interp(curve.frequencies, frequencies, dead & (frequencies > low) & (frequencies < high)) > 0
    )
    around = np.interp(curve.frequencies, live, curve(live))
    psd = np.where(in_notch, _LEFT_OUT * around, curve.psd)
    return NoiseBand(NoiseCurve(curve.name, curve.frequencies, psd), low, high)


def _ranges(frequencies: Array, chosen: Array) -> str:
    listed = [f"{frequencies[first]:.4g} to {frequencies[end - 1]:.4g} Hz" for first, end in runs(chosen)]
    if len(listed) > _MOST_LISTED + 1:
        listed[_MOST_LISTED - 1 : -1] = [f"{len(listed) - _MOST_LISTED} more parts"]
    return ", ".join(listed)


def whitened_power(stretches: list[Array], rate: int, band: NoiseBand, top: float) -> Spectrum | None:
    """The spectrum of whitened strain up to `top` (Hz), which is 1 where the band's curve fits."""
    if (spectrum := welch(stretches, rate, 1.0)) is None:
        return None
    # The window spreads the band's edges over two bins.
    kept = (spectrum.frequencies >= band.f_lower + 2) & (spectrum.frequencies <= min(band.f_upper, top) - 2)
    width = band.f_upper - band.f_lower
    return Spectrum(
        spectrum.frequencies[kept],
        spectrum.median[kept] * width,
        spectrum.mean[kept] * width,
        spectrum.periodograms,
    )


def is_noiseless(power: Spectrum) -> bool:
    """Whether whitened strain holds only transients, as a signal simulated without noise does."""
    return bool(power.median.mean() <= _NO_NOISE * min(1, power.mean.mean()))


def misfit(power: Spectrum, band: NoiseBand, name: str) -> str | None:
    """How whitened strain departs from the band's curve, if it does. Strain in other units is refused."""
    frequencies, ratio = power.frequencies, power.median
    weights = band.inspiral_power(np.append(frequencies - 0.5, frequencies[-1] + 0.5))
    # Notches that were left out of the band hold nothing, rightly.
    sensitivity = weights * frequencies ** (7 / 3)
    kept = (sensitivity > _IN_NOTCH * np.median(sensitivity)) | (ratio > 1)
    frequencies, ratio, weights = frequencies[kept], ratio[kept], weights[kept]
    start = f"{name}: does not fit the noise curve {band.curve.name}"
    cure = "use --psd estimate (data.psd: estimate, or estimate_psd=True), or the strain's own curve"
    if not (typical := np.median(ratio)) < _OTHER_UNITS:
        raise InputError(
            f"{start}: it is {np.sqrt(typical):.1e} times as loud, so it is scaled or already whitened; "
            "give the strain as it was recorded, or if it is only scaled use --psd estimate"
        )

    def is_off(shares: Array, tolerance: float) -> bool:
        shares = shares / shares.sum()
        limit = tolerance * np.exp(
            _STANDARD_ERRORS * np.sqrt(_BIN_VARIANCE * shares @ shares / power.periodograms)
        )
        return not 1 / limit < shares @ ratio < limit

    half_octave = np.floor(2 * np.log2(frequencies / frequencies[0]))
    off = np.isin(half_octave, [n for n in np.unique(half_octave) if is_off(half_octave == n, _LOCAL_MISFIT)])
    if not (off.any() or is_off(weights, _OVERALL_MISFIT)):
        return None
    deviation, loudest = np.sqrt(np.average(ratio, weights=weights)), np.argmax(ratio)
    found = [f"whitened, its standard deviation is {deviation:.3g} in place of 1"]
    if off.any() and not off.all():
        found.append(f"its level is wrong within {_ranges(frequencies, off)}")
    if ratio[loudest] > 100 * max(typical, 1):
        found.append(
            f"a line at {frequencies[loudest]:.0f} Hz is {np.sqrt(ratio[loudest]):.0f} times the curve"
        )
    return f"{start}: {'; '.join(found)}. SNRs and false-alarm rates will be wrong: {cure}"
