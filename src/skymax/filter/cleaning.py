"""Removing glitches from one detector's whitened strain, before the bank meets them.

A *transient* is a wavelet's trigger. It is a glitch if no merger fits it nearly as well. A short glitch is
gated, and a long one is masked in its own band. Transients are taken loudest first, since a loud one makes
the whitening filter ring, and the data about each removal are then searched again.

The other detectors play no part, so the unshifted data and the time slides are cleaned alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skymax.filter.chirps import Chirp, best_chirp
from skymax.filter.triggers import Triggers
from skymax.filter.wavelets import CENTRE_HZ, DURATION_S, IS_LONG, WIDTH, find_wavelets, wavelet_snr
from skymax.physics.parameters import Array, chirp_time
from skymax.strain.drift import steadied
from skymax.strain.gating import inpaint
from skymax.strain.masking import flatten_lines, mask_glitch
from skymax.strain.segments import merged, shared, within, without
from skymax.strain.series import runs
from skymax.strain.whitened import Whitened

GLITCH_SNR = 6.5  # Gaussian noise gives a transient this loud about once in 12 hours
# Louder transients would spoil the measures of drift and of lines, so they go first.
_LOUD_SNR = 50.0
# A merger is ruled out if its ρ² falls this far short of what `_least_chirp_snr` expects. Noise alone does
# that to under 1% of the heaviest signals, and to no others.
_MARGIN = 8.0
_NARROW_WIDTH, _NARROW_RATIO = 0.1, 1.4  # a merger that a narrow wavelet fits best has that much more ρ²
# A template can also fit one piece of a whistle. So a loud transient's must hold this share of all the power
# within this time (s).
_LEAST_FIT, _FIT_S = 0.5, 0.2
# Within this time (s), the whitening filter's ringing can have this share of a transient's SNR.
_RINGING_S, _RINGING_SHARE = 2.5, 0.15
_SAME_GLITCH_S = 0.5  # quieter transients this near to a removal wait, as they may be gone
# On each side, a gate reaches at least this far (s), and this many times as far as its wavelet. It reaches
# this much further (s) for each factor e in SNR.
_LEAST_GATE_S, _GATE_OVER_WAVELET, _TAIL_S = 0.025, 1.5, 0.01
_LONGEST_GATE_S = 1.0  # that is inpainted as one
_MOST_ROUNDS = 30


class Cleaned(NamedTuple):
    """`wavelets` are the transients that are left in the live time, and `glitches` those that were removed.

    `masks` are the GPS spans in which part of the band was removed.
    """

    whitened: Whitened
    wavelets: Triggers
    glitches: Triggers
    masks: Array


def clean(whitened: Whitened, follows_noise: bool, least_peak: float = 0.0) -> Cleaned:
    """Without its glitches. If it `follows_noise`, drift and wandering lines are taken out too.

    Only transients whose whitened samples reach `least_peak` are removed.
    """
    series = whitened.series
    if whitened.noiseless:
        none = Triggers.join([])
        return Cleaned(whitened, find_wavelets(whitened, whitened.segments), none, np.zeros((0, 2)))
    cleaner = _Cleaner(
        replace(whitened, series=replace(series, samples=series.samples.astype(float))), least_peak
    )
    cleaner.remove_glitches(_loud_seconds(cleaner.whitened), _LOUD_SNR)
    if follows_noise:
        cleaner.whitened = steadied(cleaner.whitened)
        spared = merged(
            [(chirp.end_time - _RINGING_S, chirp.end_time + _RINGING_S) for chirp in cleaner.signals]
        )
        flatten_lines(cleaner.whitened.series.samples, cleaner.rate, whitened.band, spared - series.start)
    # The dead ends of a stretch can hold a glitch that rings into the live time.
    left = cleaner.remove_glitches(merged(whitened.segments + _RINGING_S * np.array([-1, 1])), GLITCH_SNR)
    return Cleaned(
        cleaner.whitened,
        left[within(left.end_time, cleaner.whitened.segments)],
        Triggers.join(cleaner.glitches),
        merged(cleaner.masks),
    )


def _loud_seconds(whitened: Whitened) -> Array:
    """The GPS spans that hold enough power for a transient of `_LOUD_SNR`."""
    series, rate = whitened.series, round(whitened.series.sample_rate)
    energy = np.add.reduceat(series.samples**2, np.arange(0, len(series.samples), rate))
    power = (energy - np.median(energy)) * _power_per_square(whitened)
    return series.start + merged(runs(power > _LOUD_SNR**2 / 4) + np.array([-1, 1]))


def _power_per_square(whitened: Whitened) -> float:
    """The ρ² that a squared sample stands for."""
    return 2 * (whitened.band.f_upper - whitened.band.f_lower) / whitened.series.sample_rate


def _least_chirp_snr(row: int, snr: float) -> float:
    """That a template must have, for a transient of that wavelet and `snr` to be kept as a possible signal.

    For IMRPhenomXPHM signals of 50 to 200 solar masses, the best template has 1.3 times the wavelet's ρ²,
    and under 1.0 for 2% of them. For low-frequency blips it has 0.85, and at most 1.03. Louder transients
    are likelier to be glitches, and do more harm, so they are held to more.
    """
    ratio = _NARROW_RATIO if WIDTH[row] <= _NARROW_WIDTH else min(0.92 + 0.14 * np.log10(snr / 8), 1.06)
    return float(np.sqrt(max(ratio * snr**2 - _MARGIN, 0)))


class _Cleaner:
    """Changes the samples of `whitened` in place. `signals` are the templates that saved a transient."""

    def __init__(self, whitened: Whitened, least_peak: float) -> None:
        self.whitened, self.rate, self._least_peak = whitened, round(whitened.series.sample_rate), least_peak
        self.signals: list[Chirp] = []
        self.glitches: list[Triggers] = []
        self.masks: list[Array] = []

    def remove_glitches(self, segments: Array, least_snr: float) -> Triggers:
        """Those in the GPS `segments`, from that SNR up. Returns the transients that are left there."""
        left = find_wavelets(self.whitened, segments)
        for _ in range(_MOST_ROUNDS):
            changed = self._remove_loudest(left[left.snr >= least_snr])
            if not len(changed):
                break
            again = find_wavelets(self.whitened, shared([changed, merged([*segments, *changed])]))
            left = Triggers.join([left[~within(left.end_time, changed)], again])
        return left

    def _remove_loudest(self, transients: Triggers) -> Array:
        """Remove the glitches that owe nothing to a louder one. Returns the GPS spans that have changed."""
        waits, changed = np.zeros(len(transients), bool), []
        for n in np.argsort(-transients.snr, kind="stable").tolist():
            if not waits[n] and self._is_glitch(transients[n]):
                snr, time = float(transients.snr[n]), transients.end_time[n]
                self._remove(transients[n])
                # A sharp edge of the band rings as 1 over the time.
                reach = _RINGING_S * max(1, snr / 500)
                apart = np.abs(transients.end_time - time)
                waits |= (apart < _SAME_GLITCH_S) | (
                    (apart < reach) & (transients.snr < 2 * _RINGING_SHARE * snr)
                )
                changed.append(
                    time + max(reach, 4.0 * IS_LONG[transients.template_id[n]]) * np.array([-1, 1])
                )
        return merged(changed)

    def _is_glitch(self, transient: Triggers) -> bool:
        (row,), (time,), (snr,) = transient.template_id, transient.end_time, transient.snr
        slack = 2 * DURATION_S[row] + 0.03
        if any(_belongs_to(signal, time, CENTRE_HZ[row], snr, slack) for signal in self.signals):
            return False
        peak = np.abs(self.whitened.series.cropped(time - slack, time + slack).samples).max(initial=0)
        # An earlier removal may have taken it along.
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
        """The ρ² of all that lies near a GPS `time`, beyond the noise's."""
        samples = self.whitened.series.cropped(time - _FIT_S, time + _FIT_S).samples
        return max(float(np.sum(samples**2 - 1)) * _power_per_square(self.whitened), 0.0)

    def _remove(self, glitch: Triggers) -> None:
        (row,), (time,), (snr,) = glitch.template_id, glitch.end_time, glitch.snr
        whitened, start = self.whitened, self.whitened.series.start
        samples = whitened.series.samples
        self.glitches.append(glitch)
        if IS_LONG[row]:
            self.masks.append(
                start + mask_glitch(samples, self.rate, whitened.band, time - start, CENTRE_HZ[row])
            )
            return
        # The wavelet's envelope falls to the noise within this time. A glitch's tails are somewhat longer.
        fading = DURATION_S[row] * np.sqrt(2 * np.log(snr))
        reach = max(_LEAST_GATE_S, _GATE_OVER_WAVELET * fading) + _TAIL_S * np.log(snr / GLITCH_SNR)
        gate = time + reach * np.array([-1, 1])
        gates = merged([*whitened.gates, gate], _LEAST_GATE_S)
        (joined,) = gates[(gates[:, 0] <= time) & (time <= gates[:, 1])]
        rows = np.rint((np.clip(joined, time - _LONGEST_GATE_S, time + _LONGEST_GATE_S) - start) * self.rate)
        first, end = np.clip(rows, 0, len(samples)).astype(int).tolist()
        inpaint(samples, first, end, self.rate, whitened.band)
        self.whitened = replace(whitened, gates=gates, segments=without(whitened.segments, gates))


def _belongs_to(signal: Chirp, time: float, frequency: float, snr: float, slack: float) -> bool:
    """Whether a transient could be part of a signal, or of the ringing that whitening gives it."""
    before, newtonian = signal.end_time - time, chirp_time(signal.chirp_mass, frequency)
    # The modes m = 1 to 4 pass a frequency from 0.16 to 6.3 times as early as the dominant one.
    is_on_track = 0.1 * newtonian - 2 * slack < before < 8 * newtonian + 2 * slack
    return (is_on_track and snr <= signal.snr) or (
        abs(before) < _RINGING_S and snr < _RINGING_SHARE * signal.snr
    )
