"""Each detector's peak in the SNR series of one template, for the columns of a ranked event."""

from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.snr_series import SnrSeries


class Peaks(NamedTuple):
    """By detector: the SNR, its lag (s), the filters' outputs, and the number of harmonics in the SNR."""

    snr: Array
    lag: Array
    outputs: Array
    harmonics: Array


def network_peaks(snr_series: SnrSeries, window: int, delays: Array) -> Peaks:
    """Each detector's highest SNR that lies within `delays` (s) of all the louder detectors'."""
    series = snr_series.series[0, window, :, :, 0] + 1j * snr_series.series[0, window, :, :, 1]
    harmonics = np.ones(len(series), int)
    if snr_series.rule.in_quadrature:
        # Fainter harmonics hold mostly noise, which would move the peak from where χ² expects it.
        power = np.abs(snr_series.mixing[window]) ** 2
        is_filtered = (power.max(axis=2) > snr_series.rule.least_share * power.sum(axis=(1, 2))[:, None])[
            :, : snr_series.rule.most_filters
        ]
        snr = np.linalg.norm(series[:, : snr_series.rule.most_filters] * is_filtered[..., None], axis=1)
        harmonics = is_filtered.sum(axis=1)
    else:
        snr = np.einsum("dp,dpt->dt", snr_series.norms[window], np.abs(series))
    top, allowed, detectors = np.zeros(len(snr), int), snr.copy(), np.arange(len(snr))
    for _ in detectors:
        d, top[d] = np.unravel_index(allowed.argmax(), snr.shape)
        allowed[np.abs(np.arange(snr.shape[1]) - top[d]) > delays[d, :, None] * snr_series.rate] = -np.inf
        allowed[d] = -np.inf
    middle = np.rint(snr_series.centre[window] * snr_series.rate) - snr.shape[1] // 2
    return Peaks(snr[detectors, top], (middle + top) / snr_series.rate, series[detectors, :, top], harmonics)
