"""Each detector's peak in the SNR series of one template, for the columns of a ranked event.

`snr_series` defines the windows and the data sets.
"""

from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.snr_series import SnrSeries


class Peaks(NamedTuple):
    """One template's peak in each detector.

    snr: (detector,)
    lag: (detector,), its time in seconds from the event
    outputs: (detector, filter), the unit filters' complex outputs there
    filter_count: (detector,), how many filters were added in quadrature; 1 for the sky-maxed SNR
    """

    snr: Array
    lag: Array
    outputs: Array
    filter_count: Array


def network_peaks(snr_series: SnrSeries, window: int, delays: Array) -> Peaks:
    """Return each detector's peak in one `window` of the first data set, at times that can be one signal's.

    From the loudest detector down, each takes its highest SNR within the `delays`, (detector, detector) in
    seconds, of all the louder ones' peaks.
    """
    series = snr_series.series[0, window, :, :, 0] + 1j * snr_series.series[0, window, :, :, 1]
    rule, filter_count = snr_series.rule, np.ones(len(series), int)
    # `series` is (detector, filter, sample), and `snr` is (detector, sample).
    if rule.in_quadrature:
        # Fainter harmonics hold mostly noise, which would move the peak from where χ² expects it.
        power = np.abs(snr_series.mixing[window]) ** 2
        is_strong = power.max(axis=2) > rule.least_share * power.sum(axis=(1, 2))[:, None]
        is_filtered = is_strong[:, : rule.most_filters]
        snr = np.linalg.norm(series[:, : rule.most_filters] * is_filtered[..., None], axis=1)
        filter_count = is_filtered.sum(axis=1)
    else:
        snr = np.einsum("dp,dpt->dt", snr_series.norms[window], np.abs(series))
    top, allowed, detectors = np.zeros(len(snr), int), snr.copy(), np.arange(len(snr))
    # Each pass takes the highest SNR that is still allowed. It then rules out that detector, and the other
    # detectors' samples that are too far from its peak.
    for _ in detectors:
        d, top[d] = np.unravel_index(allowed.argmax(), snr.shape)
        allowed[np.abs(np.arange(snr.shape[1]) - top[d]) > delays[d, :, None] * snr_series.rate] = -np.inf
        allowed[d] = -np.inf
    middle = np.rint(snr_series.centre[window] * snr_series.rate) - snr.shape[1] // 2
    return Peaks(
        snr[detectors, top], (middle + top) / snr_series.rate, series[detectors, :, top], filter_count
    )
