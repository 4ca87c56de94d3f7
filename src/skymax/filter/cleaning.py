"""Removing glitches from one detector's whitened strain, before it is filtered with the bank.

A *transient* is a trigger of a wavelet (see `wavelets`). It is a glitch if no merger's template fits it
nearly as well (see `chirps`). A short glitch is gated, and a long one is masked, in only the frequencies that
it covers. Transients are taken loudest first, since a loud one makes the whitening filter ring, and the data
about each removal are then searched again.

The other detectors play no part, so the unshifted data and the time slides are cleaned alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skymax.filter.chirps import Chirp, best_chirp
from skymax.filter.triggers import Triggers
from skymax.filter.wavelets import CENTRE_HZ, DURATION_S, IS_LONG, WIDTH, find_wavelets, wavelet_snr
from skymax.physics.parameters import Array, chirp_time
from skymax.strain.drift import correct_psd_drift
from skymax.strain.gating import inpaint
from skymax.strain.masking import flatten_lines, mask_glitch
from skymax.strain.segments import merged, shared, within, without
from skymax.strain.series import runs
from skymax.strain.whitened import Whitened

# Quieter transients are never removed. Gaussian noise gives one this loud about once in 12 hours.
GLITCH_SNR = 6.5
# Transients above this SNR would spoil the measures of PSD drift and of lines, so they are removed first.
_LOUD_SNR = 50.0
# A merger is ruled out if its ρ² falls this far short of what `_least_chirp_snr` expects of a signal. Noise
# alone does that to under 1% of the heaviest signals, and to no others.
_MARGIN = 8.0
# Wavelets of up to `_NARROW_WIDTH` in ln f are narrow. If one of them fits a real merger best, the merger's
# template has at least `_NARROW_RATIO` times its ρ².
_NARROW_WIDTH, _NARROW_RATIO = 0.1, 1.4
# A template can also fit one part of a whistle. To save a loud transient, it must therefore hold the share
# `_LEAST_FIT` of all the excess power within `_FIT_S` seconds.
_LEAST_FIT, _FIT_S = 0.5, 0.2
# Within `_RINGING_S` seconds, the whitening filter's ringing can have `_RINGING_SHARE` of a transient's SNR.
_RINGING_S, _RINGING_SHARE = 2.5, 0.15
# Quieter transients this near (s) to a removed glitch wait for the next round, as they may have gone with it.
_SAME_GLITCH_S = 0.5
# On each side, a gate reaches at least `_LEAST_GATE_S`, and at least `_GATE_OVER_WAVELET` times as far as its
# wavelet stands above the noise. It reaches `_TAIL_S` further for each factor e in SNR above `GLITCH_SNR`.
_LEAST_GATE_S, _GATE_OVER_WAVELET, _TAIL_S = 0.025, 1.5, 0.01
_LONGEST_GATE_S = 1.0  # of a run of joined gates, only this much on each side of a new glitch is inpainted
_NEGLIGIBLE_LINES = 0.001  # of the noise's power. Gaussian noise loses under a tenth as much.
_MOST_ROUNDS = 30  # of removing glitches and searching again


class Cleaned(NamedTuple):
    """One detector's data after its glitches were removed.

    whitened: the cleaned data, whose live time leaves out the gates
    wavelets: the transients that are left in the live time
    glitches: the transients that were removed
    masks: the GPS segments in which part of the band was removed. They stay live.
    """

    whitened: Whitened
    wavelets: Triggers
    glitches: Triggers
    masks: Array


def clean(whitened: Whitened, follows_noise: bool, least_peak: float = 0.0) -> Cleaned:
    """Remove the glitches from a copy of `whitened`. Data that were simulated without noise are left alone.

    follows_noise: whether to correct for PSD drift and wandering lines too, as suits an estimated PSD
    least_peak: a glitch is removed only if its whitened samples exceed this many standard deviations
    """
    series = whitened.series
    if whitened.noiseless:
        none = Triggers.join([])
        return Cleaned(whitened, find_wavelets(whitened, whitened.segments), none, np.zeros((0, 2)))
    copied = replace(series, samples=series.samples.astype(float))
    cleaner = _Cleaner(replace(whitened, series=copied), least_peak)
    cleaner.remove_glitches(_loud_seconds(cleaner.whitened), _LOUD_SNR)
    if follows_noise:
        cleaner.whitened = correct_psd_drift(cleaner.whitened)
        signal_times = [chirp.end_time for chirp in cleaner.signals]
        spared = merged([(time - _RINGING_S, time + _RINGING_S) for time in signal_times])
        samples = cleaner.whitened.series.samples
        in_lines = flatten_lines(samples, cleaner.rate, whitened.band, spared - series.start)
        if in_lines > _NEGLIGIBLE_LINES:
            # The lines were counted in the drift, so without them the noise is left too quiet.
            cleaner.whitened = correct_psd_drift(cleaner.whitened)
    # The ends of a stretch are not live, but can hold a glitch that rings into the live time.
    left = cleaner.remove_glitches(merged(whitened.segments + _RINGING_S * np.array([-1, 1])), GLITCH_SNR)
    in_live_time = left[within(left.end_time, cleaner.whitened.segments)]
    return Cleaned(cleaner.whitened, in_live_time, Triggers.join(cleaner.glitches), merged(cleaner.masks))


def _loud_seconds(whitened: Whitened) -> Array:
    """Return the GPS segments that hold enough excess power for a transient of `_LOUD_SNR`.

    This is a quick test of each second's energy, so that the wavelets need not filter all the data twice.
    """
    series, rate = whitened.series, round(whitened.series.sample_rate)
    energy = np.add.reduceat(series.samples**2, np.arange(0, len(series.samples), rate))
    power = (energy - np.median(energy)) * _power_per_square(whitened)
    # A second counts from a quarter of that ρ², and is widened by a second on each side.
    return series.start + merged(runs(power > _LOUD_SNR**2 / 4) + np.array([-1, 1]))


def _power_per_square(whitened: Whitened) -> float:
    """Return the factor that turns a sum of squared whitened samples into ρ²: bandwidth / Nyquist."""
    return 2 * (whitened.band.f_upper - whitened.band.f_lower) / whitened.series.sample_rate


def _least_chirp_snr(row: int, snr: float) -> float:
    """Return the SNR that a merger's template must reach, for a transient to be kept as a possible signal.

    For IMRPhenomXPHM signals of 50 to 200 solar masses, the best template has 1.3 times the wavelet's ρ², and
    under 1.0 times for 2% of them. For low-frequency blips it has 0.85 times, and at most 1.03. Louder
    transients are likelier to be glitches, and do more harm, so the ratio that is demanded rises with the
    SNR.

    row, snr: the transient's wavelet, and its SNR
    """
    # For a wide wavelet, the ratio of ρ² rises from 0.92 at an SNR of 8 to 1.06 at 80.
    ratio = _NARROW_RATIO if WIDTH[row] <= _NARROW_WIDTH else min(0.92 + 0.14 * np.log10(snr / 8), 1.06)
    return float(np.sqrt(max(ratio * snr**2 - _MARGIN, 0)))


class _Cleaner:
    """Finds and removes glitches, and keeps a record of what it did.

    whitened: the data, whose samples are changed in place
    signals: the template fits that showed a transient to be a possible signal
    glitches: the transients that were removed
    masks: the GPS start and end of each long glitch's mask
    """

    def __init__(self, whitened: Whitened, least_peak: float) -> None:
        self.whitened, self.rate, self._least_peak = whitened, round(whitened.series.sample_rate), least_peak
        self.signals: list[Chirp] = []
        self.glitches: list[Triggers] = []
        self.masks: list[Array] = []

    def remove_glitches(self, segments: Array, least_snr: float) -> Triggers:
        """Remove the glitches of `least_snr` or more in the GPS `segments`, and return the transients left.

        Each round removes the loudest glitches, and searches again wherever that changed the data.
        """
        left = find_wavelets(self.whitened, segments)
        for _ in range(_MOST_ROUNDS):
            changed = self._remove_loudest(left[left.snr >= least_snr])
            if not len(changed):
                break
            # The transients in the changed data are replaced by those that are found there afresh.
            again = find_wavelets(self.whitened, shared([changed, merged([*segments, *changed])]))
            left = Triggers.join([left[~within(left.end_time, changed)], again])
        return left

    def _remove_loudest(self, transients: Triggers) -> Array:
        """Remove the glitches among `transients`, loudest first, and return the GPS segments that changed.

        A transient that may be only a part or the ringing of a removed glitch waits for the next round.
        """
        waits, changed = np.zeros(len(transients), bool), []
        for n in np.argsort(-transients.snr, kind="stable").tolist():
            if not waits[n] and self._is_glitch(transients[n]):
                snr, time = float(transients.snr[n]), transients.end_time[n]
                self._remove(transients[n])
                # The ringing of a sharp edge of the band falls as 1 / time, so its reach grows with the SNR.
                reach = _RINGING_S * max(1, snr / 500)
                apart = np.abs(transients.end_time - time)
                may_be_ringing = (apart < reach) & (transients.snr < 2 * _RINGING_SHARE * snr)
                waits |= (apart < _SAME_GLITCH_S) | may_be_ringing
                mask_reach = 4.0 if IS_LONG[transients.template_id[n]] else 0.0  # in s, as in `masking`
                changed.append(time + max(reach, mask_reach) * np.array([-1, 1]))
        return merged(changed)

    def _is_glitch(self, transient: Triggers) -> bool:
        """Whether one transient should be removed, because no merger's template fits it well enough.

        It stays, with no fit tried, if it belongs to one of the `signals`, does not pass `least_peak` (see
        `clean`), or has lost over a fifth of its SNR.

        If a template does fit, it is added to `signals`, and protects the quieter transients along its track.
        """
        (row,), (time,), (snr,) = transient.template_id, transient.end_time, transient.snr
        # `slack` is the uncertainty (s) of the transient's time.
        slack = 2 * DURATION_S[row] + 0.03
        if any(_belongs_to(signal, time, CENTRE_HZ[row], snr, slack) for signal in self.signals):
            return False
        peak = np.abs(self.whitened.series.cropped(time - slack, time + slack).samples).max(initial=0)
        # An earlier removal may have taken this transient with it, so its SNR is measured again.
        if peak <= self._least_peak or wavelet_snr(self.whitened, row, time) < 0.8 * snr:
            return False
        enough = _least_chirp_snr(row, snr)
        if snr >= _LOUD_SNR / 2:
            enough = max(enough, np.sqrt(_LEAST_FIT * self._excess_power(time)))
        chirp = best_chirp(self.whitened, time, CENTRE_HZ[row], slack, enough)
        if chirp.snr >= enough:
            self.signals.append(chirp._replace(snr=max(chirp.snr, snr)))
        return chirp.snr < enough

    def _excess_power(self, time: float) -> float:
        """Return the ρ² of everything within `_FIT_S` of a GPS `time`, less what noise would give."""
        samples = self.whitened.series.cropped(time - _FIT_S, time + _FIT_S).samples
        return max(float(np.sum(samples**2 - 1)) * _power_per_square(self.whitened), 0.0)

    def _remove(self, glitch: Triggers) -> None:
        """Mask one glitch if its wavelet is long. Otherwise gate it, which costs live time."""
        (row,), (time,), (snr,) = glitch.template_id, glitch.end_time, glitch.snr
        whitened, start = self.whitened, self.whitened.series.start
        samples = whitened.series.samples
        self.glitches.append(glitch)
        if IS_LONG[row]:
            masked = mask_glitch(samples, self.rate, whitened.band, time - start, CENTRE_HZ[row])
            self.masks.append(start + masked)
            return
        # The wavelet's envelope falls to the noise within this time. A glitch's tails are somewhat longer.
        fading = DURATION_S[row] * np.sqrt(2 * np.log(snr))
        reach = max(_LEAST_GATE_S, _GATE_OVER_WAVELET * fading) + _TAIL_S * np.log(snr / GLITCH_SNR)
        gate = time + reach * np.array([-1, 1])
        # The new gate is joined to any that it nearly touches, and they are inpainted as one.
        gates = merged([*whitened.gates, gate], _LEAST_GATE_S)
        (joined,) = gates[(gates[:, 0] <= time) & (time <= gates[:, 1])]
        rows = np.rint((np.clip(joined, time - _LONGEST_GATE_S, time + _LONGEST_GATE_S) - start) * self.rate)
        first, end = np.clip(rows, 0, len(samples)).astype(int).tolist()
        inpaint(samples, first, end, self.rate, whitened.band)
        self.whitened = replace(whitened, gates=gates, segments=without(whitened.segments, gates))


def _belongs_to(signal: Chirp, time: float, frequency: float, snr: float, slack: float) -> bool:
    """Whether a transient could be part of `signal`, or of the ringing that whitening gives that signal.

    time, frequency, snr: of the transient, with the time in GPS seconds and the frequency in Hz
    slack: the uncertainty (s) of its time
    """
    before, newtonian = signal.end_time - time, chirp_time(signal.chirp_mass, frequency)
    # The modes m = 1 to 4 pass a frequency from 0.16 to 6.3 times as early as the dominant one.
    is_on_track = 0.1 * newtonian - 2 * slack < before < 8 * newtonian + 2 * slack
    is_ringing = abs(before) < _RINGING_S and snr < _RINGING_SHARE * signal.snr
    return (is_on_track and snr <= signal.snr) or is_ringing
