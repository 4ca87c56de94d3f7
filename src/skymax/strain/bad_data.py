"""Taking bad data out of raw strain, before they can reach the high-pass, the PSD or the whitening.

Bad data are the times that the user or a flag removes, stuck samples, lock losses, and bursts too loud to be
signals. A short stretch of bad data with good data on both sides becomes a *hole*. `conditioning` inpaints a
hole (see `gating`), so it costs only its duration in live time. Any other stretch becomes a gap.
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
# Longer bad data become a gap, as the time that inpainting takes grows as the square of a hole's length. A
# gap costs 4 s of live time beyond its length.
LONGEST_HOLE_S = 8.0
_SHORTEST_STUCK_S = 1 / 32  # rounding can repeat a sample of noise, but never for this long
# Gates that other software applied leave zeros with tapered sides. Stuck samples of this length (s) or more
# are therefore a gap, whose sides are dropped too.
_STUCK_GAP_S = 0.5
# Disturbances are sought in a spectrogram with windows of `_WINDOW_S` seconds, up to `_HIGHEST_HZ`.
_WINDOW_S, _HIGHEST_HZ = 0.5, 512.0
_BURST_SNR = 3e4  # no signal is this loud, and gating a louder glitch after whitening would leave it ringing
# A lock loss raises the power at most frequencies by the factor `_LOCK_LOSS_POWER`, for at least
# `_LOCK_LOSS_S` seconds. A signal does so only at its merger.
_LOCK_LOSS_POWER, _LOCK_LOSS_S = 25.0, 2.0
_RAISED_POWER = 3.0  # a disturbance is taken out for as long as the power stays above this factor
# Data are silent, and count as stuck, if their PSD is both below `_LEAST_PSD` (1/Hz), which is under any
# planned detector's, and below the share `_SILENT_POWER` of the usual noise.
_LEAST_PSD, _SILENT_POWER = 1e-51, 0.01
# The usual noise is measured at this low quantile, so that a disturbance can fill most of a stretch and still
# stand out.
_USUAL_QUANTILE = 0.25
# The usual noise of a stretch this long (s) is measured from it alone. Shorter ones use all the stretches.
_SELF_CONTAINED_S = 128


class Screened(NamedTuple):
    """Raw strain with its bad data taken out.

    strain: NaN wherever the data are bad or missing
    holes: the GPS segments of bad data that are to be inpainted
    by_cause: the GPS segments of the bad data that were detected, by cause
    """

    strain: Strain
    holes: Array
    by_cause: dict[str, Array]


def screen(strain: Strain, removed: Array, band_hz: tuple[float, float], has_noise: bool = True) -> Screened:
    """Take out the GPS segments `removed`, and then any stuck samples, lock losses and bursts.

    band_hz: the lower and upper frequency between which the noise is examined
    has_noise: False for a signal that was simulated without noise. Such data are rightly constant or loud, so
        only `removed` is taken out.
    """
    present = _segments_where(strain, np.isfinite(strain.samples))
    strain = blanked(strain, removed)
    by_cause = {}
    if has_noise:
        # A sample is marked if the next one equals it, so each run is then lengthened to take in its last.
        stuck = _segments_where(strain, np.append(strain.samples[1:] == strain.samples[:-1], False))
        stuck = stuck[np.diff(stuck)[:, 0] >= _SHORTEST_STUCK_S] + [0, 1 / strain.sample_rate]
        by_cause = _find_disturbances(blanked(strain, stuck), band_hz)
        by_cause[_STUCK] = stuck = merged([*stuck, *by_cause[_STUCK]])
        # Long stuck stretches count as missing from the start, so they become gaps and not holes.
        present = without(present, stuck[np.diff(stuck)[:, 0] >= _STUCK_GAP_S])
        strain = blanked(strain, np.concatenate(list(by_cause.values())))
    return Screened(strain, _holes(strain, present), by_cause)


def blanked(strain: Strain, segments: Array) -> Strain:
    """Return `strain` with NaN in the GPS `segments`."""
    is_bad = _in_segments(strain, segments)
    return replace(strain, samples=np.where(is_bad, np.nan, strain.samples)) if is_bad.any() else strain


def bridged(strain: Strain, holes: Array) -> Strain:
    """Return `strain` with a straight line across each of the `holes` (GPS segments), so it can be filtered.

    Zeros would make a huge step, since the noise below the band is so loud.
    """
    samples = strain.samples.copy() if len(holes) else strain.samples
    for first, end in np.rint((holes - strain.start) * strain.sample_rate).astype(int).tolist():
        if first > 0 and end < len(samples):
            samples[first - 1 : end + 1] = np.linspace(samples[first - 1], samples[end], end - first + 2)
    return replace(strain, samples=samples)


def _in_segments(strain: Strain, segments: Array) -> Array:
    """Whether each sample lies in one of the GPS `segments`."""
    mask = replace(strain, samples=np.zeros(len(strain.samples), bool))
    for start, end in shared([merged(segments), strain.start + np.array([[0, strain.duration]])]).tolist():
        mask.cropped(start, end).samples[:] = True
    return mask.samples


def _segments_where(strain: Strain, mask: Array) -> Array:
    """Return the GPS segments in which `mask`, which has one value for each sample, is True."""
    return strain.start + runs(mask) / strain.sample_rate


def _holes(strain: Strain, present: Array) -> Array:
    """Return the GPS segments of NaN that can be inpainted: the short ones with data on both sides.

    present: the GPS segments that are not already known to be gaps. A hole lies wholly inside one of them.
    """
    missing = _segments_where(strain, np.isnan(strain.samples))
    # Count the edges of `present` before the times half a sample outside each end of a run of NaN.
    edges = np.searchsorted(present.ravel(), missing + np.array([-0.5, 0.5]) / strain.sample_rate)
    # An odd number of edges before a time means that the time is inside a segment.
    is_inside = (edges[:, 0] == edges[:, 1]) & (edges[:, 0] % 2 == 1)
    return missing[is_inside & (np.diff(missing)[:, 0] <= LONGEST_HOLE_S)]


def _find_disturbances(strain: Strain, band_hz: tuple[float, float]) -> dict[str, Array]:
    """Return the GPS segments of silence (as stuck samples), lock losses and bursts, by cause.

    Each unbroken stretch's spectrogram is divided by the usual noise. A lock loss raises the median over
    frequency for seconds, a burst has an enormous total power, and silence has almost none. A burst that ends
    a stretch counts as a lock loss.
    """
    by_cause: dict[str, list[Array]] = {cause: [] for cause in FOUND_CAUSES}
    stretches = _segments_where(strain, np.isfinite(strain.samples))
    stretches = stretches[np.diff(stretches)[:, 0] > _WINDOW_S]
    spectrograms = [_spectrogram(strain.cropped(*stretch), band_hz) for stretch in stretches]
    if not (spectrograms and spectrograms[0].size):
        return {cause: merged([]) for cause in by_cause}
    overall = _usual_noise(np.concatenate(spectrograms))
    for (start, end), psd in zip(stretches, spectrograms, strict=True):
        power = psd / (_usual_noise(psd) if end - start >= _SELF_CONTAINED_S else overall)
        # `level` is 1 in the usual noise, as an exponential variable's median is ln 2 times its mean.
        level = _median(power[:, ::2]) / np.log(2)
        # Twice a window's summed power is taken as its ρ².
        is_burst = 2 * power.sum(axis=1) > _BURST_SNR**2
        # Windows overlap by half. The opening keeps only the runs of at least this many.
        lock_loss_windows = round(2 * _LOCK_LOSS_S / _WINDOW_S)
        is_lost = ndimage.binary_opening(level > _LOCK_LOSS_POWER, np.ones(lock_loss_windows))
        is_silent = level < _SILENT_POWER
        is_silent[is_silent] = _median(psd[is_silent, ::2]) < _LEAST_PSD
        # Each run of disturbed windows is given one cause. A run that is only raised is left alone.
        for first, stop in runs(is_silent | is_burst | (level > _RAISED_POWER)).tolist():
            interval = np.clip(start + np.array([first - 1, stop]) * _WINDOW_S / 2, start, end)
            if is_silent[first:stop].any():
                by_cause[_STUCK].append(interval)
            elif (is_burst | is_lost)[first:stop].any():
                is_lock_loss = is_lost[first:stop].any() or interval[1] == end
                by_cause[_LOCK_LOSS if is_lock_loss else _BURST].append(interval)
    return {cause: merged(segments) for cause, segments in by_cause.items()}


def _median(rows: Array) -> Array:
    """Return each row's median. For short rows a sort is several times as quick as `np.median`."""
    return np.sort(rows)[:, [(rows.shape[1] - 1) // 2, rows.shape[1] // 2]].mean(axis=1)


def _usual_noise(psd: Array) -> Array:
    """Estimate the undisturbed PSD (1/Hz) from the quieter windows of a spectrogram, without the silent ones.

    psd: in 1/Hz, (window, frequency)

    The result is (frequency,). It is infinite where it would be 0, so that it is safe to divide by.
    """
    sample = psd[:: 1 + len(psd) // 512]  # at most 512 windows, evenly spaced
    is_possible = _median(sample) > _LEAST_PSD
    # Strain in other units can lie wholly below `_LEAST_PSD`, and then every window is kept.
    sample = sample[is_possible] if is_possible.mean() > _USUAL_QUANTILE else sample
    # The divisor turns the quantile of an exponential variable into its mean.
    usual = np.quantile(sample, _USUAL_QUANTILE, axis=0) / -np.log1p(-_USUAL_QUANTILE)
    return np.where(usual > 0, usual, np.inf)


def _spectrogram(strain: Strain, band_hz: tuple[float, float]) -> Array:
    """Return the periodograms (1/Hz) of unbroken strain within `band_hz`, as (window, frequency).

    Window n is centred n × `_WINDOW_S` / 2 from the start, or as near to that as it fits.
    """
    half = round(_WINDOW_S * strain.sample_rate / 2)
    firsts = np.clip(np.arange(-half, len(strain.samples), half), 0, len(strain.samples) - 2 * half)
    # The sidelobes of a squared Hann window fall fast enough to keep the rumble out of the band.
    window = np.sin(np.pi * np.arange(2 * half) / (2 * half)) ** 4
    window *= np.sqrt(2 / strain.sample_rate / np.sum(window**2))
    frequencies = fft.rfftfreq(2 * half, 1 / strain.sample_rate)
    top = min(band_hz[1], _HIGHEST_HZ, USABLE_RATE * strain.sample_rate)
    frames = np.lib.stride_tricks.sliding_window_view(strain.samples, 2 * half)
    in_band = slice(*np.searchsorted(frequencies, [band_hz[0], top]))
    groups = np.array_split(firsts, 1 + len(firsts) // 256)  # which bounds the memory
    return np.concatenate([np.abs(fft.rfft(frames[group] * window)[:, in_band]) ** 2 for group in groups])
