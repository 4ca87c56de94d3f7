"""The matched filter the textbook way, with LAL's waveforms and a full transform for every template.

No search uses it. The tests and benchmarks hold the fast filter of `filtering` to its triggers.
"""

import numpy as np
from scipy import fft

from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.physics.statistic import parabola_peak
from skymax.strain.segments import pairs_near, within
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms import from_lal
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def reference_filter(
    templates: Templates, band: NoiseBand, excerpt: Excerpt, threshold: float, window: float
) -> Triggers:
    """Return the triggers that `running.filter_excerpts` should find in one excerpt.

    threshold: the least SNR, for a template of one filter
    window: a trigger has no louder peak of its template within this many seconds
    """
    bins, grid = band_bins(band, excerpt.duration)
    # The SNR series is sampled at four or more times the band's width.
    size = 2 ** int(np.ceil(np.log2(4 * len(grid))))
    by_template = []
    for row, (binary, index) in enumerate(zip(templates.binaries, templates.model_index, strict=True)):
        model, rule = templates.models[index], templates.rule
        if model.basis.holds_for_any_view:
            # Such a template has other basis waveforms than h+ and h× (see `waveforms.basis`), and LAL gives
            # only those two. The tests hold the sums of the basis waveforms to LAL's.
            waveforms = polarisations(templates[[row]].sample(grid)[0])
        else:
            limits = 1 / excerpt.duration, band.f_lower, band.f_upper
            unwhitened = from_lal.spectrum(model.name, binary, *limits, model.spin_order)
            waveforms = unwhitened[:, bins] * grid.whitening
        filters = rule.reference_filters(waveforms)
        snr = rule.snr(fft.ifft(excerpt.spectrum[bins] * filters.conj(), size, norm="forward"), axis=0)
        least = rule.equivalent_threshold(threshold, len(filters))
        loud = np.flatnonzero(snr > 0.9 * least)  # the top of a peak may lie between samples
        peaks = loud[(snr[loud] >= snr[loud - 1]) & (snr[loud] > snr[(loud + 1) % size])]
        offset, height = parabola_peak(snr[peaks - 1], snr[peaks], snr[(peaks + 1) % size])
        times = excerpt.start + (peaks + offset) % size * excerpt.duration / size
        template_id = np.full(len(peaks), row, np.int32)
        by_template.append(Triggers(template_id, times, height.astype(np.float32))[height >= least])
    triggers = Triggers.join(by_template).clustered(window)
    return triggers[within(triggers.end_time, excerpt.segments)]


def is_found(wanted: Triggers, found: Triggers) -> Array:
    """Return whether each `wanted` trigger is among those `found`, within 1% in SNR and 1 ms."""
    # Templates lie apart on one axis of time.
    first = min(wanted.end_time.min(initial=np.inf), found.end_time.min(initial=np.inf))
    span = max(wanted.end_time.max(initial=first), found.end_time.max(initial=first)) - first + 1
    of_wanted, of_found = (
        triggers.template_id * span + (triggers.end_time - first) for triggers in (wanted, found)
    )
    rows, near = pairs_near(of_wanted, of_found, 1e-3)
    return np.isin(np.arange(len(wanted)), rows[np.abs(found.snr[near] / wanted.snr[rows] - 1) < 0.01])
