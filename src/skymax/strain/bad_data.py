"""Taking bad data out of raw strain, before they can reach the high-pass, the PSD or the whitening.

Bad data are the times that the user or a flag removes, stuck samples, lock losses, and bursts too loud to be
signals. A short stretch of them becomes a *hole*, which conditioning inpaints, so that it costs no time but
its own. Any other becomes a gap.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from skymax.physics.parameters import Array
from skymax.strain.segments import merged, shared, without
from skymax.strain.series import Strain, runs
from skymax.strain.spectrum import USABLE_RATE

FOUND_CAUSES = _STUCK, _LOCK_LOSS, _BURST = "stuck samples", "lock loss", "burst"
# Inpainting takes a time that grows as the square of a hole's length. A gap costs 4 s more than itself.
LONGEST_HOLE_S = 8.0
_SHORTEST_STUCK_S = 1 / 32  # rounding can repeat a sample of noise, but never for this long
# Others' gates leave zeros with tapered sides, so from this length (s) up the sides must go too.
_STUCK_GAP_S = 0.5
_WINDOW_S, _HIGHEST_HZ = 0.5, 512.0  # of the spectrogram in which junk is sought
_BURST_SNR = 3e4  # no signal is this loud, and gating a louder glitch after whitening would leave it ringing
# A lock loss raises the power at most frequencies by the first factor, for this long (s). A signal does so
# only at its merger. It is taken out for as long as the power stays above the second factor.
_LOCK_LOSS_POWER, _LOCK_LOSS_S, _RAISED_POWER = 25.0, 2.0, 3.0
# Data are silent, and count as stuck, if their PSD is below any planned detector's (1/Hz), and below this
# share of the rest's.
_LEAST_PSD, _SILENT_POWER = 1e-51, 0.01
_USUAL_QUANTILE = 0.25  # so that junk can fill most of a stretch, and still stand out
_ENOUGH_S = 128  # a stretch this long sets its own usual noise, and a shorter one takes that of them all


class Screened(NamedTuple):
    """`strain` is NaN wherever it is bad. `found` has the GPS spans that were found to be so, by cause."""

    strain: Strain
    holes: Array
    found: dict[str, Array]


def screen(strain: Strain, removed: Array, band_hz: tuple[float, float], has_noise: bool = True) -> Screened:
    """Take out the GPS spans `removed`, and then whatever else is bad.

    A signal that was simulated without noise is rightly constant or loud, so nothing is sought in it.
    """
    present = _segments(strain, np.isfinite(strain.samples))
    strain, found = blanked(strain, removed), {}
    if has_noise:
        stuck = _segments(strain, np.append(strain.samples[1:] == strain.samples[:-1], False))
        stuck = stuck[np.diff(stuck)[:, 0] >= _SHORTEST_STUCK_S] + [0, 1 / strain.sample_rate]
        found = _junk(blanked(strain, stuck), band_hz)
        found[_STUCK] = stuck = merged([*stuck, *found[_STUCK]])
        present = without(present, stuck[np.diff(stuck)[:, 0] >= _STUCK_GAP_S])
        strain = blanked(strain, np.concatenate(list(found.values())))
    return Screened(strain, _holes(strain, present), found)


def blanked(strain: Strain, segments: Array) -> Strain:
    """With NaN in those GPS `segments`."""
    is_bad = _covered(strain, segments)
    return replace(strain, samples=np.where(is_bad, np.nan, strain.samples)) if is_bad.any() else strain


def bridged(strain: Strain, holes: Array) -> Strain:
    """With a straight line across each hole, since the rumble below the band would make zeros a huge step."""
    samples = strain.samples.copy() if len(holes) else strain.samples
    for first, end in np.rint((holes - strain.start) * strain.sample_rate).astype(int).tolist():
        if first > 0 and end < len(samples):
            samples[first - 1 : end + 1] = np.linspace(samples[first - 1], samples[end], end - first + 2)
    return replace(strain, samples=samples)


def _covered(strain: Strain, segments: Array) -> Array:
    """Whether each sample lies in one of the GPS `segments`."""
    mask = replace(strain, samples=np.zeros(len(strain.samples), bool))
    for start, end in shared([merged(segments), strain.start + np.array([[0, strain.duration]])]).tolist():
        mask.cropped(start, end).samples[:] = True
    return mask.samples


def _segments(strain: Strain, mask: Array) -> Array:
    return strain.start + runs(mask) / strain.sample_rate


def _holes(strain: Strain, present: Array) -> Array:
    """The short runs of NaN that lie wholly inside the spans that were `present`."""
    missing = _segments(strain, np.isnan(strain.samples))
    edges = np.searchsorted(present.ravel(), missing + np.array([-0.5, 0.5]) / strain.sample_rate)
    is_inside = (edges[:, 0] == edges[:, 1]) & (edges[:, 0] % 2 == 1)
    return missing[is_inside & (np.diff(missing)[:, 0] <= LONGEST_HOLE_S)]


def _junk(strain: Strain, band_hz: tuple[float, float]) -> dict[str, Array]:
    """The GPS spans of silence, lock losses and bursts, by cause."""
    found: dict[str, list[Array]] = {cause: [] for cause in FOUND_CAUSES}
    stretches = _segments(strain, np.isfinite(strain.samples))
    stretches = stretches[np.diff(stretches)[:, 0] > _WINDOW_S]
    spectrograms = [_spectrogram(strain.cropped(*span), band_hz) for span in stretches]
    if not (spectrograms and spectrograms[0].size):
        return {cause: merged([]) for cause in found}
    overall = _usual_noise(np.concatenate(spectrograms))
    for (start, end), psd in zip(stretches, spectrograms, strict=True):
        power = psd / (_usual_noise(psd) if end - start >= _ENOUGH_S else overall)
        level = np.median(power[:, ::2], axis=1) / np.log(2)
        is_burst = 2 * power.sum(axis=1) > _BURST_SNR**2
        is_lost = ndimage.binary_opening(
            level > _LOCK_LOSS_POWER, np.ones(round(2 * _LOCK_LOSS_S / _WINDOW_S))
        )
        is_silent = (level < _SILENT_POWER) & (np.median(psd[:, ::2], axis=1) < _LEAST_PSD)
        for first, stop in runs(is_silent | is_burst | (level > _RAISED_POWER)).tolist():
            span = np.clip(start + np.array([first - 1, stop]) * _WINDOW_S / 2, start, end)
            if is_silent[first:stop].any():
                found[_STUCK].append(span)
            elif (is_burst | is_lost)[first:stop].any():
                found[_LOCK_LOSS if is_lost[first:stop].any() or span[1] == end else _BURST].append(span)
    return {cause: merged(segments) for cause, segments in found.items()}


def _usual_noise(psd: Array) -> Array:
    """The PSD of a spectrogram's quieter windows, without the silent ones."""
    sample = psd[:: 1 + len(psd) // 512]
    is_possible = np.median(sample, axis=1) > _LEAST_PSD
    # Strain in other units can lie wholly below that.
    sample = sample[is_possible] if is_possible.mean() > _USUAL_QUANTILE else sample
    usual = np.quantile(sample, _USUAL_QUANTILE, axis=0) / -np.log1p(-_USUAL_QUANTILE)
    return np.where(usual > 0, usual, np.inf)


def _spectrogram(strain: Strain, band_hz: tuple[float, float]) -> Array:
    """PSDs (1/Hz), (window, frequency). Window n is n halves of `_WINDOW_S` in, or as near as it fits."""
    half = round(_WINDOW_S * strain.sample_rate / 2)
    firsts = np.clip(np.arange(-half, len(strain.samples), half), 0, len(strain.samples) - 2 * half)
    # The sidelobes of a squared Hann window fall fast enough to keep the rumble out of the band.
    window = np.sin(np.pi * np.arange(2 * half) / (2 * half)) ** 4
    window *= np.sqrt(2 / strain.sample_rate / np.sum(window**2))
    frequencies = fft.rfftfreq(2 * half, 1 / strain.sample_rate)
    top = min(band_hz[1], _HIGHEST_HZ, USABLE_RATE * strain.sample_rate)
    frames = np.lib.stride_tricks.sliding_window_view(strain.samples, 2 * half)
    in_band = slice(*np.searchsorted(frequencies, [band_hz[0], top]))
    lots = np.array_split(firsts, 1 + len(firsts) // 256)
    return np.concatenate([np.abs(fft.rfft(frames[lot] * window)[:, in_band]) ** 2 for lot in lots])
